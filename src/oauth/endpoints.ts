import type { Config } from "../config/schema.ts";
import type { Endpoint } from "../http/endpoint.ts";
import { authorizationEndpoints } from "./authorize.ts";
import { deviceEndpoints } from "./device.ts";
import { discoveryEndpoints } from "./discovery.ts";
import { introspectionEndpoint } from "./introspect.ts";
import { logoutEndpoints } from "./logout.ts";
import { registrationEndpoint } from "./register.ts";
import { revocationEndpoint } from "./revoke.ts";
import { tokenEndpoint } from "./token.ts";
import { userinfoEndpoints } from "./userinfo.ts";

/** What apps call: OAuth and OpenID Connect. */
export function oauthEndpoints(config: Config): Endpoint[] {
  return [
    ...discoveryEndpoints(config),
    tokenEndpoint,
    revocationEndpoint,
    introspectionEndpoint,
    ...authorizationEndpoints(config),
    ...deviceEndpoints(config),
    ...(config.clients?.registration ? [registrationEndpoint(config.clients)] : []),
    ...userinfoEndpoints,
    ...logoutEndpoints(config),
  ];
}
