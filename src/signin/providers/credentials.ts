import { pause, SECOND, within } from "../../base/clock.ts";
import { causeOf } from "../../base/errors.ts";
import { endLease, findIdentity, type LinkedIdentity, leaseIdentity } from "../../people/identities.ts";
import type { SessionContext } from "../../people/sessions.ts";
import { type Provider, strategyContext } from "./providers.ts";
import type { Credentials, StrategyFailure } from "./strategy.ts";

/** Longer than a refresh may take. */
const LEASE = 30 * SECOND;
const REFRESH_PATIENCE = 15 * SECOND;
/** Between tries at the lease. In all they are as long as a refresh may take. */
const WAITS = [50, 100, 200, 400, 800, 1500, 2000, 2000, 4000, 4000];

/** An identity as it stands after an attempt to renew its tokens, and why that failed if it did. */
export interface Renewal {
  identity: LinkedIdentity;
  failure?: StrategyFailure | undefined;
}

async function askProvider(
  { services }: SessionContext,
  provider: Provider,
  credentials: Credentials | undefined,
): Promise<Credentials | StrategyFailure> {
  if (!credentials) return { failure: "denied", reason: "no credentials are stored" };
  if (!provider.strategy.refresh) return { failure: "denied", reason: "its strategy cannot refresh" };
  const context = { ...strategyContext(services, provider), credentials };
  return within(REFRESH_PATIENCE, provider.strategy.refresh(context)).catch(
    // A strategy's own error may quote a token.
    (error: unknown): StrategyFailure => ({
      failure: "unavailable",
      reason: `its strategy failed or hung (${error instanceof Error ? error.name : causeOf(error)})`,
    }),
  );
}

async function renewUnderLease(
  context: SessionContext,
  provider: Provider,
  leased: LinkedIdentity,
  lease: string,
  isEnough: (identity: LinkedIdentity) => boolean,
): Promise<Renewal> {
  const { db, vault, clock } = context.services;
  let identity = leased;
  try {
    if (isEnough(identity)) return { identity };
    const outcome = await askProvider(context, provider, identity.credentials);
    if ("failure" in outcome) return { identity, failure: outcome };
    const { refresh_token = identity.credentials?.refresh_token, scope = identity.credentials?.scope } =
      outcome;
    identity = { ...identity, credentials: { ...outcome, refresh_token, scope }, renewed_at: clock.now() };
    return { identity };
  } finally {
    await endLease(db, vault, identity, lease);
  }
}

/**
 * Renews an identity's tokens at its provider, unless they are enough as they are. Many providers take each
 * refresh token once, so one request at a time does it, and the others wait for its result.
 */
export async function renewCredentials(
  context: SessionContext,
  provider: Provider,
  known: LinkedIdentity,
  isEnough: (identity: LinkedIdentity) => boolean,
): Promise<Renewal> {
  const lease = crypto.randomUUID();
  let identity: LinkedIdentity | undefined = known;
  for (const wait of WAITS) {
    if (isEnough(identity)) return { identity };
    const leased = await leaseIdentity(context, known.hash, lease, LEASE);
    if (leased) {
      const work = renewUnderLease(context, provider, leased, lease, isEnough);
      // The new refresh token is stored even if the caller hangs up.
      context.call.background.waitUntil(work.catch(() => undefined));
      return work;
    }
    await pause(wait);
    identity = await findIdentity(context, known.hash);
    if (!identity) return { identity: known, failure: { failure: "denied", reason: "it has been unlinked" } };
  }
  if (isEnough(identity)) return { identity };
  return { identity, failure: { failure: "unavailable", reason: "another request is still refreshing" } };
}
