import type { Issuer } from "../access/issuers.ts";
import { algorithmOf } from "../access/jwt-checks.ts";
import { findSigner } from "../access/signature.ts";
import { SECOND } from "../base/clock.ts";
import { Refusal } from "../base/errors.ts";
import { type Claims, identifier } from "../config/claims.ts";
import type { Exchange } from "../http/endpoint.ts";
import { keysFor } from "../revocation/rules.ts";
import { OLDEST_MESSAGE } from "../tokens/account-states.ts";
import { decodeJwt, malformed, signedParts, type UnverifiedJwt } from "../tokens/jwt.ts";
import type { Sender } from "./senders.ts";

/** A JWT that a sender signed for this route. */
export interface Message {
  sender: Sender;
  signer: Issuer;
  claims: Claims;
  jti: string;
  issuedAt: number;
  /** From when it is refused. */
  acceptedUntil: number;
}

/** Where issuers say in a claim what a token is for. */
const USE_CLAIMS = ["typ", "token_use", "token_type"];
const OTHER_USES = /^(bearer|dpop|access|id|refresh|offline)([_-]?token)?$/i;

/** An issuer signs its ID and access tokens with the same keys, and often for the same audience. */
function checkKind({ header, claims }: UnverifiedJwt, types: (string | undefined)[]): void {
  const { typ } = header;
  const type = typeof typ === "string" ? typ.toLowerCase().replace(/^application\//, "") : typ;
  if (!types.some((accepted) => accepted === type)) throw malformed(`The token's typ must be ${types[0]}.`);
  if (claims.nonce !== undefined) throw malformed("The token has a nonce, as only an ID token does.");
  const use = USE_CLAIMS.find((name) => OTHER_USES.test(String(claims[name])));
  if (use) throw malformed(`The token's ${use} says that it is another kind of token.`);
}

function timeOf(claims: Claims, name: string): number | undefined {
  const value = claims[name];
  if (value === undefined) return undefined;
  if (typeof value !== "number") throw malformed(`The token's ${name} is not a number.`);
  return Math.floor(value * SECOND);
}

function checkedTimes(
  claims: Claims,
  now: number,
  leeway: number,
): Pick<Message, "issuedAt" | "acceptedUntil"> {
  const issuedAt = timeOf(claims, "iat");
  if (issuedAt === undefined) throw malformed("The token has no iat.");
  if (Math.max(issuedAt, timeOf(claims, "nbf") ?? 0) > now + leeway)
    throw new Refusal("token_not_yet_valid", "The token's iat or nbf lies in the future.");
  const acceptedUntil = Math.min(issuedAt + OLDEST_MESSAGE, (timeOf(claims, "exp") ?? Infinity) + leeway);
  if (now >= acceptedUntil)
    throw new Refusal("token_expired", "The token has expired, or is over 30 days old.");
  return { issuedAt, acceptedUntil };
}

/** `types` are the values that the header's `typ` may have, the proper one first. A forgery is refused without D1. */
export async function verifyMessage(
  { services, call }: Exchange,
  sender: Sender,
  token: string,
  types: (string | undefined)[],
): Promise<Message> {
  const jwt = decodeJwt(token);
  const { header, claims } = jwt;
  const signer = typeof claims.iss === "string" ? sender.signers.get(claims.iss) : undefined;
  if (!signer) {
    const reason = `the iss of ${sender.name}'s messages must be ${[...sender.signers.keys()][0]}`;
    throw new Refusal("issuer_untrusted", "The token's iss is not this route's sender.", { reason });
  }
  const kid = identifier(header.kid);
  const key = await findSigner(signedParts(token), algorithmOf(header, signer), kid, signer, call.background);
  checkKind(jwt, types);
  if (![claims.aud].flat().some((audience) => sender.audience.some((accepted) => accepted === audience))) {
    const reason = `the aud of ${sender.name}'s messages must be ${sender.audience.join(" or ")}`;
    throw new Refusal("audience_mismatch", "The token is for another audience.", { reason });
  }
  const jti = identifier(claims.jti);
  if (!jti) throw malformed("The token has no jti.");
  const times = checkedTimes(claims, services.clock.now(), services.config.leeway);

  // Whoever holds a leaked key could otherwise sign anyone out, or lift a block.
  const signedWith = { keys: keysFor({ kid: key.kid ?? kid }), issuers: signer.aliases };
  if (await services.revocations.find([signedWith], call.background))
    throw new Refusal("key_unknown", "The key that signed the token has been revoked.");
  return { sender, signer, claims, jti, ...times };
}
