import type { CorsConfig, OriginConfig } from "../config/origin.ts";
import { literalPrefix, parsePattern, segmentsOf } from "../config/route-pattern.ts";
import type { RouteConfig } from "../config/routes.ts";
import type { Config } from "../config/schema.ts";

/** How a route's requests are forwarded, with all that it inherits filled in. */
export interface RouteForwarding {
  origin: OriginConfig;
  forward_token: boolean;
  /** The headers that hold claims. */
  headers: Config["headers"];
  cors: CorsConfig | undefined;
  /** How many leading segments the origin is not sent. */
  stripped: number;
  /** Those segments as a path, or nothing. */
  prefix: string;
  /** The entries of `token_from` whose tokens the origin is not sent. */
  withheld: string[];
}

/** A token from a query or a subprotocol never goes on, since origins log both. */
function withheldSources(sources: string[], auth: RouteConfig["auth"], isForwarded: boolean): string[] {
  if (!isForwarded) return sources;
  return auth === "none" ? [] : sources.filter((source) => /^(query:|subprotocol$)/.test(source));
}

export function routeForwarding(written: RouteConfig, config: Config, sources: string[]): RouteForwarding {
  const { strip_prefix, path } = written;
  const prefix =
    typeof strip_prefix === "string" ? segmentsOf(strip_prefix) : literalPrefix(parsePattern(path));
  // A resource's server has no use for a token that opens nothing else.
  const forward_token = written.forward_token ?? (config.forward_token && !written.resource);
  return {
    origin: written.origin ?? config.origin,
    forward_token,
    headers: written.headers ?? config.headers,
    cors: written.cors === false ? undefined : (written.cors ?? config.cors),
    stripped: strip_prefix ? prefix.length : 0,
    prefix: strip_prefix ? prefix.map((segment) => `/${encodeURI(segment.toWellFormed())}`).join("") : "",
    withheld: withheldSources(sources, written.auth, forward_token),
  };
}
