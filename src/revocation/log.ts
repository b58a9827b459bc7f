import {
  type Database,
  jsonChunks,
  type Page,
  type PageRequest,
  type Query,
  type Rows,
  rowsOf,
  sql,
} from "../storage/database.ts";
import type { Entry } from "./rules.ts";

/** A place in the log. The random `id` tells it from the same `seq` in the history of a restored database. */
export interface Head {
  seq: number;
  id: string;
}

export const START: Head = { seq: 0, id: "start" };

export interface RevocationRow extends Entry {
  reason: string | null;
  keep_until: number | null;
}

/** Asks for the head, the tail after `since` if it has no more than `room` rows, and the rows under `keys`. */
export interface Question {
  since: Head;
  room: number;
  keys: string[];
  /** A head that the asker wrote, and that the answer must include. */
  written?: Head | undefined;
}

export interface Reading {
  head: Head;
  /** Whether the head that the reader knew is still part of the log's history. */
  isContinuous: boolean;
  /** What followed that head, or `undefined` where it is more than the reader has room for. */
  tail: Entry[] | undefined;
  /** Every live revocation under the keys that were asked for. */
  matches: Entry[];
  /** Where the source answered for more keys than were asked for, all of them. */
  keys?: string[];
}

/** Where a follower reads the log: D1, or a relay. */
export interface LogSource {
  read(question: Question, patience?: number): Promise<Reading>;
}

export const ENTRY_COLUMNS = "seq, key, iss, only_client, block, lifts, created_at, expires_at";
const HEAD = "SELECT seq, id FROM log_heads WHERE seq = (SELECT max(seq) FROM log_heads)";

/** The start needs no row: reading from it gives every live revocation, whatever the history. */
export function headQuery(since: Head): Query {
  return sql(
    `SELECT seq, id, ?1 = 0 OR EXISTS (SELECT 1 FROM log_heads WHERE seq = ?1 AND id = ?2) AS continuous FROM (${HEAD})`,
    since.seq,
    since.id,
  );
}

export function headOf(result: Rows | undefined): Pick<Reading, "head" | "isContinuous"> {
  const [row] = rowsOf<Head & { continuous: number }>(result);
  return row
    ? { head: { seq: row.seq, id: row.id }, isContinuous: row.continuous === 1 }
    : { head: START, isContinuous: false };
}

function matchesQuery(keysJson: string): Query {
  return sql(
    `SELECT ${ENTRY_COLUMNS} FROM revocations WHERE key IN (SELECT value FROM json_each(?)) AND lifts IS NULL`,
    keysJson,
  );
}

/** The queries that answer a question at one instant. They run on D1, and on a relay's copy of its tables. */
export function logQueries({ since, room, keys }: Question): Query[] {
  // A tail that is too long is not sent at all: its first row beyond `room` stands for it.
  const beyond = "SELECT seq FROM revocations WHERE seq > ?1 ORDER BY seq LIMIT 1 OFFSET ?2";
  return [
    headQuery(since),
    sql(beyond, since.seq, room),
    sql(
      `SELECT ${ENTRY_COLUMNS} FROM revocations WHERE seq > ?1 ORDER BY seq LIMIT iif(EXISTS (${beyond}), 0, ?2)`,
      since.seq,
      room,
    ),
    ...jsonChunks(keys).map(matchesQuery),
  ];
}

export function readingOf([head, overflow, tail, ...matches]: Rows[]): Reading {
  const fits = rowsOf(overflow).length === 0;
  return {
    ...headOf(head),
    tail: fits ? rowsOf<Entry>(tail) : undefined,
    matches: matches.flatMap(rowsOf<Entry>),
  };
}

export function logIn(db: Database): LogSource {
  return { read: async (question, patience) => readingOf(await db.batch(logQueries(question), patience)) };
}

/** A page of live revocations' keys after `after`, with the head at that instant. */
export async function readKeys(
  db: Database,
  since: Head,
  after: number,
  limit: number,
): Promise<Pick<Reading, "head" | "isContinuous"> & { rows: { seq: number; key: string }[] }> {
  const [head, page] = await db.batch([
    headQuery(since),
    sql(
      "SELECT seq, key FROM revocations WHERE seq > ? AND lifts IS NULL ORDER BY seq LIMIT ?",
      after,
      limit,
    ),
  ]);
  return { ...headOf(head), rows: rowsOf(page) };
}

/** How many rows follow `since`, liftings included. */
export async function countAfter(
  db: Database,
  since: Head,
): Promise<Pick<Reading, "head" | "isContinuous"> & { count: number }> {
  const [head, counted] = await db.batch([
    headQuery(since),
    sql("SELECT count(*) AS count FROM revocations WHERE seq > ?", since.seq),
  ]);
  return { ...headOf(head), count: rowsOf<{ count: number }>(counted)[0]?.count ?? 0 };
}

export function findRevocationRow(db: Database, seq: number): Promise<RevocationRow | undefined> {
  return db.first(sql("SELECT * FROM revocations WHERE seq = ? AND lifts IS NULL", seq));
}

export function listRevocations(
  db: Database,
  key: string | undefined,
  page: PageRequest,
): Promise<Page<RevocationRow>> {
  return db.page<RevocationRow>("revocations", "seq", { "lifts IS NULL": true, "key = ?": key }, page);
}
