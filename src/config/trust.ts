import * as z from "zod/mini";
import { ASYMMETRIC_ALGORITHMS, HMAC_ALGORITHMS } from "../base/algorithms.ts";
import { trustEventKeys } from "./events.ts";
import {
  bindingName,
  claimPath,
  claimRules,
  duration,
  nonEmpty,
  oneOrMore,
  secureUrl,
  shortName,
} from "./values.ts";

const notAskedFor = z.literal(false);

const introspection = z.strictObject({
  client_id: nonEmpty,
  client_secret: bindingName,
  url: z.optional(secureUrl),
  prefix: z.optional(nonEmpty),
  cache: z.prefault(duration("0s", "1h"), "60s"),
  require_type: z._default(z.boolean(), true),
});

export const trustedIssuer = z.pipe(
  z.strictObject({
    name: shortName,
    issuer: z.union([nonEmpty, notAskedFor], "must be the tokens' iss, or false where they have none"),
    audience: z.union([oneOrMore(nonEmpty), notAskedFor], "must be one value, a list, or false for any"),
    require_exp: z._default(z.boolean(), true),
    lifetime: z.optional(duration("1s")),
    tenants: z.optional(z.array(nonEmpty).check(z.minLength(1))),
    jwks_url: z.optional(secureUrl),
    jwks: z.optional(z.union([z.record(z.string(), z.unknown()), nonEmpty])),
    public_key: z.optional(oneOrMore(nonEmpty)),
    secret: z.optional(oneOrMore(bindingName)),
    secret_encoding: z._default(z.enum(["utf8", "base64"]), "utf8"),
    introspection: z.optional(introspection),
    algorithms: z.optional(
      z.array(z.enum([...ASYMMETRIC_ALGORITHMS, ...HMAC_ALGORITHMS])).check(z.minLength(1)),
    ),
    audience_claim: z._default(claimPath, "aud"),
    scopes_claim: z.optional(claimPath),
    roles_claim: z._default(claimPath, "roles"),
    tenant_claim: z.optional(claimPath),
    claims: z._default(claimRules, {}),
    cache: z.prefault(duration("1s"), "10m"),
    max_stale: z.prefault(duration("0s"), "24h"),
    ...trustEventKeys,
  }),
  z.transform((entry) => ({
    ...entry,
    /** Where tokens have no `iss`, the entry's name stands for it: to the origin, in rules and in revocations. */
    issuer: entry.issuer || entry.name,
    hasIss: entry.issuer !== false,
  })),
);

export type TrustConfig = z.output<typeof trustedIssuer>;
export type IntrospectionConfig = z.output<typeof introspection>;

export const TENANT_PLACEHOLDER = "{tenantid}";

export function forTenant(template: string, tenant: string | undefined): string {
  return tenant === undefined ? template : template.replaceAll(TENANT_PLACEHOLDER, () => tenant);
}

/** Each `iss` that a trusted issuer's tokens may carry, with the tenant that it stands for. */
export function acceptedIssuers({ issuer, tenants }: TrustConfig): { iss: string; tenant?: string }[] {
  return tenants?.map((tenant) => ({ iss: forTenant(issuer, tenant), tenant })) ?? [{ iss: issuer }];
}

/** The keys of an entry that say where its signing keys are. With none of them, they are discovered. */
export function keySourcesOf(trust: TrustConfig): string[] {
  return (["jwks_url", "jwks", "public_key", "secret"] as const).filter((key) => trust[key] !== undefined);
}

/** An HMAC key's bytes, or `undefined` where the text is not in that encoding. */
export function secretBytes(text: string, encoding: TrustConfig["secret_encoding"]): Uint8Array | undefined {
  if (encoding === "utf8") return new TextEncoder().encode(text);
  try {
    const binary = atob(text.replaceAll("-", "+").replaceAll("_", "/"));
    return Uint8Array.from(binary, (byte) => byte.charCodeAt(0));
  } catch {
    return undefined;
  }
}
