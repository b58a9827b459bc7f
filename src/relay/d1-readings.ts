import { HASH_KEY, hashKeyOf } from "../keys/hash-keys.ts";
import {
  ENTRY_COLUMNS,
  type Head,
  headOf,
  headQuery,
  logQueries,
  type Reading,
  readingOf,
} from "../revocation/log.ts";
import type { Entry } from "../revocation/rules.ts";
import { type Database, REQUEST_PATIENCE, rowsOf, sql } from "../storage/database.ts";
import { TABLE_NAMES, tableNamesOf } from "../storage/tables.ts";
import type { Standing } from "./standing.ts";

/** Few enough rows that storing them keeps the relay from its callers for no more than a moment. */
export const PAGE = 5000;

export interface News extends Reading {
  /** The heads after the one that was asked from. An isolate that has read D1 may stand on any of them. */
  heads: Head[];
  /** The end of this relay's lease, as D1 had it before this reading. */
  leaseUntil: number;
  /** Read only with a renewal, since they seldom change. */
  facts: Pick<Standing, "tables" | "hashKey"> | undefined;
}

/**
 * Reads what follows `since`. With `renewUntil` it takes a lease in the same transaction, so each write
 * to the log is either in this reading or sees the lease. A lease never shrinks: the relay may still hold the longer one.
 */
export async function readNews(
  db: Database,
  region: string,
  since: Head,
  renewUntil?: number,
): Promise<News> {
  const renewal = [
    TABLE_NAMES,
    HASH_KEY,
    sql(
      `INSERT INTO relay_leases (region, lease_until) VALUES (?1, ?2)
       ON CONFLICT (region) DO UPDATE SET lease_until = max(lease_until, ?2)`,
      region,
      renewUntil,
    ),
  ].filter(() => renewUntil !== undefined);
  const [lease, heads, ...rest] = await db.batch(
    [
      sql("SELECT lease_until FROM relay_leases WHERE region = ?", region),
      sql("SELECT seq, id FROM log_heads WHERE seq > ? ORDER BY seq DESC LIMIT ?", since.seq, PAGE),
      ...renewal,
      ...logQueries({ since, room: PAGE, keys: [] }),
    ],
    REQUEST_PATIENCE,
  );
  const [tables, hashKey] = rest.splice(0, renewal.length);
  return {
    ...readingOf(rest),
    heads: rowsOf<Head>(heads),
    leaseUntil: rowsOf<{ lease_until: number }>(lease)[0]?.lease_until ?? 0,
    facts: tables && { tables: tableNamesOf(tables), hashKey: hashKeyOf(hashKey) },
  };
}

/** A page of the rows after `after` and up to `head`, or `undefined` where D1's history no longer holds that head. */
export async function readPage(db: Database, after: number, head: Head): Promise<Entry[] | undefined> {
  const [present, page] = await db.batch([
    headQuery(head),
    sql(
      `SELECT ${ENTRY_COLUMNS} FROM revocations WHERE seq > ? AND seq <= ? ORDER BY seq LIMIT ?`,
      after,
      head.seq,
      PAGE,
    ),
  ]);
  return headOf(present).isContinuous ? rowsOf<Entry>(page) : undefined;
}
