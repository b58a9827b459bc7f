import * as z from "zod";
import { MINUTE, pause, SECOND, timestamp, within } from "../base/clock.ts";
import { Refusal } from "../base/errors.ts";
import { type Endpoint, type Exchange, endpoint } from "../http/endpoint.ts";
import { timeText } from "../http/fields.ts";
import {
  type Credentials,
  endLease,
  findIdentity,
  identitiesOf,
  type LinkedIdentity,
  leaseIdentity,
} from "../people/identities.ts";
import { type Provider, strategyContext } from "../signin/providers/providers.ts";
import { namedPerson } from "./people.ts";

/** A token with less life left is refreshed, so that the caller has time to use it. */
const MARGIN = MINUTE;
/** Longer than a refresh may take. */
const LEASE = 30 * SECOND;
const REFRESH_PATIENCE = 15 * SECOND;
/** Between tries at the lease. In all they are as long as a refresh may take. */
const WAITS = [50, 100, 200, 400, 800, 1500, 2000, 2000, 4000, 4000, 0];

function lasts(credentials: Credentials | undefined, until: number): credentials is Credentials {
  return credentials !== undefined && (credentials.expires_at ?? Infinity) > until;
}

function mustSignInAgain(reason: string): Refusal {
  return new Refusal(
    "conflict",
    "The provider's token has run out and cannot be refreshed. The person must sign in with it again.",
    { reason },
  );
}

async function refreshUnderLease(
  { services }: Exchange,
  provider: Provider,
  identity: LinkedIdentity,
  lease: string,
): Promise<Credentials> {
  const { db, vault, clock } = services;
  let { credentials } = identity;
  try {
    if (!credentials) throw mustSignInAgain("no credentials are stored");
    if ((credentials.expires_at ?? Infinity) > clock.now() + MARGIN) return credentials;
    const refreshing = provider.strategy.refresh?.({ ...strategyContext(services, provider), credentials });
    const outcome = refreshing
      ? await within(REFRESH_PATIENCE, refreshing)
      : ({ failure: "denied", reason: "its strategy cannot refresh" } as const);
    if (!("failure" in outcome)) {
      const { refresh_token = credentials.refresh_token, scope = credentials.scope } = outcome;
      credentials = { ...outcome, refresh_token, scope };
      return credentials;
    }
    if (lasts(credentials, clock.now())) return credentials;
    const reason = `provider ${provider.name}: ${outcome.reason ?? outcome.failure}`;
    if (outcome.failure === "denied") throw mustSignInAgain(reason);
    const code = outcome.failure === "unavailable" ? "provider_unavailable" : "provider_failed";
    throw new Refusal(code, "The provider did not refresh its token. The log says why.", { reason });
  } finally {
    await endLease(db, vault, { ...identity, credentials }, lease);
  }
}

/** Many providers take each refresh token once, so one request at a time refreshes and the others wait for it. */
async function liveCredentials(
  exchange: Exchange,
  provider: Provider,
  known: LinkedIdentity,
): Promise<Credentials> {
  const { services, call } = exchange;
  let { credentials } = known;
  for (const wait of WAITS) {
    if (lasts(credentials, services.clock.now() + MARGIN)) return credentials;
    const leased = await leaseIdentity(exchange, known.hash, call.id, LEASE);
    if (leased) {
      const work = refreshUnderLease(exchange, provider, leased, call.id);
      // The new refresh token is stored even if the caller hangs up.
      call.background.waitUntil(work.catch(() => undefined));
      return work;
    }
    await pause(wait);
    credentials = (await findIdentity(exchange, known.hash))?.credentials;
  }
  throw new Refusal(
    "provider_unavailable",
    "The token is being refreshed by another request. Try again shortly.",
  );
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
      scope: z.string().optional(),
      expires_at: timeText.nullable(),
    }),
    async handle(exchange) {
      const { services, param, audit } = exchange;
      const { id, status } = await namedPerson(exchange);
      const provider = providers.find(({ name }) => name === param("name"));
      const identity = (await identitiesOf(exchange, [id])).find(
        (linked) => linked.provider === provider?.name,
      );
      if (!provider || !identity?.credentials)
        throw new Refusal("not_found", "That provider has given no token for this person.");
      if (status !== "active") throw new Refusal("conflict", "The person is suspended.");
      const { access_token, scope, expires_at } = await liveCredentials(exchange, provider, identity);
      await services.db.run(
        audit({ action: "person.provider_token_read", target: id, details: { provider: provider.name } }),
      );
      return { access_token, token_type: "Bearer", scope, expires_at: timestamp(expires_at) };
    },
  });
}
