import { HMAC_ALGORITHMS } from "../base/algorithms.ts";
import { type Problems, repeats } from "./problems.ts";
import { parameterNamedBy } from "./route-pattern.ts";
import type { Config } from "./schema.ts";
import { acceptedIssuers, forTenant, keySourcesOf, TENANT_PLACEHOLDER, type TrustConfig } from "./trust.ts";
import { isSecureUrl } from "./values.ts";

function* keyProblems(trust: TrustConfig): Problems {
  const [source, second] = keySourcesOf(trust);
  if (second) yield `${source}: give only one of jwks_url, jwks, public_key and secret`;
  if (!source && !trust.introspection && !isSecureUrl(trust.issuer)) {
    yield "issuer: must be an https URL for discovery; otherwise give jwks_url, jwks, public_key or secret";
  }
  if (trust.secret_encoding !== "utf8" && !trust.secret) yield "secret_encoding: needs a secret";
  for (const [index, algorithm] of trust.algorithms?.entries() ?? []) {
    if (HMAC_ALGORITHMS.some((name) => name === algorithm) !== (trust.secret !== undefined)) {
      yield `algorithms[${index}]: a secret goes with the HMAC algorithms, and a key set with the others`;
    }
  }
}

function* tenantProblems({ issuer, jwks_url = "", tenants, hasIss }: TrustConfig): Problems {
  if ((issuer + jwks_url).includes(TENANT_PLACEHOLDER) !== (tenants !== undefined)) {
    yield `tenants: is needed when, and only when, the issuer or jwks_url holds ${TENANT_PLACEHOLDER}`;
  }
  if (tenants && !hasIss) yield "tenants: does not go with issuer = false";
  for (const [index, tenant] of tenants?.entries() ?? []) {
    if (jwks_url && !isSecureUrl(forTenant(jwks_url, tenant)))
      yield `tenants[${index}]: cannot stand in jwks_url`;
  }
}

function* introspectionProblems(trust: TrustConfig, earlier: TrustConfig[]): Problems {
  if (!trust.introspection) return;
  const { url, prefix } = trust.introspection;
  if (trust.tenants) yield "introspection: does not go with tenants, since an opaque token names none";
  if (!url && !isSecureUrl(trust.issuer))
    yield "introspection.url: is needed where the issuer is no https URL";
  if (prefix && /gatehouse_/i.test(prefix)) yield "introspection.prefix: is that of the gateway's own tokens";
  const rival = earlier.findIndex(({ introspection: other }) => {
    if (!other || !prefix || !other.prefix) return other !== undefined && other.prefix === prefix;
    return prefix.startsWith(other.prefix) || other.prefix.startsWith(prefix);
  });
  if (rival !== -1) {
    yield `introspection.prefix: must tell this issuer's tokens from those of trust[${rival}], so that neither is shown the other's`;
  }
}

function* entryProblems(trust: TrustConfig, earlier: TrustConfig[]): Problems {
  yield* keyProblems(trust);
  yield* tenantProblems(trust);
  yield* introspectionProblems(trust, earlier);
  if (trust.audience === false && trust.audience_claim !== "aud")
    yield "audience_claim: is not read, since audience = false";
  for (const [claim, values] of Object.entries(trust.claims)) {
    if (values.some(parameterNamedBy)) yield `claims.${claim}: only a route has path parameters`;
  }
}

export function* trustProblems(config: Config): Problems {
  const { trust } = config;
  for (const [index, entry] of trust.entries()) {
    for (const problem of entryProblems(entry, trust.slice(0, index))) yield `trust[${index}].${problem}`;
  }
  yield* repeats(
    trust.map(({ name }) => [name]),
    (index) => `trust[${index}].name`,
    ["self"],
  );
  const issuerUrls = trust.map((issuer) => acceptedIssuers(issuer).map(({ iss }) => iss));
  const key = (index: number): string =>
    trust[index]?.hasIss ? "issuer" : "name (which stands for its iss)";
  yield* repeats(issuerUrls, (index) => `trust[${index}].${key(index)}`, [config.issuer]);
}
