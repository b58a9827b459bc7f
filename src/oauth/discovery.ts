import * as z from "zod/mini";
import { DEVICE_CODE, GRANT_TYPES } from "../apps/apps.ts";
import { AUTH_METHODS } from "../apps/outside.ts";
import { ASYMMETRIC_ALGORITHMS } from "../base/algorithms.ts";
import type { Call } from "../base/call.ts";
import { SECOND, toSeconds } from "../base/clock.ts";
import { Refusal } from "../base/errors.ts";
import { type Resource, resourcesOf } from "../config/resources.ts";
import { type Config, endpointUrl, wellKnownPaths } from "../config/schema.ts";
import { type Endpoint, type Exchange, endpoint } from "../http/endpoint.ts";
import { toJwk } from "../keys/public-keys.ts";
import { keySetCaching } from "../keys/ring.ts";
import { PROFILE_FIELDS } from "../people/profile.ts";
import { RESPONSE_MODES } from "./authorization-request.ts";
import { offersDeviceFlow } from "./device.ts";
import { OPENID_SCOPES } from "./person-grant.ts";

const PROVING_METHODS = AUTH_METHODS.filter((method) => method !== "none");

function cacheable(document: object, config: Config): Response {
  const maxAge = toSeconds(keySetCaching(config.keys.rotate_every));
  return Response.json(document, { headers: { "cache-control": `public, max-age=${maxAge}` } });
}

/** After `keys.algorithm` is changed, the active key signs on with the old one until it is rotated. */
async function idTokenAlgorithms({ services, call }: Exchange): Promise<string[]> {
  // The rest of the document holds without the keyring.
  const keys = await services.ownKeys.current(call.background).catch(() => []);
  const inUse = keys.flatMap(({ published }) => published?.alg ?? []);
  return [...new Set([services.config.keys.algorithm, ...inUse, "RS256"])];
}

/** RFC 8414, and OpenID Connect Discovery. */
function metadata(config: Config, keySetPath: string, algorithms: string[]): object {
  const { clients } = config;
  const hasDevices = offersDeviceFlow(config);
  return {
    issuer: config.issuer,
    jwks_uri: new URL(keySetPath, config.issuer).href,
    authorization_endpoint: endpointUrl(config, "/authorize"),
    userinfo_endpoint: endpointUrl(config, "/userinfo"),
    end_session_endpoint: endpointUrl(config, "/logout"),
    token_endpoint: endpointUrl(config, "/token"),
    revocation_endpoint: endpointUrl(config, "/revoke"),
    introspection_endpoint: endpointUrl(config, "/introspect"),
    registration_endpoint: clients?.registration ? endpointUrl(config, "/register") : undefined,
    device_authorization_endpoint: hasDevices ? endpointUrl(config, "/device_authorization") : undefined,
    client_id_metadata_document_supported: clients?.metadata_documents || undefined,
    grant_types_supported: GRANT_TYPES.filter((type) => hasDevices || type !== DEVICE_CODE),
    response_types_supported: ["code"],
    response_modes_supported: RESPONSE_MODES,
    code_challenge_methods_supported: ["S256"],
    authorization_response_iss_parameter_supported: true,
    request_uri_parameter_supported: false,
    subject_types_supported: ["public"],
    scopes_supported: [...new Set([...OPENID_SCOPES, ...Object.keys(clients?.scopes ?? {})])],
    claims_supported: ["sub", "sid", "auth_time", "roles", "email", "email_verified", ...PROFILE_FIELDS],
    id_token_signing_alg_values_supported: algorithms,
    token_endpoint_auth_methods_supported: AUTH_METHODS,
    token_endpoint_auth_signing_alg_values_supported: ASYMMETRIC_ALGORITHMS,
    revocation_endpoint_auth_methods_supported: AUTH_METHODS,
    revocation_endpoint_auth_signing_alg_values_supported: ASYMMETRIC_ALGORITHMS,
    introspection_endpoint_auth_methods_supported: PROVING_METHODS,
    introspection_endpoint_auth_signing_alg_values_supported: ASYMMETRIC_ALGORITHMS,
    backchannel_logout_supported: true,
    backchannel_logout_session_supported: true,
    dpop_signing_alg_values_supported: ASYMMETRIC_ALGORITHMS,
  };
}

/** Resources on different hosts can share a path. A request to a host that has none of them means the issuer's. */
function resourceMetadata(config: Config, resources: Resource[], call: Call): object {
  const on = (host: string): Resource | undefined =>
    resources.find(({ url }) => new URL(url).hostname === host);
  const resource = on(call.host) ?? on(new URL(config.issuer).hostname);
  if (!resource) throw new Refusal("not_found", "This host has no such resource.");
  return {
    resource: resource.url,
    resource_name: resource.name,
    authorization_servers: resource.authorization_servers,
    scopes_supported: resource.scopes.length > 0 ? resource.scopes : undefined,
    bearer_methods_supported: ["header"],
    dpop_signing_alg_values_supported: ASYMMETRIC_ALGORITHMS,
  };
}

export function discoveryEndpoints(config: Config): Endpoint[] {
  const { keySet, discovery } = wellKnownPaths(config);
  const open = { method: "GET", atRoot: true, isCrossOrigin: true } as const;
  return [
    endpoint({
      ...open,
      path: keySet,
      summary: "Publish the next, the active and the retired public keys",
      answer: z.object({ keys: z.array(z.record(z.string(), z.string())) }),
      async handle({ services, call }) {
        // So that a revoked key leaves the set as soon as its tokens are refused.
        const maxAge = Math.max(config.revocation.max_staleness, SECOND);
        const keys = await services.ownKeys.recent(maxAge, call.background);
        return cacheable(
          { keys: keys.flatMap(({ published }) => (published ? [toJwk(published)] : [])) },
          config,
        );
      },
    }),
    ...discovery.map((path) =>
      endpoint({
        ...open,
        path,
        summary: "Describe the gateway as an authorization server",
        answer: z.looseObject({ issuer: z.string(), jwks_uri: z.string(), token_endpoint: z.string() }),
        handle: async (exchange) =>
          cacheable(metadata(config, keySet, await idTokenAlgorithms(exchange)), config),
      }),
    ),
    ...Array.from(
      Map.groupBy(resourcesOf(config), ({ metadataPath }) => decodeURI(metadataPath)),
      ([path, resources]) =>
        endpoint({
          ...open,
          path,
          summary: "Describe a protected resource (RFC 9728)",
          answer: z.looseObject({ resource: z.string(), authorization_servers: z.array(z.string()) }),
          handle: async ({ call }) => cacheable(resourceMetadata(config, resources, call), config),
        }),
    ),
  ];
}
