import { DAY } from "../base/clock.ts";
import type { Config } from "../config/schema.ts";
import { type Database, jsonChunks, sql } from "../storage/database.ts";

export interface DueRevocation {
  seq: number;
  key: string;
  keep_until: number | null;
  assumes_no_trust?: number;
}

/** One that was made while only own tokens could match it is kept after all once another issuer is trusted. */
export function isKeptForGood({ keep_until, assumes_no_trust }: DueRevocation, { trust }: Config): boolean {
  return keep_until === null || (assumes_no_trust === 1 && trust.length > 0);
}

/** For each revocation that an own token still needs, until when (`null`: for good). */
export type StillNeeded = (due: DueRevocation[]) => Promise<Map<number, { until: number | null }>>;

/** Removes up to `limit` revocations that no token can match any more, and answers how many it considered. */
export async function sweepRevocations(
  db: Database,
  config: Config,
  time: number,
  limit: number,
  stillNeeded: StillNeeded,
): Promise<number> {
  const due = await db.all<DueRevocation>(
    sql(
      "SELECT seq, key, keep_until, assumes_no_trust FROM revocations WHERE keep_until <= ? ORDER BY keep_until LIMIT ?",
      time,
      limit,
    ),
  );
  if (due.length === 0) return 0;
  const needed = new Map([...(await stillNeeded(due))].map(([seq, { until }]) => [seq, until]));
  for (const row of due) if (isKeptForGood(row, config)) needed.set(row.seq, null);
  const needless = due.map(({ seq }) => seq).filter((seq) => !needed.has(seq));
  await db.batch([
    sql("DELETE FROM revocations WHERE seq IN (SELECT value FROM json_each(?))", JSON.stringify(needless)),
    ...jsonChunks([...needed]).map((chunk) =>
      sql(
        "UPDATE revocations SET keep_until = item.value ->> 1 FROM json_each(?) AS item WHERE seq = item.value ->> 0",
        chunk,
      ),
    ),
  ]);
  return due.length;
}

/**
 * Forgets heads that were passed more than a day ago: a follower still on one starts its view again.
 * Every other follower has then seen the liftings up to the oldest head left, so those go too.
 */
export async function sweepHistory(db: Database, now: number, limit: number): Promise<number> {
  const results = await db.batch([
    sql(
      `DELETE FROM log_heads WHERE seq IN (
         SELECT seq FROM (SELECT seq, lead(created_at) OVER (ORDER BY seq) AS passed_at
                          FROM (SELECT seq, created_at FROM log_heads ORDER BY seq LIMIT ?2 + 1))
         WHERE passed_at <= ?1)`,
      now - DAY,
      limit,
    ),
    sql(
      `DELETE FROM revocations WHERE seq IN (
         SELECT seq FROM revocations INDEXED BY revocations_liftings
         WHERE lifts IS NOT NULL AND seq <= (SELECT min(seq) FROM log_heads) LIMIT ?)`,
      limit,
    ),
  ]);
  return Math.max(...results.map(({ meta }) => meta.changes));
}
