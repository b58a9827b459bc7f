import { HOUR } from "../base/clock.ts";
import { type Query, sql } from "../storage/database.ts";

const ACTION = "person.sign_in_failed";
/** Past this many records in an hour, further failures are added to the record that names no one. */
const MOST_RECORDS_AN_HOUR = 100;

export interface FailedSignIn {
  provider: string;
  /** A fixed phrase, such as "wrong password". Never anything that the caller typed. */
  reason: string;
  /** Where the address or identity is someone's. */
  personId?: string | undefined;
}

/**
 * The query that records a failed sign-in. Strangers can cause these at will, so like failures within
 * an hour share one record, whose `details.count` rises, and an hour has only so many records.
 */
export function failedSignInQuery(
  { provider, reason, personId }: FailedSignIn,
  now: number,
  requestId: string,
): Query {
  const hour = now - (now % HOUR);
  const idFor = (target = ""): string => `${ACTION} ${hour} ${provider} ${reason} ${target}`.trim();
  return sql(
    `INSERT INTO audit (id, created_at, actor, action, target, reason, details, request_id)
     SELECT iif(is_named, ?1, ?2), ?3, 'anonymous', '${ACTION}', iif(is_named, ?4, NULL), ?5,
       json_object('provider', ?6, 'count', 1), ?7
     FROM (SELECT EXISTS (SELECT 1 FROM audit WHERE id = ?1) OR NOT EXISTS (
       SELECT 1 FROM audit WHERE action = '${ACTION}' AND created_at >= ?8 LIMIT 1 OFFSET ${MOST_RECORDS_AN_HOUR - 1}
     ) AS is_named) WHERE true
     ON CONFLICT (id) DO UPDATE SET request_id = ?7, details = json_set(details, '$.count', (details ->> 'count') + 1)
       WHERE request_id != ?7`,
    ...[idFor(personId), idFor(), now, personId, reason, provider, requestId, hour],
  );
}
