import { type Database, jsonChunks, type Query, rowsOf, sql } from "../storage/database.ts";
import { type Commit, commit } from "./commit.ts";
import type { RevocationRow } from "./log.ts";
import { endsOnlyEarlierTokens, splitKey } from "./rules.ts";

export type NewRevocation = Omit<RevocationRow, "seq" | "lifts" | "created_at">;

/**
 * Reserves `count` sequence numbers for the write `id`. They are never below the time in microseconds,
 * so that after a restore new revocations still come later than the positions in tokens that are out there.
 */
function advanceHead(id: string, count: number, now: number): Query {
  return sql(
    `INSERT OR IGNORE INTO log_heads (seq, id, created_at)
     VALUES (max(coalesce((SELECT max(seq) FROM log_heads), 0), ?1 * 1000) + ?2, ?3, ?1)`,
    now,
    count,
    id,
  );
}

/** One that leaves a cut-off behind always counts, since the cut-off moves. A block for good leaves none. */
function isRepeatable({ key, block, expires_at }: NewRevocation): boolean {
  return !endsOnlyEarlierTokens(splitKey(key)[0]) || (block === 1 && expires_at === null);
}

/** A live row that already does all that `item` would. */
const COVERING_ROW = `SELECT old.seq FROM revocations AS old
  WHERE item.value ->> 'repeatable' AND old.key = item.value ->> 'key' AND old.lifts IS NULL AND old.only_client IS NULL
    AND (old.iss IS NULL OR old.iss = item.value ->> 'iss')
    AND old.block >= item.value ->> 'block'
    AND (old.expires_at IS NULL OR old.expires_at >= item.value ->> 'expires_at')
    AND (old.keep_until IS NULL OR old.keep_until >= item.value ->> 'keep_until' OR old.block)`;

export interface Appended {
  /** The first item's row: the new one, or the one that made it needless. */
  seq: number;
  created: number;
}

/** Appends revocations, and runs `alongside`, in one transaction. The commit must then go to the `Enforcer`. */
export async function append(
  db: Database,
  revocations: NewRevocation[],
  now: number,
  alongside: Query[],
): Promise<Appended & { commit: Commit }> {
  const id = crypto.randomUUID();
  const distinct = [
    ...new Map(revocations.map((item) => [JSON.stringify({ ...item, reason: null }), item])).values(),
  ];
  const items = distinct.map((item, index) => ({
    ...item,
    back: distinct.length - 1 - index,
    repeatable: isRepeatable(item),
  }));
  const head = "(SELECT seq FROM log_heads WHERE id = ?1)";
  const insert = (chunk: string): Query =>
    sql(
      `INSERT OR IGNORE INTO revocations (seq, key, iss, only_client, block, reason, created_at, expires_at, keep_until)
       SELECT ${head} - (value ->> 'back'), value ->> 'key', value ->> 'iss', value ->> 'only_client', value ->> 'block',
         value ->> 'reason', ?2, value ->> 'expires_at', value ->> 'keep_until'
       FROM json_each(?3) AS item WHERE NOT EXISTS (${COVERING_ROW})`,
      id,
      now,
      chunk,
    );
  const outcome = sql(
    `SELECT count(*) AS created, coalesce(min(seq), (SELECT (${COVERING_ROW}) FROM json_each(?3) AS item)) AS seq
     FROM revocations WHERE seq > ${head} - ?2 AND seq <= ${head}`,
    id,
    items.length,
    JSON.stringify(items.slice(0, 1)),
  );
  const written = await commit(db, id, [
    advanceHead(id, items.length, now),
    ...jsonChunks(items).map(insert),
    ...alongside,
    outcome,
  ]);
  return { seq: 0, created: 0, ...rowsOf<Appended>(written.results.at(-1))[0], commit: written.commit };
}

/** Deletes revocations, and appends a lifting for each so that followers learn of it. The commit must then go to the `Enforcer`. */
export async function lift(db: Database, seqs: number[], now: number, alongside: Query[]): Promise<Commit> {
  const id = crypto.randomUUID();
  const list = JSON.stringify(seqs);
  const written = await commit(db, id, [
    advanceHead(id, seqs.length, now),
    sql(
      `INSERT OR IGNORE INTO revocations (seq, key, lifts, created_at)
       SELECT (SELECT seq FROM log_heads WHERE id = ?1) - item.key, old.key, old.seq, ?2
       FROM json_each(?3) AS item JOIN revocations AS old ON old.seq = item.value WHERE old.lifts IS NULL`,
      id,
      now,
      list,
    ),
    sql("DELETE FROM revocations WHERE seq IN (SELECT value FROM json_each(?)) AND lifts IS NULL", list),
    ...alongside,
  ]);
  return written.commit;
}
