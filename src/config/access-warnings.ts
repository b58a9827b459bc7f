import { coversHost, coversMethod, coversPattern, parameterNamedBy, parsePattern } from "./route-pattern.ts";
import type { RouteConfig } from "./routes.ts";
import type { Config } from "./schema.ts";
import type { TrustConfig } from "./trust.ts";
import type { ClaimRules } from "./values.ts";

/** Something that is allowed, and may not be what was meant. `key` is its place in the configuration. */
export interface AccessWarning {
  key: string;
  problem: string;
  remedy: string;
}

type Warnings = Generator<AccessWarning, void>;

const LOOKS_LIKE_A_PATTERN = /\*|^\^|\$$|\.\+|^\/.+\/[a-z]?$|^\(.*\|.*\)$/;

function* literalWarnings(key: string, values: unknown[], example: string): Warnings {
  const value = values.find((item) => typeof item === "string" && LOOKS_LIKE_A_PATTERN.test(item));
  if (value === undefined) return;
  yield {
    key,
    problem: `"${value}" looks like a pattern, and is compared letter for letter.`,
    remedy: `For a pattern, give the route a rule such as require = '${example}'.`,
  };
}

function* claimWarnings(at: string, claims: ClaimRules): Warnings {
  for (const [name, values] of Object.entries(claims)) {
    const claim = /^[a-z_][\w.]*$/i.test(name) ? `claims.${name}` : `claims["${name}"]`;
    const literals = values.filter((value) => !parameterNamedBy(value));
    yield* literalWarnings(`${at}.claims.${name}`, literals, `${claim}.startsWith("…")`);
  }
}

function asksMoreThanAToken(route: RouteConfig): boolean {
  const lists = [route.scopes, route.any_scope, route.roles, Object.keys(route.claims)];
  return lists.some((list) => list.length > 0) || route.require !== undefined || route.issuers !== undefined;
}

const USUAL_METHODS = ["GET", "POST", "PUT", "PATCH", "DELETE"];

/** A method for which the operator wrote a route of this very path has been thought about. */
function* methodWarnings(route: RouteConfig, at: string, routes: RouteConfig[]): Warnings {
  if (!route.methods || !asksMoreThanAToken(route)) return;
  const pattern = parsePattern(route.path);
  const wider = routes.filter(
    (other) => coversPattern(parsePattern(other.path), pattern) && coversHost(other.host, route.host),
  );
  const isSamePath = (other: RouteConfig): boolean => coversPattern(pattern, parsePattern(other.path));
  if (wider.find((other) => isSamePath(other) && other.methods && asksMoreThanAToken(other)) !== route)
    return;
  const left = USUAL_METHODS.filter((method) => {
    const taker = wider.find(({ methods }) => coversMethod(methods, method));
    return !taker || !(isSamePath(taker) || asksMoreThanAToken(taker));
  });
  if (left.length === 0) return;
  yield {
    key: `${at}.methods`,
    problem: `${route.path} is guarded for ${route.methods.join(", ")}, but any valid token may ${left.join(", ")} it.`,
    remedy: `Add a route for ${route.path} after it, with no methods, that says what the others need.`,
  };
}

function* relaxationWarnings(trust: TrustConfig, at: string): Warnings {
  if (!trust.hasIss) {
    yield {
      key: `${at}.issuer`,
      problem:
        "Tokens name no issuer, so anything else that is signed with this key and has no iss can pass as one.",
      remedy: "Use the key for access tokens alone, or have the app add iss.",
    };
  }
  if (trust.audience === false) {
    yield {
      key: `${at}.audience`,
      problem: `Any audience passes, so a token that ${trust.name} made for another service, or an ID token, opens this API.`,
      remedy: "Name an audience, or tell this API's tokens from others with claims.",
    };
  }
  if (!trust.require_exp) {
    yield {
      key: `${at}.require_exp`,
      problem: "A token with no exp works until it is revoked, and its revocation is kept for ever.",
      remedy: "Have the app add exp.",
    };
  }
}

/** What `gatehouse check` says of routes and trusted issuers. */
export function* accessWarnings({ routes, trust }: Config): Warnings {
  for (const [index, route] of routes.entries()) {
    const at = `routes[${index}]`;
    yield* claimWarnings(at, route.claims);
    for (const key of ["scopes", "any_scope", "roles"] as const) {
      const list = key === "roles" ? key : "scopes";
      yield* literalWarnings(`${at}.${key}`, route[key], `${list}.exists(name, name.startsWith("…"))`);
    }
    yield* methodWarnings(route, at, routes);
  }
  for (const [index, entry] of trust.entries()) {
    const at = `trust[${index}]`;
    yield* claimWarnings(at, entry.claims);
    yield* literalWarnings(`${at}.audience`, entry.audience || [], 'claims.aud.startsWith("…")');
    yield* relaxationWarnings(entry, at);
  }
}
