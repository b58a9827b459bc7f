import * as z from "zod";
import { GRANT_TYPES } from "../apps/apps.ts";
import { ASYMMETRIC_ALGORITHMS, SIGNING_ALGORITHMS } from "../base/algorithms.ts";
import { MINUTE, SECOND, toSeconds } from "../base/clock.ts";
import { type Config, endpointUrl, wellKnownPaths } from "../config/schema.ts";
import { type Endpoint, endpoint } from "../http/endpoint.ts";
import { toJwk } from "../keys/public-keys.ts";
import { PROFILE_FIELDS } from "../people/profile.ts";
import { OPENID_SCOPES } from "./authorize.ts";

const LONGEST_CACHING = 5 * MINUTE;
const SECRET_METHODS = ["client_secret_basic", "client_secret_post"];

/** Well inside a rotation period, so that a verifier has the next key before it is used. */
function cacheable(document: object, config: Config): Response {
  const maxAge = toSeconds(Math.min(LONGEST_CACHING, config.keys.rotate_every / 2));
  return Response.json(document, { headers: { "cache-control": `public, max-age=${maxAge}` } });
}

/** RFC 8414, and OpenID Connect Discovery. */
function metadata(config: Config, keySetPath: string): object {
  return {
    issuer: config.issuer,
    jwks_uri: new URL(keySetPath, config.issuer).href,
    authorization_endpoint: endpointUrl(config, "/authorize"),
    userinfo_endpoint: endpointUrl(config, "/userinfo"),
    end_session_endpoint: endpointUrl(config, "/logout"),
    token_endpoint: endpointUrl(config, "/token"),
    revocation_endpoint: endpointUrl(config, "/revoke"),
    introspection_endpoint: endpointUrl(config, "/introspect"),
    grant_types_supported: GRANT_TYPES,
    response_types_supported: ["code"],
    response_modes_supported: ["query"],
    code_challenge_methods_supported: ["S256"],
    authorization_response_iss_parameter_supported: true,
    request_uri_parameter_supported: false,
    subject_types_supported: ["public"],
    scopes_supported: OPENID_SCOPES,
    claims_supported: ["sub", "sid", "auth_time", "roles", "email", "email_verified", ...PROFILE_FIELDS],
    // After the algorithm is changed, the active key signs on with the old one until it is rotated.
    id_token_signing_alg_values_supported: [...new Set([config.keys.algorithm, ...SIGNING_ALGORITHMS])],
    token_endpoint_auth_methods_supported: [...SECRET_METHODS, "none"],
    revocation_endpoint_auth_methods_supported: [...SECRET_METHODS, "none"],
    introspection_endpoint_auth_methods_supported: SECRET_METHODS,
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
        handle: async () => cacheable(metadata(config, keySet), config),
      }),
    ),
  ];
}
