import { Refusal } from "../base/errors.ts";
import { type Claims, claimAt, LongNumber } from "../config/claims.ts";
import { parameterNamedBy } from "../config/route-pattern.ts";
import type { ClaimRules } from "../config/values.ts";
import { isAdminScope } from "../tokens/grant.ts";
import { ADMIN_ONLY, wrongAudience } from "./audience.ts";
import type { Identity } from "./identity.ts";
import { decodeAll } from "./path-readings.ts";
import type { RouteMatch } from "./route.ts";
import { show, type Trace } from "./trace.ts";

/** Values are compared as text, since a path has no other kind. One item of a list is enough. */
function holds(found: unknown, accepted: string[]): boolean {
  const isValue = (item: unknown): boolean =>
    item instanceof LongNumber || (item !== undefined && typeof item !== "object");
  return [found].flat().some((item) => isValue(item) && accepted.includes(String(item)));
}

export function checkClaims(claims: Claims, rules: ClaimRules, match?: RouteMatch, trace?: Trace): void {
  for (const name in rules) {
    const expected = (rules[name] ?? []).map((value) => {
      const parameter = parameterNamedBy(value);
      const segment = parameter && match?.segments[match.route.pattern.segments.indexOf(`:${parameter}`)];
      return segment ? decodeAll(segment) : String(value);
    });
    const found = claimAt(claims, name);
    if (!holds(found, expected)) {
      throw new Refusal("claim_mismatch", `The token's claim ${name} does not have an accepted value.`, {
        mismatch: { name, expected, found },
      });
    }
    trace?.pass("claims", `${name} is ${show(found)}`);
  }
}

/** The token needs each of `all`, and one of `any`. The challenge names the first of those. */
function checkScopes(held: string[], all: string[], any: string[], trace: Trace | undefined): void {
  const isHeld = (scope: string): boolean => held.includes(scope);
  const hasOne = any.length === 0 || any.some(isHeld);
  if (hasOne && all.every(isHeld)) {
    trace?.pass("scopes", `the token has ${[...all, ...any.filter(isHeld)].join(" ")}`);
    return;
  }
  const missing = [all.filter((scope) => !isHeld(scope)).join(" and "), hasOne ? "" : any.join(" or ")];
  const expected = [all.join(" "), any.join(" or ")].filter(Boolean).join(", and ");
  throw new Refusal("scope_missing", `The token lacks the scope ${missing.filter(Boolean).join(", and ")}.`, {
    scopes: [...all, ...(hasOne ? any.filter(isHeld) : any).slice(0, 1)],
    mismatch: { name: "scope", expected, found: held.join(" ") || undefined },
  });
}

/** Whether a route lets this caller in. */
export function checkPolicy(identity: Identity, match: RouteMatch, trace?: Trace): void {
  const { resource, issuers, scopes, roles, claims, proof } = match.route;
  const anyScope = match.route.anyScope ?? match.route.any_scope;
  const { reach } = identity;
  const isWithinReach = resource ? reach.resources.includes(resource.url) : reach.isGeneral;
  if (!isWithinReach && !(reach === ADMIN_ONLY && match.route.anyScope?.some(isAdminScope)))
    throw wrongAudience(identity.claims, identity.issuer, reach, resource?.url);

  if (issuers && !issuers.includes(identity.issuer.name)) {
    throw new Refusal("issuer_not_allowed", "This route does not accept that issuer's tokens.", {
      mismatch: { name: "the issuer", expected: issuers, found: identity.issuer.name },
    });
  }
  if (issuers) trace?.pass("issuers", `the route accepts ${identity.issuer.name}`);

  if (proof === "required" && identity.claims.cnf === undefined) {
    throw new Refusal("proof_invalid", "This route takes only tokens that are bound by DPoP or to a device.");
  }

  if (scopes.length > 0 || anyScope.length > 0) checkScopes(identity.scopes, scopes, anyScope, trace);

  if (roles.length > 0 && !roles.some((role) => identity.roles.includes(role))) {
    throw new Refusal("role_missing", `This route needs the role ${roles.join(" or ")}.`, {
      mismatch: { name: "roles", expected: roles, found: identity.roles },
    });
  }
  if (roles.length > 0) trace?.pass("roles", `the token has ${show(identity.roles)}`);

  checkClaims(identity.claims, claims, match, trace);
}
