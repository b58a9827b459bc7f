import * as z from "zod";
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
  url: secureUrl.optional(),
  prefix: nonEmpty.optional(),
  cache: duration("0s", "1h").prefault("60s"),
  require_type: z.boolean().default(true),
});

export const trustedIssuer = z
  .strictObject({
    name: shortName,
    issuer: z.union([nonEmpty, notAskedFor], "must be the tokens' iss, or false where they have none"),
    audience: z.union([oneOrMore(nonEmpty), notAskedFor], "must be one value, a list, or false for any"),
    require_exp: z.boolean().default(true),
    lifetime: duration("1s").optional(),
    tenants: z.array(nonEmpty).min(1).optional(),
    jwks_url: secureUrl.optional(),
    jwks: z.union([z.record(z.string(), z.unknown()), nonEmpty]).optional(),
    public_key: oneOrMore(nonEmpty).optional(),
    secret: oneOrMore(bindingName).optional(),
    secret_encoding: z.enum(["utf8", "base64"]).default("utf8"),
    introspection: introspection.optional(),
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
    ...trustEventKeys,
  })
  .transform((entry) => ({
    ...entry,
    /** Where tokens have no `iss`, the entry's name stands for it: to the origin, in rules and in revocations. */
    issuer: entry.issuer || entry.name,
    hasIss: entry.issuer !== false,
  }));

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
