import { canonicalAlgorithm } from "../base/algorithms.ts";
import { Refusal } from "../base/errors.ts";
import { type Claims, isObject } from "../config/claims.ts";
import { nearMiss, nearMissReason } from "../config/near-miss.ts";
import { malformed, type UnverifiedJwt } from "../tokens/format.ts";
import type { Issuer, Issuers } from "./issuers.ts";

/** Absent, text or a whole number. Past 2^53 a number has lost digits, and half a character has no UTF-8: either could name someone else. */
function isName(value: unknown): boolean {
  if (typeof value === "string") return value.isWellFormed();
  return value === undefined || value === null || Number.isSafeInteger(value);
}

export function issuerOf({ iss }: Claims, { byIss }: Issuers): Issuer {
  const issuer = typeof iss === "string" ? byIss.get(iss) : undefined;
  if (issuer) return issuer;
  const expected = [...byIss.keys()];
  throw new Refusal("issuer_untrusted", "The token's issuer is not one that this gateway trusts.", {
    reason: nearMissReason("iss", [iss], expected),
    mismatch: { name: "iss", expected: nearMiss(iss, expected) ?? expected, found: iss },
  });
}

/** The token's algorithm, by its canonical name. Its `jku`, `x5u`, `x5c` and `jwk` are never read. */
export function algorithmOf(header: Claims, issuer: Issuer): string {
  if (header.crit !== undefined)
    throw malformed("The token has a critical header that the gateway does not know.");
  if (!isName(header.kid)) throw malformed("The token's kid is not a string.");
  const algorithm = typeof header.alg === "string" ? canonicalAlgorithm(header.alg) : "";
  if (issuer.algorithms.includes(algorithm)) return algorithm;
  throw new Refusal("signature_invalid", "The token's algorithm is not accepted from its issuer.", {
    mismatch: { name: "alg", expected: [...new Set(issuer.algorithms)], found: header.alg },
  });
}

const ACCESS_TYPES = /^(application\/)?(jwt|jose|([\w.-]+-)?at\+jwt)$/i;
/** Where issuers say what a token is for: Keycloak and Guardian in `typ`, Cognito in `token_use`. */
const USE_CLAIMS = ["typ", "token_use", "token_type", "type"];
const OTHER_USES = /^(id|refresh|offline|logout)([_-]?token)?$/i;
const LOGOUT_EVENT = "http://schemas.openid.net/event/backchannel-logout";

function wrongKind(name: string, found: unknown): Refusal {
  return new Refusal("token_malformed", `The token's ${name} says that it is not an access token.`, {
    mismatch: { name, expected: "an access token's", found },
  });
}

/** A token that says that it is something else is no access token (RFC 8725, section 3.11). */
export function checkKind({ header: { typ }, claims }: UnverifiedJwt, { trust }: Issuer): void {
  if (!trust) {
    if (typ !== "at+jwt") throw wrongKind("typ", typ);
    return;
  }
  if (typ !== undefined && !(typeof typ === "string" && ACCESS_TYPES.test(typ))) throw wrongKind("typ", typ);
  if (isObject(claims.events) && LOGOUT_EVENT in claims.events) throw wrongKind("events", LOGOUT_EVENT);
  for (const name of USE_CLAIMS) {
    const use = claims[name];
    // An operator who names the claim in `claims` has chosen which kinds to take.
    if (typeof use === "string" && OTHER_USES.test(use) && !(name in trust.claims))
      throw wrongKind(name, use);
  }
}

export function checkClaimTypes(claims: Claims): void {
  if (claims.exp === undefined) throw malformed("The token has no exp, and one is required.");
  for (const name of ["exp", "nbf", "iat"]) {
    if (claims[name] !== undefined && !Number.isFinite(claims[name]))
      throw malformed(`The token's ${name} is not a number.`);
  }
  for (const name of ["sub", "jti"]) {
    if (!isName(claims[name])) throw malformed(`The token's ${name} is not a string.`);
  }
}

export function checkTenant({ tid }: Claims, { tenant }: Issuer): void {
  if (tenant === undefined || tid === tenant) return;
  throw new Refusal("issuer_untrusted", "The token's tid is not the tenant that its issuer names.", {
    mismatch: { name: "tid", expected: tenant, found: tid },
  });
}
