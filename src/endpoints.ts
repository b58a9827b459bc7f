import { appEndpoints } from "./admin/apps.ts";
import { auditEndpoints } from "./admin/audit.ts";
import { explainEndpoints } from "./admin/explain.ts";
import { keyEndpoints } from "./admin/keys.ts";
import { lookupEndpoint } from "./admin/lookup.ts";
import { peopleEndpoints } from "./admin/people.ts";
import { providerTokenEndpoint } from "./admin/people-provider-token.ts";
import { peopleRoleEndpoints } from "./admin/people-roles.ts";
import { revocationEndpoints } from "./admin/revocations.ts";
import { roleEndpoints } from "./admin/roles.ts";
import { tokenEndpoints } from "./admin/tokens.ts";
import { vaultEndpoints } from "./admin/vault.ts";
import { whoamiEndpoint } from "./admin/whoami.ts";
import type { Config } from "./config/schema.ts";
import { consoleEndpoint } from "./console/endpoint.ts";
import type { Endpoint } from "./http/endpoint.ts";
import { healthEndpoint } from "./http/health.ts";
import { withOpenApi } from "./http/openapi.ts";
import { authorizationEndpoints } from "./oauth/authorize.ts";
import { discoveryEndpoints } from "./oauth/discovery.ts";
import { introspectionEndpoint } from "./oauth/introspect.ts";
import { logoutEndpoints } from "./oauth/logout.ts";
import { revocationEndpoint } from "./oauth/revoke.ts";
import { tokenEndpoint } from "./oauth/token.ts";
import { userinfoEndpoints } from "./oauth/userinfo.ts";
import { personalDetailsEndpoints } from "./signin/account/personal-details.ts";
import { signInEndpoints } from "./signin/endpoints.ts";
import { loadProviders } from "./signin/providers/providers.ts";
import type { Strategies } from "./signin/providers/strategy.ts";

/** Every route that the gateway answers itself. */
export function allEndpoints(config: Config, strategies: Strategies = {}): Endpoint[] {
  const providers = loadProviders(config, strategies);
  return withOpenApi([
    healthEndpoint(),
    ...discoveryEndpoints(config),
    tokenEndpoint,
    revocationEndpoint,
    introspectionEndpoint,
    ...authorizationEndpoints(config),
    ...userinfoEndpoints,
    ...logoutEndpoints(config),
    ...personalDetailsEndpoints,
    ...signInEndpoints(config, providers),
    whoamiEndpoint,
    ...tokenEndpoints,
    lookupEndpoint,
    ...revocationEndpoints,
    ...keyEndpoints,
    ...explainEndpoints,
    ...appEndpoints,
    ...peopleEndpoints,
    ...peopleRoleEndpoints,
    providerTokenEndpoint(providers),
    ...roleEndpoints,
    ...auditEndpoints,
    ...vaultEndpoints,
    consoleEndpoint,
  ]);
}
