import { auditQuery } from "../../audit/trail.ts";
import { log } from "../../base/log.ts";
import { perIsolate } from "../../base/per-isolate.ts";
import { findIdentity, identitiesOf, type LinkedIdentity, vouchedAt } from "../../people/identities.ts";
import { liveSignInsOf, sessionsBegunAt } from "../../people/provider-sessions.ts";
import type { SessionContext } from "../../people/sessions.ts";
import type { Services } from "../../services.ts";
import { Flights } from "../../storage/flights.ts";
import type { Grant } from "../../tokens/grant.ts";
import { revoke } from "../../tokens/revoke.ts";
import { renewCredentials } from "./credentials.ts";
import { loadProviders } from "./providers.ts";
import { isRefusal } from "./strategy.ts";

/** A page's many requests share one answer, so that they do not each wait out a provider that hangs. */
const flightsOf = perIsolate((_: Services) => new Flights<boolean>());

/** Ends the sessions that began with the identity. A repeat finds none, and writes nothing. */
async function endSessionsOf(
  context: SessionContext,
  identity: LinkedIdentity,
  until: number,
): Promise<void> {
  const { services, call } = context;
  const { provider, hash, person_id } = identity;
  const [begun, live] = await Promise.all([
    sessionsBegunAt(context, provider, { identity: hash }, until),
    liveSignInsOf(context, person_id),
  ]);
  // One whose revocation is lifted will be refused at its next renewal.
  const sids = begun.map(({ sid }) => sid).filter((sid) => live.some((row) => row.sid === sid));
  if (sids.length === 0) return;
  const reason = "The provider no longer vouches for the person.";
  const record = auditQuery({
    ...{ at: services.clock.now(), actor: `provider:${provider}`, requestId: call.id },
    ...{ action: "person.recheck_refused", target: person_id, details: { provider, sessions: sids.length } },
  });
  const iss = services.config.issuer;
  await revoke(
    services,
    sids.map((value) => ({ selector: "sid", value, iss, reason })),
    [record],
  );
}

async function stillVouches(context: SessionContext, known: LinkedIdentity): Promise<boolean> {
  const { config, clock, strategies } = context.services;
  const provider = loadProviders(config, strategies).find(({ name }) => name === known.provider);
  const period = provider?.settings.recheck;
  if (!provider || period === undefined) return true;
  const isRecent = (identity: LinkedIdentity): boolean => clock.now() - vouchedAt(identity) < period;
  // A sign-in that comes while the provider is being asked is newer than its answer.
  const askedAt = clock.now();
  const { identity, failure } = await renewCredentials(context, provider, known, isRecent);
  if (!failure) return true;
  log("warn", isRefusal(failure) ? "recheck_refused" : "recheck_failed", {
    request_id: context.call.id,
    reason: `provider ${provider.name}: ${failure.reason ?? failure.failure}`,
  });
  if (!isRefusal(failure)) return true;
  await endSessionsOf(context, identity, askedAt);
  return false;
}

/** Whether the provider at which a grant's session began still vouches for its person. An outage counts as yes. */
export async function recheck(context: SessionContext, { sub, terms: { via } }: Grant): Promise<boolean> {
  // A session with no record of where it began counts as begun with each of its person's identities.
  const identities = via?.identity
    ? [await findIdentity(context, via.identity)]
    : await identitiesOf(context, [sub]);
  const flights = flightsOf(context.services);
  for (const identity of identities) {
    if (!identity) return false;
    const isVouched = flights.share(identity.hash, context.call.background, () =>
      stillVouches(context, identity),
    );
    if (!(await isVouched)) return false;
  }
  return true;
}
