import * as z from "zod/mini";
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
  $schema: z.optional(z.string()),
  issuer: issuerUrl,
  ...forwardingKeys,
  audience: z.optional(oneOrMore(nonEmpty)),
  base_path: z._default(plainPath, "/auth"),
  leeway: z.prefault(duration("0s", "1h"), "30s"),
  token_from: z._default(tokenFrom, ["header:Authorization"]),
  mode: z._default(mode, "enforce"),
  keys: z.prefault(
    z.strictObject({
      algorithm: z._default(z.enum(SIGNING_ALGORITHMS), "ES256"),
      rotate_every: z.prefault(duration("1s"), "7d"),
    }),
    {},
  ),
  tokens: z.prefault(
    z.strictObject({
      ttl: z.prefault(duration("1s"), "15m"),
      max_ttl: z.prefault(duration("1s"), "24h"),
      refresh_ttl: z.prefault(duration("1s"), "30d"),
      refresh_rotation: z._default(z.boolean(), true),
      reuse_grace: z.prefault(duration("0s", "1h"), "10s"),
    }),
    {},
  ),
  ...revocationKeys,
  audit: z.prefault(z.strictObject({ retention: z.prefault(duration("1s"), "90d") }), {}),
  routes: z._default(z.array(route), []),
  trust: z._default(z.array(trustedIssuer), []),
  roles: z._default(z.array(role), []),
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
