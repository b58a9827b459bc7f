import { Refusal } from "../base/errors.ts";
import { type Claims, claimAt } from "../config/claims.ts";
import { nearMissReason } from "../config/near-miss.ts";
import type { Issuer } from "./issuers.ts";

/** Where a token may be used. */
export interface Reach {
  /** Whether it is for the routes that are no resource. */
  isGeneral: boolean;
  /** The configured resources that its `aud` names. */
  resources: readonly string[];
}

export const GENERAL: Reach = { isGeneral: true, resources: [] };
export const NOWHERE: Reach = { isGeneral: false, resources: [] };
/** An API key that was made with `admin_only`. */
export const ADMIN_ONLY: Reach = { isGeneral: false, resources: [] };

function namesAny(found: unknown, accepted: readonly string[]): boolean {
  return Array.isArray(found)
    ? accepted.some((name) => found.includes(name))
    : typeof found === "string" && accepted.includes(found);
}

/** A token that names a resource opens ordinary routes only if its `aud` names their audience too. */
export function reachOf(claims: Claims, { audience, resources, trust }: Issuer): Reach {
  const path = trust?.audience_claim ?? "aud";
  const isAccepted = !audience || namesAny(claimAt(claims, path), audience);
  if (!namesAny(claims.aud, resources)) return isAccepted ? GENERAL : NOWHERE;
  // Another claim than `aud` says which apps' tokens are wanted, and that holds for a resource too.
  if (path !== "aud" && !isAccepted) return NOWHERE;
  return {
    isGeneral: namesAny(claims.aud, audience?.filter((name) => !resources.includes(name)) ?? []),
    resources: resources.filter((url) => namesAny(claims.aud, [url])),
  };
}

/** `resource` is the one that the token should have named. Without it, the token should have been a general one. */
export function wrongAudience(claims: Claims, issuer: Issuer, reach: Reach, resource?: string): Refusal {
  if (reach === ADMIN_ONLY) return new Refusal("audience_mismatch", "This key opens admin routes only.");
  if (resource === undefined && reach.resources.length > 0) {
    return new Refusal("audience_mismatch", "The token is for one resource, and opens nothing else.", {
      mismatch: { name: "aud", expected: "an audience that is no resource", found: claims.aud },
    });
  }
  const path = resource === undefined ? (issuer.trust?.audience_claim ?? "aud") : "aud";
  const name = [path].flat().join(".");
  const found = claimAt(claims, path);
  const expected = resource === undefined ? (issuer.audience ?? []) : [resource];
  return new Refusal("audience_mismatch", "The token was issued for another audience.", {
    reason: nearMissReason(name, [found].flat(), [...expected, ...issuer.resources]),
    mismatch: { name, expected, found },
  });
}
