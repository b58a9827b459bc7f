import * as z from "zod";
import { ASYMMETRIC_ALGORITHMS, HMAC_ALGORITHMS, SIGNING_ALGORITHMS } from "../base/algorithms.ts";
import { patternProblem } from "./route-pattern.ts";
import { mail, providers } from "./sign-in.ts";
import {
  bindingName,
  claimPath,
  claimRules,
  duration,
  headerName,
  issuerUrl,
  nonEmpty,
  oneOrMore,
  originUrl,
  scopeName,
  secureUrl,
  shortName,
  tokenSource,
} from "./values.ts";

const originTable = z
  .strictObject({
    url: originUrl.optional(),
    binding: bindingName.optional(),
    timeout: duration("1ms", "1h").prefault("30s"),
    assertion_secret: bindingName.optional(),
  })
  .refine(({ url, binding }) => url ?? binding, "needs a url or a binding");

const origin = z
  .union([originUrl, originTable], "must be a URL, or a table with a url or a binding")
  .transform((value) => (typeof value === "string" ? originTable.parse({ url: value }) : value));

const mode = z.enum(["enforce", "report"]);
const tokenFrom = z.array(tokenSource).min(1);
const roleReference = z.union([nonEmpty, z.int()]).transform(String);
const plainPath = z
  .string()
  .regex(/^(\/[\w~-][\w.~-]*)+$/, 'must be a path such as "/auth", with no final slash');

const route = z.strictObject({
  path: z.string().superRefine((path, context) => {
    const problem = patternProblem(path);
    if (problem) context.addIssue(problem);
  }),
  methods: z
    .array(
      z
        .string()
        .toUpperCase()
        .pipe(
          z.enum([
            "GET",
            "HEAD",
            "POST",
            "PUT",
            "PATCH",
            "DELETE",
            "OPTIONS",
            "QUERY",
            "PROPFIND",
            "PROPPATCH",
            "MKCOL",
            "COPY",
            "MOVE",
            "LOCK",
            "UNLOCK",
            "REPORT",
            "SEARCH",
            "PURGE",
          ]),
        ),
    )
    .min(1)
    .optional(),
  host: z
    .string()
    .regex(
      /^(\*\.)?[a-z\d-]+(\.[a-z\d-]+)*$/i,
      'must be a host such as "api.example.com" or "*.example.com", with no port',
    )
    .toLowerCase()
    .optional(),
  auth: z.enum(["required", "optional", "none"]).default("required"),
  issuers: z.array(nonEmpty).min(1).optional(),
  scopes: z.array(scopeName).default([]),
  roles: z.array(roleReference).default([]),
  claims: claimRules.default({}),
  revocation: z.enum(["bounded", "strict"]).default("bounded"),
  one_time: z.boolean().default(false),
  proof: z.enum(["optional", "required"]).default("optional"),
  sign_in: z.boolean().default(false),
  rate_limit: bindingName.optional(),
  origin: origin.optional(),
  strip_prefix: z.union([z.boolean(), plainPath]).optional(),
  mode: mode.optional(),
  token_from: tokenFrom.optional(),
});

const trustedIssuer = z.strictObject({
  name: shortName,
  issuer: nonEmpty,
  audience: oneOrMore(nonEmpty),
  tenants: z.array(nonEmpty).min(1).optional(),
  jwks_url: secureUrl.optional(),
  jwks: z.union([z.record(z.string(), z.unknown()), nonEmpty]).optional(),
  secret: bindingName.optional(),
  algorithms: z
    .array(z.enum([...ASYMMETRIC_ALGORITHMS, ...HMAC_ALGORITHMS]))
    .min(1)
    .optional(),
  audience_claim: claimPath.default("aud"),
  scopes_claim: claimPath.optional(),
  roles_claim: claimPath.default("roles"),
  tenant_claim: claimPath.optional(),
  claims: claimRules.default({}),
  cache: duration("1s").prefault("10m"),
  max_stale: duration("0s").prefault("24h"),
});

const role = z.strictObject({
  id: z.union([nonEmpty, z.int()]).optional(),
  name: nonEmpty,
  scopes: z.array(scopeName).default([]),
});

const cors = z.strictObject({
  origins: oneOrMore(
    z
      .string()
      .regex(
        /^(\*|[a-z][a-z\d+.-]*:\/\/[a-z\d.:[\]-]+)$/,
        'must be "*" or an origin such as "https://app.example.com", in lower case with no final slash',
      ),
  ),
  credentials: z.boolean().default(false),
  headers: z.array(headerName).optional(),
  expose: z.array(headerName).default([]),
  max_age: duration("0s").prefault("10m"),
});

/** The one source of the configuration's type, defaults, errors and JSON Schema. Durations parse to milliseconds. */
export const configSchema = z.strictObject({
  $schema: z.string().optional(),
  issuer: issuerUrl,
  origin,
  audience: oneOrMore(nonEmpty).optional(),
  base_path: plainPath.default("/auth"),
  leeway: duration("0s", "1h").prefault("30s"),
  token_from: tokenFrom.default(["header:Authorization"]),
  forward_token: z.boolean().default(true),
  headers: z.record(headerName, claimPath).default({}),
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
  revocation: z
    .strictObject({
      max_staleness: duration("0s", "1h").prefault("5s"),
      outage_grace: duration("0s", "7d").prefault("0s"),
    })
    .prefault({}),
  audit: z.strictObject({ retention: duration("1s").prefault("90d") }).prefault({}),
  cors: cors.optional(),
  routes: z.array(route).default([]),
  trust: z.array(trustedIssuer).default([]),
  roles: z.array(role).default([]),
  providers: providers.default({}),
  mail: mail.optional(),
});

/** The configuration as a user writes it. */
export type GatewayConfig = z.input<typeof configSchema>;
/** The configuration with its defaults filled in. */
export type Config = z.output<typeof configSchema>;
export type RouteConfig = z.output<typeof route>;
export type TrustConfig = z.output<typeof trustedIssuer>;
export type OriginConfig = z.output<typeof origin>;
export type RoleConfig = z.output<typeof role>;
export type CorsConfig = z.output<typeof cors>;

export function routeWithDefaults(written: z.input<typeof route>): RouteConfig {
  return route.parse(written);
}

export function ownAudience(config: Config): string[] {
  return config.audience ?? [config.issuer];
}

/** The public URL of one of the gateway's own routes. */
export function endpointUrl(config: Config, path: string): string {
  return new URL(config.base_path + path, config.issuer).href;
}

export const TENANT_PLACEHOLDER = "{tenantid}";

/** Each `iss` that a trusted issuer's tokens may carry, with the tenant that it stands for. */
export function acceptedIssuers({ issuer, tenants }: TrustConfig): { iss: string; tenant?: string }[] {
  return (
    tenants?.map((tenant) => ({ iss: issuer.replaceAll(TENANT_PLACEHOLDER, () => tenant), tenant })) ?? [
      { iss: issuer },
    ]
  );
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
