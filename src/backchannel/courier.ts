import { findApp } from "../apps/apps.ts";
import { auditQuery } from "../audit/trail.ts";
import { DAY, SECOND } from "../base/clock.ts";
import type { Background } from "../base/env.ts";
import { causeOf } from "../base/errors.ts";
import { log } from "../base/log.ts";
import type { Query } from "../storage/database.ts";
import type { TokenServices } from "../tokens/issuer.ts";
import { postLogoutToken, signLogoutToken } from "./logout-token.ts";
import { type EndedSession, forgetSessions, takeEndedSessions } from "./sessions.ts";

const ROUND_SIZE = 20;
/** Each token costs two subrequests, and work that outlives a response has 30 s. What is left waits for cron. */
const AFTER_REQUEST = { rounds: 8, time: 8 * SECOND };
const IN_CRON = { rounds: 20, time: 60 * SECOND };

const QUICK_RETRY = SECOND;
const GIVE_UP_AFTER = DAY;
/** A 4xx says that trying again is no use, but some apps also answer 400 when their own store fails. */
const TRIES_WHEN_REFUSED = 3;

interface Failure {
  reason: string;
  isRefusal: boolean;
}

async function send(services: TokenServices, session: EndedSession): Promise<Failure | undefined> {
  const status = await postLogoutToken(session.uri, await signLogoutToken(services, session));
  if (status === undefined)
    return { reason: "the app could not be reached, or took over 5 s", isRefusal: false };
  if (status < 300) return undefined;
  const isRefusal = status >= 400 && status < 500 && status !== 408 && status !== 429;
  return { reason: `the app answered ${status}`, isRefusal };
}

/** The queries that are to follow one try: none where there will be another. */
function aftermath({ clock }: TokenServices, session: EndedSession, failure: Failure | undefined): Query[] {
  if (!failure) return [forgetSessions([session])];
  const { client_id, sub, sid, tries, ended_at } = session;
  const { reason, isRefusal } = failure;
  const at = clock.now();
  const isLast = at - ended_at >= GIVE_UP_AFTER || (isRefusal && tries >= TRIES_WHEN_REFUSED);
  log(isLast ? "error" : "warn", "logout_token_failed", { client_id, tries, given_up: isLast, reason });
  if (!isLast) return [];
  const record = { at, actor: "gateway", action: "app.logout_undelivered", target: client_id, reason };
  return [forgetSessions([session]), auditQuery({ ...record, details: { sub, sid, tries } })];
}

/** One app's share of a round. The first token goes alone, so an app that is down holds one connection and no more. */
async function tellApp(services: TokenServices, clientId: string, taken: EndedSession[]): Promise<void> {
  const { db, clock } = services;
  const app = await findApp(db, clientId);
  const uri = app?.backchannel_logout_uri;
  const algorithm = app?.id_token_signed_response_alg ?? null;
  const [first, ...others] = uri ? taken.map((session) => ({ ...session, uri, algorithm })) : taken;
  if (!first || (app && !uri)) return void (await db.run(forgetSessions(taken)));

  let failure = await send(services, first);
  if (failure && !failure.isRefusal && first.tries === 1) {
    await clock.linger?.(QUICK_RETRY);
    failure = await send(services, first);
  }
  const isDown = failure !== undefined && !failure.isRefusal;
  const rest = await Promise.all(
    others.map(async (session) =>
      aftermath(services, session, isDown ? failure : await send(services, session)),
    ),
  );
  const queries = [...aftermath(services, first, failure), ...rest.flat()];
  if (queries.length > 0) await db.batch(queries);
}

async function deliver(services: TokenServices, { rounds, time }: typeof IN_CRON): Promise<void> {
  const { db, clock } = services;
  const deadline = Date.now() + time;
  for (let round = 0; round < rounds && Date.now() < deadline; round++) {
    const { sessions, hasMore } = await takeEndedSessions(db, clock.now(), ROUND_SIZE);
    const byApp = Map.groupBy(sessions, ({ client_id }) => client_id);
    const results = await Promise.allSettled([...byApp].map(([app, taken]) => tellApp(services, app, taken)));
    for (const result of results) if (result.status === "rejected") throw result.reason;
    if (!hasMore) return;
  }
}

/** Cron's part: the retries, and whatever no request got to. */
export function sendDueLogoutTokens(services: TokenServices): Promise<void> {
  return deliver(services, IN_CRON);
}

const writesFollowed = new WeakMap<TokenServices, number>();

/** Call after a request that may have ended a session. If the isolate has written to the log, apps are told in the background. */
export function tellApps(services: TokenServices, background: Background): void {
  const { writes } = services.revocations;
  // Without a provider nobody has a session.
  if (writes === (writesFollowed.get(services) ?? 0) || Object.keys(services.config.providers).length === 0)
    return;
  writesFollowed.set(services, writes);
  background.waitUntil(
    deliver(services, AFTER_REQUEST).catch((error: unknown) =>
      log("warn", "logout_tokens_delayed", { reason: causeOf(error) }),
    ),
  );
}
