import { BUILT_IN_APP } from "../apps/apps.ts";
import type { SigningAlgorithm } from "../base/algorithms.ts";
import { HOUR, SECOND } from "../base/clock.ts";
import { markedAsOwn } from "../revocation/rules.ts";
import { type Database, type Query, rowsOf, sql } from "../storage/database.ts";

/** A sign-in to an app that wants to hear of its end. */
export interface AppSession {
  sid: string;
  client_id: string;
  sub: string;
  /** The app's `backchannel_logout_uri`. */
  uri: string;
  /** The app's `id_token_signed_response_alg`. */
  algorithm: SigningAlgorithm | null;
  /** A head of the log at which the session still stood, such as its code's `position`. */
  position: number;
}

export interface EndedSession extends AppSession {
  expires_at: number;
  ended_at: number;
  /** This one included. */
  tries: number;
}

/** The most rows of the log, or sessions that may have run out, that one look takes in. */
const LOOK_SIZE = 2000;
const FIRST_RETRY = 30 * SECOND;
const LONGEST_RETRY = HOUR;

/** Run it in the batch that hands the app its ID token. An `expires_at` of 0 marks it as not yet looked at. */
export function noteAppSession(session: AppSession): Query {
  const { sid, client_id, sub, uri, algorithm, position } = session;
  return sql(
    `INSERT OR REPLACE INTO app_sessions (sid, client_id, sub, uri, algorithm, position, expires_at)
     VALUES (?, ?, ?, ?, ?, ?, 0)`,
    ...[sid, client_id, sub, uri, algorithm, position],
  );
}

/** A session can end while its code is being traded, so the log is searched again from where new ones began. */
const REWIND = sql(
  `INSERT INTO app_sessions_cursor (id, seq)
   SELECT 1, min(position) FROM app_sessions WHERE ended_at IS NULL AND expires_at = 0 HAVING count(*) > 0
   ON CONFLICT (id) DO UPDATE SET seq = min(seq, excluded.seq)`,
);

const CURSOR = "(SELECT seq FROM app_sessions_cursor WHERE id = 1)";
const TAIL = `(SELECT seq, iss, only_client, lifts, substr(key, 1, instr(key, ':') - 1) AS selector,
  substr(key, instr(key, ':') + 1) AS value FROM revocations WHERE seq > ${CURSOR} ORDER BY seq LIMIT ${LOOK_SIZE})`;
/** The browser's own session is a token of this app. Its end is the end of the sign-in to every app. */
const BROWSER = `'${BUILT_IN_APP.client_id}'`;

const byBrowserToken = (column: string): string =>
  `s.sid = (SELECT sid FROM tokens WHERE ${column} = r.value AND type = 'session')`;

/** For each selector, the sessions `s` that a revocation `r` ends. One of a refresh token is stored as one of its `sid`. */
const REACH = {
  sid: "s.sid = r.value",
  sub: "s.sub = r.value",
  client_id: `s.client_id BETWEEN iif(r.value = ${BROWSER}, '', r.value) AND iif(r.value = ${BROWSER}, '~', r.value)`,
  jti: byBrowserToken("jti"),
  token: byBrowserToken("hash"),
};

/** A negative `due_at` puts the newest first tries ahead of any backlog. */
function endRevoked(now: number): Query[] {
  return Object.entries(REACH).map(([selector, reach]) =>
    sql(
      `UPDATE app_sessions SET ended_at = ?1, due_at = -?1 WHERE (sid, client_id) IN (
         SELECT s.sid, s.client_id FROM ${TAIL} AS r CROSS JOIN app_sessions AS s ON ${reach}
         WHERE r.selector = '${selector}' AND r.lifts IS NULL AND (r.iss IS NULL OR instr(r.iss, ?2) = 1)
           AND coalesce(r.only_client, ${BROWSER}) IN (s.client_id, ${BROWSER})
           AND r.seq > s.position AND +s.ended_at IS NULL)`,
      now,
      markedAsOwn(""),
    ),
  );
}

const ADVANCE = sql(
  `UPDATE app_sessions_cursor SET seq = (SELECT max(seq) FROM ${TAIL})
   WHERE id = 1 AND seq < (SELECT max(seq) FROM revocations)
   RETURNING seq < (SELECT max(seq) FROM revocations) AS has_more`,
);

/** A session runs out with the last of its tokens, which each refresh puts off. */
function endExpired(now: number): Query {
  return sql(
    `UPDATE app_sessions SET (expires_at, ended_at, due_at) = (
       SELECT last, iif(last > ?1, NULL, ?1), iif(last > ?1, NULL, ?1)
       FROM (SELECT coalesce(max(expires_at), ?1) AS last FROM tokens WHERE sid = app_sessions.sid))
     WHERE (sid, client_id) IN (
       SELECT sid, client_id FROM app_sessions WHERE ended_at IS NULL AND expires_at <= ?1 LIMIT ${LOOK_SIZE})`,
    now,
  );
}

/** Taking one sets its next try, so a failure, or an isolate that dies, needs no further write. */
function takeDue(now: number, count: number): Query {
  return sql(
    `UPDATE app_sessions SET tries = tries + 1, due_at = ?1 + min(${FIRST_RETRY} << min(tries, 10), ${LONGEST_RETRY})
     WHERE (sid, client_id) IN (SELECT sid, client_id FROM app_sessions WHERE due_at <= ?1 ORDER BY due_at LIMIT ?2)
     RETURNING *`,
    now,
    count,
  );
}

/**
 * Finds the sessions that have ended, and takes up to `count` whose apps are due a logout token.
 * It follows the revocation log, so no writer of the log has to think of apps, and none can forget them.
 */
export async function takeEndedSessions(
  db: Database,
  now: number,
  count: number,
): Promise<{ sessions: EndedSession[]; hasMore: boolean }> {
  const results = await db.batch([REWIND, ...endRevoked(now), ADVANCE, endExpired(now), takeDue(now, count)]);
  const [advanced, looked, taken] = results.slice(-3);
  const sessions = rowsOf<EndedSession>(taken);
  const isBehind = rowsOf<{ has_more: number }>(advanced)[0]?.has_more === 1;
  return { sessions, hasMore: isBehind || looked?.meta.changes === LOOK_SIZE || sessions.length === count };
}

/** A row that a new sign-in has meanwhile replaced stays. */
export function forgetSession({ sid, client_id }: EndedSession): Query {
  return sql(
    "DELETE FROM app_sessions WHERE sid = ? AND client_id = ? AND ended_at IS NOT NULL",
    sid,
    client_id,
  );
}
