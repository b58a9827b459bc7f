import * as z from "zod/mini";
import { dropSurplusApps, insertApp, NO_SECRET, newApp, newSecret } from "../apps/apps.ts";
import {
  clientMetadata,
  hasAllowedRedirects,
  LARGEST_METADATA,
  readClientMetadata,
  UNUSED_LIFE,
} from "../apps/outside.ts";
import type { Call } from "../base/call.ts";
import { toSeconds } from "../base/clock.ts";
import type { Refusal } from "../base/errors.ts";
import type { ClientsConfig } from "../config/clients.ts";
import { type Endpoint, endpoint } from "../http/endpoint.ts";
import { directoryOf } from "./directory.ts";
import { OAuthError, refuseAsOAuth } from "./errors.ts";

/** RFC 7591, section 3.2.2, has names of its own for what is wrong with a request. */
function refuseRegistration(refusal: Refusal, call: Call, route: string): Response {
  if (refusal.code !== "request_invalid" || refusal instanceof OAuthError)
    return refuseAsOAuth(refusal, call, route);
  const error = refusal.message.startsWith("redirect_uris")
    ? "invalid_redirect_uri"
    : "invalid_client_metadata";
  return refuseAsOAuth(new OAuthError(error, refusal.message, refusal.facts.reason), call, route);
}

/** It leaves no audit record, since strangers could fill the trail. A person's consent leaves one. */
export function registrationEndpoint(clients: ClientsConfig): Endpoint {
  return endpoint({
    method: "POST",
    path: "/register",
    summary: "Register an outside app (RFC 7591)",
    body: clientMetadata,
    largestBody: LARGEST_METADATA,
    isCrossOrigin: true,
    statuses: [201],
    answer: z.looseObject({ client_id: z.string(), client_secret: z.optional(z.string()) }),
    refuse: refuseRegistration,
    async handle({ services, floods, call, body }) {
      const { config, clock, db } = services;
      const described = await readClientMetadata(config, body, "client_secret_basic");
      if (typeof described === "string") throw new OAuthError("invalid_client_metadata", described);
      const { settings, method } = described;
      if (!hasAllowedRedirects(clients, settings.redirect_uris))
        throw new OAuthError(
          "invalid_redirect_uri",
          "redirect_uris: names a host that this gateway does not allow",
        );
      await floods.spend(call, "registration");

      const credentials = method.startsWith("client_secret") ? await newSecret() : undefined;
      const now = clock.now();
      const app = newApp({
        ...settings,
        client_id: await directoryOf(services).newOutsideId(call),
        source: "registration",
        secret_hash: method === "none" ? null : (credentials?.hash ?? NO_SECRET),
        created_at: now,
        sweep_at: now + UNUSED_LIFE,
      });
      await db.batch([insertApp(app), dropSurplusApps()]);
      return {
        client_id: app.client_id,
        client_id_issued_at: toSeconds(now),
        client_secret: credentials?.secret,
        client_secret_expires_at: credentials && 0,
        client_name: app.name,
        redirect_uris: app.redirect_uris,
        token_endpoint_auth_method: method,
        grant_types: app.grant_types,
        response_types: ["code"],
        scope: app.scopes.join(" ") || undefined,
        id_token_signed_response_alg: app.id_token_signed_response_alg,
        jwks: app.jwks ?? undefined,
        jwks_uri: app.jwks_uri ?? undefined,
      };
    },
  });
}
