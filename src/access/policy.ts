import { Refusal } from "../base/errors.ts";
import { type Claims, claimAt } from "../config/claims.ts";
import { parameterNamedBy } from "../config/route-pattern.ts";
import type { ClaimRules } from "../config/values.ts";
import type { Identity } from "./identity.ts";
import { decodeAll } from "./path-readings.ts";
import type { RouteMatch } from "./route.ts";
import { show, type Trace } from "./trace.ts";

/** Values are compared as text, since a path has no other kind. One item of a list is enough. */
function holds(found: unknown, accepted: string[]): boolean {
  return [found]
    .flat()
    .some((item) => item !== undefined && typeof item !== "object" && accepted.includes(String(item)));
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

/** Whether a route lets this caller in. */
export function checkPolicy(identity: Identity, match: RouteMatch, trace?: Trace): void {
  const { issuers, anyScope, roles, claims, proof } = match.route;
  const scopes = anyScope?.every((scope) => !identity.scopes.includes(scope))
    ? anyScope.slice(0, 1)
    : match.route.scopes;
  if (issuers && !issuers.includes(identity.issuer.name)) {
    throw new Refusal("issuer_not_allowed", "This route does not accept that issuer's tokens.", {
      mismatch: { name: "the issuer", expected: issuers, found: identity.issuer.name },
    });
  }
  if (issuers) trace?.pass("issuers", `the route accepts ${identity.issuer.name}`);

  if (proof === "required" && identity.claims.cnf === undefined) {
    throw new Refusal("proof_invalid", "This route takes only tokens that are bound by DPoP or to a device.");
  }

  if (!scopes.every((scope) => identity.scopes.includes(scope))) {
    const missing = scopes.filter((scope) => !identity.scopes.includes(scope));
    throw new Refusal("scope_missing", `The token lacks the scope ${missing.join(" and ")}.`, {
      scopes,
      mismatch: { name: "scope", expected: scopes.join(" "), found: identity.scopes.join(" ") || undefined },
    });
  }
  if (scopes.length > 0) trace?.pass("scopes", `the token has ${scopes.join(" ")}`);

  if (roles.length > 0 && !roles.some((role) => identity.roles.includes(role))) {
    throw new Refusal("role_missing", `This route needs the role ${roles.join(" or ")}.`, {
      mismatch: { name: "roles", expected: roles, found: identity.roles },
    });
  }
  if (roles.length > 0) trace?.pass("roles", `the token has ${show(identity.roles)}`);

  checkClaims(identity.claims, claims, match, trace);
}
