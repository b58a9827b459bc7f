import { type App, findApp } from "../apps/apps.ts";
import { auditQuery } from "../audit/trail.ts";
import { DAY, SECOND } from "../base/clock.ts";
import type { Background } from "../base/env.ts";
import { causeOf } from "../base/errors.ts";
import { log } from "../base/log.ts";
import type { Query } from "../storage/database.ts";
import type { TokenServices } from "../tokens/issuer.ts";
import { postLogoutToken, signLogoutToken } from "./logout-token.ts";
import { type EndedSession, forgetSession, takeEndedSessions } from "./sessions.ts";

const ROUND_SIZE = 20;
/** Each token costs two subrequests, and work that outlives a response has 30 s. What is left waits for cron. */
const AFTER_REQUEST = { rounds: 8, time: 8 * SECOND };
const IN_CRON = { rounds: 20, time: 60 * SECOND };

const QUICK_RETRY = SECOND;
const GIVE_UP_AFTER = DAY;
/** A 4xx says that trying again is no use, but some apps also answer 400 when their own store fails. */
const TRIES_WHEN_REFUSED = 3;

/** The status of an app's answer, or `undefined` for none. */
type Answer = number | undefined;

const isTaken = (answer: Answer): boolean => answer !== undefined && answer < 300;
const isRefusal = (answer: Answer = 0): boolean =>
  answer >= 400 && answer < 500 && answer !== 408 && answer !== 429;

async function send(services: TokenServices, session: EndedSession): Promise<Answer> {
  return postLogoutToken(session.uri, await signLogoutToken(services, session));
}

/** The queries that are to follow one try: none where there will be another. */
function aftermath({ clock }: TokenServices, session: EndedSession, answer: Answer): Query[] {
  if (isTaken(answer)) return [forgetSession(session)];
  const { client_id, sub, sid, tries, ended_at } = session;
  const reason = answer ? `the app answered ${answer}` : "the app could not be reached, or took over 5 s";
  const at = clock.now();
  const isLast = at - ended_at >= GIVE_UP_AFTER || (isRefusal(answer) && tries >= TRIES_WHEN_REFUSED);
  log("warn", "logout_token_failed", { client_id, tries, given_up: isLast, reason });
  if (!isLast) return [];
  const record = { at, actor: "gateway", action: "app.logout_undelivered", target: client_id, reason };
  return [forgetSession(session), auditQuery({ ...record, details: { sub, sid, tries } })];
}

/** One app's share of a round. The first token goes alone, so an app that hangs holds one connection and no more. */
async function tellApp(
  services: TokenServices,
  app: App | undefined,
  taken: EndedSession[],
): Promise<Query[]> {
  const uri = app?.backchannel_logout_uri;
  const algorithm = app?.id_token_signed_response_alg ?? null;
  const [first, ...others] = uri ? taken.map((session) => ({ ...session, uri, algorithm })) : taken;
  if (!first || (app && !uri)) return taken.map(forgetSession);

  let answer = await send(services, first);
  if (!isTaken(answer) && !isRefusal(answer) && first.tries === 1) {
    await services.clock.linger?.(QUICK_RETRY);
    answer = await send(services, first);
  }
  const rest = await Promise.all(
    others.map(async (session) => aftermath(services, session, answer && (await send(services, session)))),
  );
  return [...aftermath(services, first, answer), ...rest.flat()];
}

async function deliver(services: TokenServices, { rounds, time }: typeof IN_CRON): Promise<void> {
  const { db, clock } = services;
  const deadline = Date.now() + time;
  const apps = new Map<string, Promise<App | undefined>>();
  for (let round = 0; round < rounds && Date.now() < deadline; round++) {
    const { sessions, hasMore } = await takeEndedSessions(db, clock.now(), ROUND_SIZE);
    const results = await Promise.allSettled(
      [...Map.groupBy(sessions, ({ client_id }) => client_id)].map(async ([clientId, taken]) => {
        if (!apps.has(clientId)) apps.set(clientId, findApp(db, clientId));
        return tellApp(services, await apps.get(clientId), taken);
      }),
    );
    const queries = results.flatMap((result) => (result.status === "fulfilled" ? result.value : []));
    if (queries.length > 0) await db.batch(queries);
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
