import { cookieName } from "../config/cookies.ts";
import { type ResourceAddress, resourceAddress } from "../config/resources.ts";
import type { Roles } from "../config/roles.ts";
import { parsePattern, type RoutePattern } from "../config/route-pattern.ts";
import type { RouteConfig } from "../config/routes.ts";
import type { Config } from "../config/schema.ts";
import { type RouteForwarding, routeForwarding } from "../proxy/route-forwarding.ts";

/** A route with all that it inherits filled in. */
export interface Route extends Omit<RouteConfig, "resource" | keyof RouteForwarding>, RouteForwarding {
  /** Its place in `routes`. The default route and the gateway's own have none. */
  index: number | undefined;
  pattern: RoutePattern;
  mode: Config["mode"];
  token_from: string[];
  end_connections: Config["revocation"]["end_connections"];
  resource: ResourceAddress | undefined;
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

export function compileRoute(written: RouteConfig, config: Config, roles: Roles, index?: number): Route {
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
    needsStorage: written.revocation === "strict" || written.one_time || written.rate_limit !== undefined,
  };
}

/** A route's name in logs and explanations. A pattern, unlike a path, holds nothing personal. */
export function routeName(route: Route): string {
  return route.index === undefined && route.path === "/*" ? "default" : route.path;
}
