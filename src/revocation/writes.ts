import { type Database, jsonChunks, type Query, rowsOf, sql } from "../storage/database.ts";
import { type Commit, commit } from "./commit.ts";
import type { RevocationRow } from "./log.ts";
import { endsOnlyEarlierTokens, splitKey } from "./rules.ts";

export interface NewRevocation extends Omit<RevocationRow, "seq" | "lifts" | "created_at"> {
  /** Stored as its `created_at`, by which other issuers' tokens are judged. Without it, now. */
  cut_off?: number | undefined;
  /** Who asked, and through which token. */
  cause: string | null;
  /** 1 where `keep_until` holds only as long as no other issuer is trusted. */
  assumes_no_trust: number;
}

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

/**
 * The live row that `item` merely repeats. Any other gets a row of its own, even where an older one already ends
 * the same tokens, since lifting the one must not undo the other.
 */
const SAME_ROW = `SELECT old.seq FROM revocations AS old
  WHERE item.value ->> 'repeatable' AND old.key = item.value ->> 'key' AND old.lifts IS NULL
    AND old.iss IS item.value ->> 'iss' AND old.only_client IS item.value ->> 'only_client'
    AND old.block = item.value ->> 'block' AND old.expires_at IS item.value ->> 'expires_at'
    AND old.cause IS item.value ->> 'cause' AND coalesce(old.reason = item.value ->> 'reason', true)
    AND (old.keep_until IS NULL OR item.value ->> 'keep_until' IS NOT NULL)`;

/** Whether appending this revocation would change nothing. */
export async function isRecorded(db: Database, revocation: NewRevocation): Promise<boolean> {
  const item = JSON.stringify([{ ...revocation, repeatable: isRepeatable(revocation) }]);
  return (
    (await db.first(sql(`SELECT 1 FROM json_each(?) AS item WHERE EXISTS (${SAME_ROW})`, item))) !== undefined
  );
}

export interface Appended {
  /** The rows of the first two items: each a new one, or the one that it repeats. */
  seqs: number[];
  created: number;
  /** The rows that this write made have a `seq` above this one, and no older row has. */
  after: number;
}

/** Appends revocations, and runs `alongside`, in one transaction. The commit must then go to the `Enforcer`. */
export async function append(
  db: Database,
  revocations: NewRevocation[],
  now: number,
  alongside: Query[],
): Promise<Appended & { commit: Commit }> {
  const id = crypto.randomUUID();
  const distinct = [...new Map(revocations.map((item) => [JSON.stringify(item), item])).values()];
  const items = distinct.map((item, index) => ({
    ...item,
    back: distinct.length - 1 - index,
    repeatable: isRepeatable(item),
  }));
  const head = "(SELECT seq FROM log_heads WHERE id = ?1)";
  const insert = (chunk: string): Query =>
    sql(
      `INSERT OR IGNORE INTO revocations (seq, key, iss, only_client, block, reason, created_at, expires_at, keep_until,
         cause, assumes_no_trust)
       SELECT ${head} - (value ->> 'back'), value ->> 'key', value ->> 'iss', value ->> 'only_client', value ->> 'block',
         value ->> 'reason', coalesce(value ->> 'cut_off', ?2), value ->> 'expires_at', value ->> 'keep_until', value ->> 'cause', value ->> 'assumes_no_trust'
       FROM json_each(?3) AS item WHERE NOT EXISTS (${SAME_ROW})`,
      id,
      now,
      chunk,
    );
  const outcome = sql(
    `SELECT coalesce((SELECT seq FROM revocations WHERE seq = ${head} - (item.value ->> 'back')), (${SAME_ROW})) AS seq,
       ${head} - ?2 AS after, (SELECT count(*) FROM revocations WHERE seq > ${head} - ?2 AND seq <= ${head}) AS created
     FROM json_each(?3) AS item`,
    id,
    items.length,
    JSON.stringify(items.slice(0, 2)),
  );
  const written = await commit(db, id, [
    advanceHead(id, items.length, now),
    ...jsonChunks(items).map(insert),
    ...alongside,
    outcome,
  ]);
  const rows = rowsOf<{ seq: number; created: number; after: number }>(written.results.at(-1));
  const { created = 0, after = 0 } = rows[0] ?? {};
  return { seqs: rows.map(({ seq }) => seq), created, after, commit: written.commit };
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
