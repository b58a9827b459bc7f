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

export const trustedIssuer = z.strictObject({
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
  ...trustEventKeys,
});

export type TrustConfig = z.output<typeof trustedIssuer>;

export const TENANT_PLACEHOLDER = "{tenantid}";

/** Each `iss` that a trusted issuer's tokens may carry, with the tenant that it stands for. */
export function acceptedIssuers({ issuer, tenants }: TrustConfig): { iss: string; tenant?: string }[] {
  return (
    tenants?.map((tenant) => ({ iss: issuer.replaceAll(TENANT_PLACEHOLDER, () => tenant), tenant })) ?? [
      { iss: issuer },
    ]
  );
}
