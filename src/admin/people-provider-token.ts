import * as z from "zod/mini";
import { MINUTE, timestamp } from "../base/clock.ts";
import { Refusal } from "../base/errors.ts";
import { type Endpoint, type Exchange, endpoint } from "../http/endpoint.ts";
import { timeText } from "../http/fields.ts";
import { type Credentials, identitiesOf, type LinkedIdentity } from "../people/identities.ts";
import { renewCredentials } from "../signin/providers/credentials.ts";
import { withSpaces } from "../signin/providers/github.ts";
import type { Provider } from "../signin/providers/providers.ts";
import { isRefusal } from "../signin/providers/strategy.ts";
import { namedPerson } from "./people.ts";

/** A token with less life left is refreshed, so that the caller has time to use it. */
const MARGIN = MINUTE;

function lasts(credentials: Credentials | undefined, until: number): credentials is Credentials {
  return credentials !== undefined && (credentials.expires_at ?? Infinity) > until;
}

async function liveCredentials(
  exchange: Exchange,
  provider: Provider,
  known: LinkedIdentity,
): Promise<Credentials> {
  const { clock } = exchange.services;
  const { identity, failure } = await renewCredentials(exchange, provider, known, ({ credentials }) =>
    lasts(credentials, clock.now() + MARGIN),
  );
  if (lasts(identity.credentials, failure ? clock.now() : -Infinity)) return identity.credentials;
  const reason = `provider ${provider.name}: ${failure?.reason ?? failure?.failure}`;
  if (!failure || isRefusal(failure)) {
    throw new Refusal(
      "conflict",
      "The provider's token has run out and cannot be refreshed. The person must sign in with it again.",
      { reason },
    );
  }
  const code = failure.failure === "unavailable" ? "provider_unavailable" : "provider_failed";
  throw new Refusal(code, "The provider did not refresh its token. The log says why.", { reason });
}

export function providerTokenEndpoint(providers: Provider[]): Endpoint {
  return endpoint({
    method: "GET",
    path: "/admin/people/:id/providers/:name/token",
    summary: "Give a provider's access token for a person, refreshed if need be",
    admin: "admin",
    answer: z.object({
      access_token: z.string(),
      token_type: z.string(),
      scope: z.optional(z.string()),
      expires_at: z.nullable(timeText),
    }),
    async handle(exchange) {
      const { services, param, audit } = exchange;
      const { id, status } = await namedPerson(exchange);
      const provider = providers.find(({ name }) => name === param("name"));
      const identity = (await identitiesOf(exchange, [id])).find(
        (linked) => linked.provider === provider?.name && linked.credentials,
      );
      if (!provider || !identity?.credentials)
        throw new Refusal("not_found", "That provider has given no token for this person.");
      if (status !== "active") throw new Refusal("conflict", "The person is suspended.");
      const { access_token, scope, expires_at } = await liveCredentials(exchange, provider, identity);
      await services.db.run(
        audit({ action: "person.provider_token_read", target: id, details: { provider: provider.name } }),
      );
      // Tokens that are stored already can hold GitHub's own spelling.
      const spaced = provider.settings.type === "github" ? scope && withSpaces(scope) : scope;
      return { access_token, token_type: "Bearer", scope: spaced, expires_at: timestamp(expires_at) };
    },
  });
}
