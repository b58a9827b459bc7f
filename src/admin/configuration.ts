import * as z from "zod/mini";
import { DAY, HOUR, MINUTE, SECOND } from "../base/clock.ts";
import { type RouteConfig, routeWithDefaults } from "../config/routes.ts";
import { type Config, ownAudience } from "../config/schema.ts";
import type { TrustConfig } from "../config/trust.ts";
import { type Endpoint, endpoint } from "../http/endpoint.ts";
import { originName } from "../traffic/outcome.ts";

// Every value here is picked by name. A key that is added to the configuration stays hidden until it is listed,
// and what may hold a secret in the clear (an origin's headers, a provider's parameters, a key set) never is.

const terms = z.record(z.string(), z.string());
const describedRoute = z.object({
  name: z.string(),
  path: z.string(),
  methods: z.optional(z.array(z.string())),
  host: z.optional(z.string()),
  auth: z.string(),
  mode: z.string(),
  origin: z.string(),
  needs: terms,
});

type Term = string | boolean | string[] | undefined;

/** As text, and without what is not set. */
function termsOf(values: Record<string, Term>): Record<string, string> {
  const texts = Object.entries(values).map(([key, value]) => [key, [value ?? []].flat().join(", ")]);
  return Object.fromEntries(texts.filter(([, text]) => text));
}

const UNITS = [
  ["d", DAY],
  ["h", HOUR],
  ["m", MINUTE],
  ["s", SECOND],
] as const;

function durationText(milliseconds: number): string {
  const [unit, size] = UNITS.find(([, size]) => milliseconds % size === 0) ?? ["ms", 1];
  return milliseconds === 0 ? "0s" : `${milliseconds / size}${unit}`;
}

function describeRoute(route: RouteConfig, name: string, config: Config): z.infer<typeof describedRoute> {
  const { path, methods, host, auth, issuers, scopes, any_scope, roles, claims, require, rate_limit } = route;
  const needs = termsOf({
    issuers,
    scopes,
    any_scope,
    roles,
    claims: Object.entries(claims).map(([claim, values]) => `${claim} = ${values.join(" or ")}`),
    require,
    rate_limit,
    choose: route.choose.map(
      ({ when, origin, rate_limit }) => `${origin ? originName(origin) : rate_limit} when ${when}`,
    ),
    revocation: route.revocation === "strict" ? "strict" : undefined,
    proof: route.proof === "required" ? "required" : undefined,
    one_time: route.one_time || undefined,
    sign_in: route.sign_in || undefined,
    resource: Boolean(route.resource) || undefined,
    cache: route.cache || undefined,
    token_from: route.token_from,
    end_connections: route.end_connections,
  });
  const origin = originName(route.origin ?? config.origin);
  return { name, path, methods, host, auth, mode: route.mode ?? config.mode, origin, needs };
}

/** The routes under the names that logs and counts give them, and last the one that takes all else. */
export function routesOf(config: Config): z.infer<typeof describedRoute>[] {
  const routes = config.routes.map((route) => describeRoute(route, route.path, config));
  const isCovered = routes.some(({ path, methods, host }) => path === "/*" && !methods && !host);
  return isCovered
    ? routes
    : [...routes, describeRoute(routeWithDefaults({ path: "/*" }), "default", config)];
}

function keySourceOf(trust: TrustConfig): string {
  if (trust.secret) return "a shared secret";
  if (trust.jwks || trust.public_key) return "in the configuration";
  // An issuer may take a credential in its key set's query.
  if (trust.jwks_url) return trust.jwks_url.replace(/\?.*/, "");
  return "by discovery";
}

function settingsOf(config: Config): Record<string, string> {
  const { keys, tokens, revocation } = config;
  const durations = {
    leeway: config.leeway,
    "tokens.ttl": tokens.ttl,
    "tokens.max_ttl": tokens.max_ttl,
    "tokens.refresh_ttl": tokens.refresh_ttl,
    "keys.rotate_every": keys.rotate_every,
    "revocation.max_staleness": revocation.max_staleness,
    "revocation.outage_grace": revocation.outage_grace,
    "revocation.lease": revocation.lease,
    "audit.retention": config.audit.retention,
  };
  return termsOf({
    mode: config.mode,
    base_path: config.base_path,
    token_from: config.token_from,
    forward_token: config.forward_token,
    require_https: config.require_https,
    forward_auth: config.forward_auth,
    "cors.origins": config.cors?.origins,
    access_log: config.access_log,
    "traffic.counts": config.traffic.counts,
    "traffic.samples": config.traffic.samples,
    "revocation.end_connections": revocation.end_connections,
    ...Object.fromEntries(Object.entries(durations).map(([key, value]) => [key, durationText(value)])),
  });
}

export const configurationEndpoint: Endpoint = endpoint({
  method: "GET",
  path: "/admin/configuration",
  summary: "Show the routes, issuers and modes in force, with no secrets",
  admin: "read",
  answer: z.object({
    issuer: z.string(),
    mode: z.string(),
    routes: z.array(describedRoute),
    issuers: z.array(
      z.object({
        name: z.string(),
        issuer: z.nullable(z.string()),
        audience: z.nullable(z.array(z.string())),
        keys: z.string(),
      }),
    ),
    providers: z.array(z.object({ name: z.string(), type: z.string() })),
    settings: terms,
  }),
  handle: async ({ services: { config } }) => ({
    issuer: config.issuer,
    mode: config.mode,
    routes: routesOf(config),
    issuers: [
      {
        name: "self",
        issuer: config.issuer,
        audience: ownAudience(config),
        keys: `its own, ${config.keys.algorithm}`,
      },
      ...config.trust.map((trust) => ({
        name: trust.name,
        issuer: trust.hasIss ? trust.issuer : null,
        audience: trust.audience || null,
        keys: keySourceOf(trust) + (trust.introspection ? "; opaque tokens by introspection" : ""),
      })),
    ],
    providers: Object.entries(config.providers).map(([name, { type }]) => ({ name, type })),
    settings: settingsOf(config),
  }),
});
