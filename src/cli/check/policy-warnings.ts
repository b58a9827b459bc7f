// Rules that load, and guard less than they seem to.
import { coversHost, coversMethod, coversPattern, parsePattern } from "../../config/route-pattern.ts";
import type { RouteConfig } from "../../config/routes.ts";
import type { Config } from "../../config/schema.ts";
import { quoted } from "../terminal.ts";
import type { Warnings } from "./warning.ts";

const REGULAR_EXPRESSION = /^\^|\$$|\.[*+]|\\[dws.]|\[[^\]]*\w-\w[^\]]*\]|\([^)]*\|[^)]*\)/;
/** Only a whole value may be a path's parameter. */
const GLOB_OR_TEMPLATE = /\*|.\{\w+\}|\{\w+\}./;
const USUAL_METHODS = ["GET", "POST", "PUT", "PATCH", "DELETE"];

function* literalWarnings(keys: Record<string, unknown>, at: string, remedy: string): Warnings {
  for (const [key, values] of Object.entries(keys)) {
    const pattern = [values]
      .flat()
      .find(
        (value) =>
          typeof value === "string" && (GLOB_OR_TEMPLATE.test(value) || REGULAR_EXPRESSION.test(value)),
      );
    if (pattern === undefined) continue;
    yield {
      code: "pattern_literal",
      message: `${at}.${key} holds ${quoted(String(pattern))}, which looks like a pattern and is compared letter for letter. ${remedy}`,
    };
  }
}

const claimKeys = (claims: object): Record<string, unknown> =>
  Object.fromEntries(Object.entries(claims).map(([name, values]) => [`claims.${name}`, values]));

function* patternWarnings({ routes, trust }: Config): Warnings {
  const byRule = `For a pattern, use a route's require, as in require = 'claims.sub.startsWith("repo:acme/")'.`;
  for (const [index, { path, scopes, any_scope, roles, claims }] of routes.entries()) {
    const at = `routes[${index}]`;
    yield* literalWarnings({ scopes, any_scope, roles, ...claimKeys(claims) }, at, byRule);
    // `/.*` is a glob for names that start with a dot, which is seldom what was meant.
    if (REGULAR_EXPRESSION.test(path)) {
      yield {
        code: "pattern_literal",
        message: `${at}.path is ${quoted(path)}, which looks like a regular expression and is not read as one. Write ":name" for a segment, and a last "/*" for all below.`,
      };
    }
  }
  for (const [index, { issuer, audience, tenants, claims }] of trust.entries()) {
    const at = `trust[${index}]`;
    yield* literalWarnings(claimKeys(claims), at, byRule);
    yield* literalWarnings(
      { issuer: issuer.replaceAll("{tenantid}", "tenant"), audience, tenants },
      at,
      "List each value.",
    );
  }
}

function asksMoreThanToken(route: RouteConfig): boolean {
  const { scopes, any_scope, roles, claims, issuers, require: rule, resource, one_time, proof } = route;
  const lists = [scopes, any_scope, roles, Object.keys(claims)];
  return (
    lists.some(({ length }) => length > 0) ||
    Boolean(issuers || rule || resource || one_time) ||
    proof === "required"
  );
}

function* methodWarnings({ routes }: Config): Warnings {
  const warned = new Set<string>();
  for (const [index, route] of routes.entries()) {
    const { path, host, methods } = route;
    if (!methods || !asksMoreThanToken(route) || warned.has(`${host} ${path}`)) continue;
    const covering = routes.filter(
      (other) => coversHost(other.host, host) && coversPattern(parsePattern(other.path), parsePattern(path)),
    );
    const open = USUAL_METHODS.filter((method) => {
      const taker = covering.find((other) => coversMethod(other.methods, method));
      // A route that names the path or the method shows that its author thought of it.
      return !taker || !(taker.path === path || taker.methods || asksMoreThanToken(taker));
    });
    if (open.length === 0) continue;
    warned.add(`${host} ${path}`);
    yield {
      code: "methods_unguarded",
      message: `routes[${index}] guards ${methods.join(", ")} ${path}, and leaves ${open.join(", ")} there to any token. Add a route after it with the same path and no methods, which says what the others need.`,
    };
  }
}

function* relaxationWarnings({ trust }: Config): Warnings {
  for (const [index, { hasIss, audience, require_exp }] of trust.entries()) {
    if (!hasIss) {
      yield {
        code: "issuer_relaxed",
        advice: true,
        message: `trust[${index}].issuer is false, so only the key says whose a token is. Whatever else is signed with that key and has no iss, such as a reset link or a token from staging, can pass as one.`,
      };
    }
    if (audience === false) {
      yield {
        code: "audience_relaxed",
        advice: true,
        message: `trust[${index}].audience is false, so a token that this issuer made for any other API or app passes here too, and whoever receives one there can use it here.`,
      };
    }
    if (!require_exp) {
      yield {
        code: "expiry_relaxed",
        advice: true,
        message: `trust[${index}].require_exp is false, so a token with no exp works until it is revoked or its key is replaced, and its revocation is kept for good.`,
      };
    }
  }
}

function* eventWarnings({ trust }: Config): Warnings {
  for (const [index, { events }] of trust.entries()) {
    if (!events || events.audience) continue;
    yield {
      code: "logout_unaddressed",
      advice: true,
      message: `trust[${index}].events has no audience, so it takes only messages that are addressed to its own URL. For back-channel logout, set it to the client's id.`,
    };
  }
}

export function* policyWarnings(config: Config): Warnings {
  yield* patternWarnings(config);
  yield* methodWarnings(config);
  yield* relaxationWarnings(config);
  yield* eventWarnings(config);
}
