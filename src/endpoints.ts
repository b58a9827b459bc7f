import { appEndpoints } from "./admin/apps.ts";
import { auditEndpoints } from "./admin/audit.ts";
import { explainEndpoints } from "./admin/explain.ts";
import { keyEndpoints } from "./admin/keys.ts";
import { lookupEndpoint } from "./admin/lookup.ts";
import { peopleApiEndpoints } from "./admin/people-endpoints.ts";
import { relayEndpoints } from "./admin/relays.ts";
import { revocationEndpoints } from "./admin/revocations.ts";
import { revokingEndpoints } from "./admin/revoking.ts";
import { monitoringEndpoints } from "./admin/status-endpoints.ts";
import { tokenEndpoints } from "./admin/tokens.ts";
import { vaultEndpoints } from "./admin/vault.ts";
import { whoamiEndpoint } from "./admin/whoami.ts";
import type { Config } from "./config/schema.ts";
import { eventEndpoints } from "./events/endpoints.ts";
import type { Endpoint } from "./http/endpoint.ts";
import { healthEndpoint } from "./http/health.ts";
import { withOpenApi } from "./http/openapi.ts";
import { oauthEndpoints } from "./oauth/endpoints.ts";
import { signInEndpoints } from "./signin/endpoints.ts";
import { loadProviders } from "./signin/providers/providers.ts";
import type { Strategies } from "./signin/providers/strategy.ts";

/** Every route that the gateway answers itself. */
export function allEndpoints(config: Config, strategies: Strategies = {}): Endpoint[] {
  const providers = loadProviders(config, strategies);
  return withOpenApi([
    healthEndpoint(),
    ...oauthEndpoints(config),
    ...signInEndpoints(config, providers),
    ...eventEndpoints(),
    whoamiEndpoint,
    ...tokenEndpoints,
    lookupEndpoint,
    ...revokingEndpoints,
    ...revocationEndpoints,
    ...relayEndpoints,
    ...keyEndpoints,
    ...explainEndpoints,
    ...appEndpoints,
    ...peopleApiEndpoints(config, providers),
    ...auditEndpoints,
    ...vaultEndpoints,
    ...monitoringEndpoints(config),
  ]);
}
