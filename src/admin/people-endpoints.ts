import type { Config } from "../config/schema.ts";
import type { Endpoint } from "../http/endpoint.ts";
import { personalDetailsEndpoints } from "../signin/account/personal-details.ts";
import type { Provider } from "../signin/providers/providers.ts";
import { peopleEndpoints } from "./people.ts";
import { personCreationEndpoint } from "./people-creation.ts";
import { peopleIdentityEndpoints } from "./people-identities.ts";
import { providerTokenEndpoint } from "./people-provider-token.ts";
import { peopleRoleEndpoints } from "./people-roles.ts";
import { roleEndpoints } from "./roles.ts";

/** The JSON routes about people: a person's own, and the admin's. */
export function peopleApiEndpoints(config: Config, providers: Provider[]): Endpoint[] {
  return [
    ...personalDetailsEndpoints(config),
    personCreationEndpoint,
    ...peopleEndpoints,
    ...peopleIdentityEndpoints,
    ...peopleRoleEndpoints,
    providerTokenEndpoint(providers),
    ...roleEndpoints,
  ];
}
