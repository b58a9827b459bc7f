import { calculateJwkThumbprint, type JWK } from "jose";
import { sha256 } from "../base/bytes.ts";
import type { Call } from "../base/call.ts";
import { MINUTE, SECOND } from "../base/clock.ts";
import { Refusal, type RefusalFacts } from "../base/errors.ts";
import type { Config } from "../config/schema.ts";
import { readKeySet } from "../keys/public-keys.ts";
import { decodeJwt, type UnverifiedJwt } from "../tokens/jwt.ts";
import { isSignedByOneOf } from "../tokens/signer.ts";

/** A DPoP proof that is valid but for one thing: it has yet to be spent. */
export interface Proof {
  /** The thumbprint of its key. */
  jkt: string;
  /** Its name in the table of spent things. */
  key: string;
  expiresAt: number;
}

const PROOF_LIFE = MINUTE;
const LONGEST_JTI = 256;

export function invalidProof(detail: string, mismatch?: RefusalFacts["mismatch"]): Refusal {
  return new Refusal("proof_invalid", detail, mismatch && { mismatch });
}

/** RFC 3986's normalisation, without the query and the fragment. */
function comparableUrl(text: unknown): string | undefined {
  const url = typeof text === "string" ? URL.parse(text) : null;
  const normalEscape = (escaped: string): string => {
    const character = String.fromCharCode(Number.parseInt(escaped.slice(1), 16));
    return /[\w.~-]/.test(character) ? character : escaped.toUpperCase();
  };
  return url ? url.origin + url.pathname.replace(/%[0-9a-f]{2}/gi, normalEscape) : undefined;
}

async function readProof(proof: string): Promise<UnverifiedJwt & { jkt: string }> {
  try {
    const jwt = decodeJwt(proof);
    const jwk = jwt.header.jwk as JWK;
    // The thumbprint does not cover a certificate, so none may stand in for the key.
    if (await isSignedByOneOf(proof, await readKeySet({ keys: [{ ...jwk, x5c: undefined }] })))
      return { ...jwt, jkt: await calculateJwkThumbprint(jwk) };
  } catch {
    // It is no JWT.
  }
  throw invalidProof("The DPoP header is not one JWT signed by the public key that it carries.");
}

/** Checks a request's proof as RFC 9449, section 4.3, lists. `accessToken` is absent at the token endpoint. */
export async function verifyProof(
  call: Call,
  config: Config,
  now: number,
  accessToken?: string,
): Promise<Proof> {
  const proof = call.headers.get("dpop");
  if (!proof) throw invalidProof("The token is bound to a key, and the request has no DPoP header.");
  const { header, claims, jkt } = await readProof(proof);
  const { jti, htm, htu, iat, ath } = claims;
  if (header.typ !== "dpop+jwt" || header.crit !== undefined)
    throw invalidProof("The DPoP proof's typ is not dpop+jwt.");
  if (typeof jti !== "string" || jti === "" || jti.length > LONGEST_JTI) {
    throw invalidProof(`The DPoP proof needs a jti of up to ${LONGEST_JTI} characters.`);
  }
  if (htm !== call.method) {
    throw invalidProof("The DPoP proof is for another method.", {
      name: "htm",
      expected: call.method,
      found: htm,
    });
  }
  const urls = [call.origin, new URL(config.issuer).origin].map((origin) =>
    comparableUrl(origin + call.path),
  );
  const url = comparableUrl(htu);
  if (url === undefined || !urls.includes(url)) {
    throw invalidProof("The DPoP proof is for another URL.", { name: "htu", expected: urls[0], found: htu });
  }
  const madeAt = typeof iat === "number" ? iat * SECOND : Number.NaN;
  if (!(madeAt <= now + config.leeway && madeAt + PROOF_LIFE > now - config.leeway)) {
    throw invalidProof("The DPoP proof's iat is not within the last minute.");
  }
  if (accessToken !== undefined && ath !== (await sha256(accessToken))) {
    throw invalidProof("The DPoP proof's ath is not the hash of this token.");
  }
  return { jkt, key: `proof:${await sha256(`${jkt} ${jti}`)}`, expiresAt: madeAt + PROOF_LIFE };
}
