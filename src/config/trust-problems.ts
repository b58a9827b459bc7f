import { HMAC_ALGORITHMS } from "../base/algorithms.ts";
import { type Problems, repeats } from "./problems.ts";
import { parameterNamedBy } from "./route-pattern.ts";
import type { Config } from "./schema.ts";
import { acceptedIssuers, TENANT_PLACEHOLDER, type TrustConfig } from "./trust.ts";
import { isSecureUrl } from "./values.ts";

function* issuerProblems(trust: TrustConfig): Problems {
  const sources = [trust.jwks_url, trust.jwks, trust.secret].filter((source) => source !== undefined);
  if (sources.length > 1) yield "jwks_url: give only one of jwks_url, jwks and secret";
  if (sources.length === 0 && !isSecureUrl(trust.issuer)) {
    yield "issuer: must be an https URL for discovery; otherwise give jwks_url, jwks or secret";
  }
  if (trust.issuer.includes(TENANT_PLACEHOLDER) !== (trust.tenants !== undefined)) {
    yield `tenants: is needed when, and only when, the issuer holds ${TENANT_PLACEHOLDER}`;
  }
  for (const [index, algorithm] of trust.algorithms?.entries() ?? []) {
    if (HMAC_ALGORITHMS.some((name) => name === algorithm) !== (trust.secret !== undefined)) {
      yield `algorithms[${index}]: a secret goes with the HMAC algorithms, and a key set with the others`;
    }
  }
  for (const [claim, values] of Object.entries(trust.claims)) {
    if (values.some(parameterNamedBy)) yield `claims.${claim}: only a route has path parameters`;
  }
}

export function* trustProblems(config: Config): Problems {
  const { trust } = config;
  for (const [index, issuer] of trust.entries()) {
    for (const problem of issuerProblems(issuer)) yield `trust[${index}].${problem}`;
  }
  yield* repeats(
    trust.map(({ name }) => [name]),
    (index) => `trust[${index}].name`,
    ["self"],
  );
  const issuerUrls = trust.map((issuer) => acceptedIssuers(issuer).map(({ iss }) => iss));
  yield* repeats(issuerUrls, (index) => `trust[${index}].issuer`, [config.issuer]);
}
