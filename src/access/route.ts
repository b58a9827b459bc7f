import { cookieName } from "../config/cookies.ts";
import { type ResourceAddress, resourceAddress } from "../config/resources.ts";
import type { Roles } from "../config/roles.ts";
import { parsePattern, type RoutePattern } from "../config/route-pattern.ts";
import { hasRules, type RouteRules } from "../config/route-rules.ts";
import type { RouteConfig } from "../config/routes.ts";
import type { Config } from "../config/schema.ts";
import { type RouteForwarding, routeForwarding } from "../proxy/route-forwarding.ts";
import { Rule } from "./rule.ts";

/** A route with all that it inherits filled in. */
export interface Route extends Omit<RouteConfig, "resource" | keyof RouteForwarding>, RouteForwarding {
  /** Its place in `routes`. The default route and the gateway's own have none. */
  index: number | undefined;
  pattern: RoutePattern;
  mode: Config["mode"];
  token_from: string[];
  end_connections: Config["revocation"]["end_connections"];
  resource: ResourceAddress | undefined;
  /** `require`, ready to run. */
  rule: Rule | undefined;
  /** `choose`: for each condition, this route as it is when that holds. */
  choices: { when: Rule; route: Route }[];
  /** Whether no request to it can be decided from memory. */
  needsStorage: boolean;
  /** On the gateway's own routes: scopes of which one is enough, the narrowest first. */
  anyScope?: string[] | undefined;
}

export interface RouteMatch {
  route: Route;
  /** The path's segments, as the reading that matched has them. */
  segments: string[];
}

function plainRoute(written: RouteConfig, config: Config, roles: Roles, index: number | undefined): Route {
  const sources = written.token_from ?? config.token_from;
  const token_from = written.sign_in ? [...sources, `cookie:${cookieName(config, "access")}`] : sources;
  return {
    ...written,
    index,
    ...routeForwarding(written, config, token_from),
    pattern: parsePattern(written.path),
    roles: roles.names(written.roles),
    mode: written.mode ?? config.mode,
    token_from,
    end_connections: written.end_connections ?? config.revocation.end_connections,
    resource: written.resource ? resourceAddress(written, config) : undefined,
    rule: undefined,
    choices: [],
    needsStorage: written.revocation === "strict" || written.one_time || written.rate_limit !== undefined,
  };
}

export function compileRoute(
  written: RouteConfig,
  config: Config,
  roles: Roles,
  index?: number,
  rules?: RouteRules,
): Route {
  const route = plainRoute(written, config, roles, index);
  if (!hasRules(written)) return route;
  if (!rules) throw new Error("The route's expressions have not been compiled.");
  route.rule = rules.require && new Rule(rules.require, route.pattern);
  route.choices = rules.when.map((when, place) => {
    const { origin = written.origin, rate_limit = written.rate_limit } = written.choose[place] ?? {};
    const chosen = plainRoute({ ...written, origin, rate_limit }, config, roles, index);
    return { when: new Rule(when, route.pattern), route: chosen };
  });
  return route;
}

/** A route's name in logs and explanations. A pattern, unlike a path, holds nothing personal. */
export function routeName(route: Route): string {
  return route.index === undefined && route.path === "/*" ? "default" : route.path;
}
