import { type Env, namedBinding } from "../base/env.ts";
import type { Config } from "../config/schema.ts";
import { AddressMap } from "./address-map.ts";
import type { HeaderSettings } from "./header-rules.ts";
import type { HeaderList } from "./identity-headers.ts";
import type { RouteForwarding } from "./route-forwarding.ts";
import { withheldEverywhere } from "./withhold-token.ts";

/** What forwarding needs to know of a route. */
export interface ForwardedRoute extends RouteForwarding {
  sign_in: boolean;
}

/** All that can be worked out about a route's forwarding before a request comes. */
export interface Destination extends HeaderSettings {
  /** What the path is added to. An origin in the same Worker has none, and sees the address that the caller used. */
  base: string | undefined;
  /** Set on every request, over any of the same name. */
  fixedHeaders: HeaderList;
  sendsSecrets: boolean;
  alwaysWithheld: string[];
}

export function destinationOf(route: ForwardedRoute, config: Config, env: Env): Destination {
  const { origin, prefix } = route;
  const borrowed = origin.binding && !origin.url ? new URL(config.issuer).origin : undefined;
  const url = origin.url ?? borrowed;
  const written = Object.entries(origin.headers);
  const fixedHeaders: HeaderList = written.map(([name, value]) => [
    name,
    typeof value === "string" ? value : value.prefix + namedBinding<string>(env, value.secret).trim(),
  ]);
  if (prefix) fixedHeaders.unshift(["x-forwarded-prefix", prefix]);
  const mapsAddresses = origin.rewrite !== "none" && Boolean(url ?? prefix);
  return {
    base: url?.replace(/\/$/, ""),
    fixedHeaders,
    sendsSecrets: written.some(([, value]) => typeof value !== "string"),
    alwaysWithheld: withheldEverywhere({ ...config, forward_token: route.forward_token }),
    addresses: mapsAddresses ? new AddressMap(origin, url, prefix, borrowed && config.base_path) : undefined,
    hasOwnCookies: Object.keys(config.providers).length > 0,
    keepsAccessCookie: route.sign_in,
  };
}
