import { canonicalAlgorithm } from "../base/algorithms.ts";
import { Refusal } from "../base/errors.ts";
import { type Claims, claimAt, identifier, isObject } from "../config/claims.ts";
import { nearMiss, nearMissReason } from "../config/near-miss.ts";
import { TENANT_PLACEHOLDER } from "../config/trust.ts";
import type { VerifyingKey } from "../keys/verifying-key.ts";
import { malformed, type UnverifiedJwt } from "../tokens/jwt.ts";
import type { Issuer, Issuers } from "./issuers.ts";

/** Absent, text or a whole number. Past 2^53 its issuer may have rounded it, and half a character has no UTF-8: either could name someone else. */
function isName(value: unknown): boolean {
  if (typeof value === "string") return value.isWellFormed();
  return value === undefined || value === null || Number.isSafeInteger(value);
}

function tenantIssuerOf(claims: Claims, { trust }: Issuer, tenants: Map<string, Issuer>): Issuer {
  const path = trust?.tenant_claim ?? "tid";
  const found = claimAt(claims, path);
  const issuer = tenants.get(identifier(found) ?? "");
  if (issuer) return issuer;
  throw new Refusal("issuer_untrusted", "The token's tenant is not one that this gateway trusts.", {
    mismatch: { name: [path].flat().join("."), expected: [...tenants.keys()], found },
  });
}

export function issuerOf(claims: Claims, { byIss }: Issuers): Issuer {
  const { iss } = claims;
  const issuer = typeof iss === "string" ? byIss.get(iss) : undefined;
  if (issuer) return issuer.tenants ? tenantIssuerOf(claims, issuer, issuer.tenants) : issuer;
  const expected = [...byIss.keys()];
  throw new Refusal("issuer_untrusted", "The token's issuer is not one that this gateway trusts.", {
    reason:
      iss === undefined ? "the token has no iss; see issuer = false" : nearMissReason("iss", [iss], expected),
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
/** RFC 8417 names each event by a URI. An app's own claim of that name is left alone. */
const EVENT_NAME = /^(https?:\/\/|urn:)/i;

function wrongKind(name: string, found: unknown): Refusal {
  return new Refusal("token_malformed", `The token's ${name} says that it is not an access token.`, {
    mismatch: { name, expected: "an access token's", found },
  });
}

/** A logout token or a security event is signed with the same key, and may carry the same `sub` and `aud`. */
function checkNoMessage({ events, aud }: Claims, { trust, eventsUrl }: Issuer): void {
  const names = isObject(events) ? Object.keys(events) : undefined;
  if (names && (trust?.events || names.some((name) => EVENT_NAME.test(name))))
    throw wrongKind("events", names);
  if ([aud].flat().some((name) => typeof name === "string" && name.startsWith(eventsUrl)))
    throw wrongKind("aud", aud);
}

/** A token that says that it is something else is no access token (RFC 8725, section 3.11). */
export function checkKind({ header: { typ }, claims }: UnverifiedJwt, issuer: Issuer): void {
  const { trust } = issuer;
  if (!trust) {
    if (typ !== "at+jwt") throw wrongKind("typ", typ);
    return;
  }
  if (typ !== undefined && !(typeof typ === "string" && ACCESS_TYPES.test(typ))) throw wrongKind("typ", typ);
  if (claims.events !== undefined || !issuer.audience) checkNoMessage(claims, issuer);
  for (const name of USE_CLAIMS) {
    const use = claims[name];
    // An operator who names the claim in `claims` has chosen which kinds to take.
    if (typeof use === "string" && OTHER_USES.test(use) && !(name in trust.claims))
      throw wrongKind(name, use);
  }
}

function checkTime(name: string, value: unknown): void {
  if (value !== undefined && !Number.isFinite(value)) throw malformed(`The token's ${name} is not a number.`);
}

export function checkClaimTypes({ exp, nbf, iat, sub, jti }: Claims, needsExp: boolean): void {
  if (exp === undefined && needsExp) throw malformed("The token has no exp, and one is required.");
  checkTime("exp", exp);
  checkTime("nbf", nbf);
  checkTime("iat", iat);
  if (!isName(sub)) throw malformed("The token's sub is not a string.");
  if (!isName(jti)) throw malformed("The token's jti is not a string.");
}

/** Where tenants share a key, `tid` must bear `iss` out, as Entra asks. A tenant's own key is proof enough. */
export function checkTenant({ tid }: Claims, { tenant, hasOwnKeys }: Issuer, key: VerifyingKey): void {
  if (tenant === undefined || identifier(tid) === tenant) return;
  if (tid === undefined && hasOwnKeys && !key.published?.issuer?.includes(TENANT_PLACEHOLDER)) return;
  throw new Refusal("issuer_untrusted", "The token's tid is not the tenant that its issuer names.", {
    mismatch: { name: "tid", expected: tenant, found: tid },
  });
}
