import * as z from "zod";
import { SIGNING_ALGORITHMS } from "../base/algorithms.ts";
import { clientsKeys } from "./clients.ts";
import { limitKeys } from "./limits.ts";
import { forwardingKeys } from "./origin.ts";
import { revocationKeys } from "./revocation.ts";
import { role } from "./roles.ts";
import { mode, route, tokenFrom } from "./routes.ts";
import { signInKeys } from "./sign-in.ts";
import { trafficKeys } from "./traffic.ts";
import { trustedIssuer } from "./trust.ts";
import { duration, issuerUrl, nonEmpty, oneOrMore, plainPath } from "./values.ts";

/** The one source of the configuration's type, defaults, errors and JSON Schema. Durations parse to milliseconds. */
export const configSchema = z.strictObject({
  $schema: z.string().optional(),
  issuer: issuerUrl,
  ...forwardingKeys,
  audience: oneOrMore(nonEmpty).optional(),
  base_path: plainPath.default("/auth"),
  leeway: duration("0s", "1h").prefault("30s"),
  token_from: tokenFrom.default(["header:Authorization"]),
  mode: mode.default("enforce"),
  keys: z
    .strictObject({
      algorithm: z.enum(SIGNING_ALGORITHMS).default("ES256"),
      rotate_every: duration("1s").prefault("7d"),
    })
    .prefault({}),
  tokens: z
    .strictObject({
      ttl: duration("1s").prefault("15m"),
      max_ttl: duration("1s").prefault("24h"),
      refresh_ttl: duration("1s").prefault("30d"),
      refresh_rotation: z.boolean().default(true),
      reuse_grace: duration("0s", "1h").prefault("10s"),
    })
    .prefault({}),
  ...revocationKeys,
  audit: z.strictObject({ retention: duration("1s").prefault("90d") }).prefault({}),
  routes: z.array(route).default([]),
  trust: z.array(trustedIssuer).default([]),
  roles: z.array(role).default([]),
  ...signInKeys,
  ...clientsKeys,
  ...trafficKeys,
  ...limitKeys,
});

/** The configuration as a user writes it. */
export type GatewayConfig = z.input<typeof configSchema>;
/** The configuration with its defaults filled in. */
export type Config = z.output<typeof configSchema>;

export function ownAudience(config: Config): string[] {
  return config.audience ?? [config.issuer];
}

/** The public URL of one of the gateway's own routes. */
export function endpointUrl(config: Config, path: string): string {
  return new URL(config.base_path + path, config.issuer).href;
}

/** Where the key set and the discovery documents are served. An issuer with a path has a second place for each document. */
export function wellKnownPaths(config: Config): { keySet: string; discovery: string[] } {
  const path = new URL(config.issuer).pathname.replace(/\/+$/, "");
  const discovery = ["", path].flatMap((under) => [
    `${under}/.well-known/openid-configuration`,
    `/.well-known/oauth-authorization-server${under}`,
  ]);
  return { keySet: "/.well-known/jwks.json", discovery: [...new Set(discovery)] };
}
