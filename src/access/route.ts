import { cookieName } from "../config/cookies.ts";
import type { OriginConfig } from "../config/origin.ts";
import { type ResourceAddress, resourceAddress } from "../config/resources.ts";
import type { Roles } from "../config/roles.ts";
import { literalPrefix, parsePattern, type RoutePattern, segmentsOf } from "../config/route-pattern.ts";
import type { RouteConfig } from "../config/routes.ts";
import type { Config } from "../config/schema.ts";

/** A route with all that it inherits filled in. */
export interface Route extends Omit<RouteConfig, "resource"> {
  /** Its place in `routes`. The default route and the gateway's own have none. */
  index: number | undefined;
  pattern: RoutePattern;
  origin: OriginConfig;
  mode: Config["mode"];
  token_from: string[];
  forward_token: boolean;
  end_connections: Config["revocation"]["end_connections"];
  resource: ResourceAddress | undefined;
  /** Whether no request to it can be decided from memory. */
  needsStorage: boolean;
  /** How many leading segments the origin is not sent. */
  stripped: number;
  /** The entries of `token_from` whose tokens the origin is not sent. */
  withheld: string[];
  /** On the gateway's own routes: scopes of which one is enough, the narrowest first. */
  anyScope?: string[] | undefined;
}

export interface RouteMatch {
  route: Route;
  /** The path's segments, as the reading that matched has them. */
  segments: string[];
}

/** A token from a query or a subprotocol never goes on, since origins log both. */
function withheldSources(sources: string[], auth: Route["auth"], isForwarded: boolean): string[] {
  if (!isForwarded) return sources;
  return auth === "none" ? [] : sources.filter((source) => /^(query:|subprotocol$)/.test(source));
}

export function compileRoute(written: RouteConfig, config: Config, roles: Roles, index?: number): Route {
  const pattern = parsePattern(written.path);
  const { strip_prefix } = written;
  const prefix = typeof strip_prefix === "string" ? segmentsOf(strip_prefix) : literalPrefix(pattern);
  const sources = written.token_from ?? config.token_from;
  const token_from = written.sign_in ? [...sources, `cookie:${cookieName(config, "access")}`] : sources;
  const forward_token = written.forward_token ?? (config.forward_token && !written.resource);
  return {
    ...written,
    index,
    pattern,
    roles: roles.names(written.roles),
    origin: written.origin ?? config.origin,
    mode: written.mode ?? config.mode,
    token_from,
    withheld: withheldSources(token_from, written.auth, forward_token),
    forward_token,
    end_connections: written.end_connections ?? config.revocation.end_connections,
    resource: written.resource ? resourceAddress(written, config) : undefined,
    needsStorage: written.revocation === "strict" || written.one_time || written.rate_limit !== undefined,
    stripped: strip_prefix ? prefix.length : 0,
  };
}

/** A route's name in logs and explanations. A pattern, unlike a path, holds nothing personal. */
export function routeName(route: Route): string {
  return route.index === undefined && route.path === "/*" ? "default" : route.path;
}
