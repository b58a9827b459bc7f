import { type Database, type Query, rowsOf, sql } from "../storage/database.ts";
import { ENTRY_COLUMNS, type Head, START } from "./log.ts";
import type { Entry } from "./rules.ts";

export interface Lease {
  region: string;
  lease_until: number;
}

/** One step of the log, as a relay is told of it. */
export interface Step {
  head: Head;
  /** The head before it, since `seq` jumps, and the rows between the two. Without them a relay reads D1. */
  from?: { head: Head; entries: Entry[] };
}

/** A write that D1 has taken, and the leases that stood at that instant. */
export interface Commit {
  step: Step;
  leases: Lease[];
}

export const LEASES = sql("SELECT region, lease_until FROM relay_leases");

function commitQueries(id: string): Query[] {
  const head = "(SELECT seq FROM log_heads WHERE id = ?1)";
  const before = `(SELECT max(seq) FROM log_heads WHERE seq < ${head})`;
  return [
    sql(`SELECT seq, id FROM log_heads WHERE seq IN (${head}, ${before}) ORDER BY seq DESC`, id),
    // Where there is no relay to tell, the rows are not read.
    sql(
      `SELECT ${ENTRY_COLUMNS} FROM revocations WHERE seq > ${before} AND seq <= ${head}
       ORDER BY seq LIMIT iif(EXISTS (SELECT 1 FROM relay_leases), -1, 0)`,
      id,
    ),
    LEASES,
  ];
}

/** Runs the queries that make the log's head `id`, and learns in the same transaction who must be told. */
export async function commit(
  db: Database,
  id: string,
  queries: Query[],
): Promise<{ results: D1Result[]; commit: Commit }> {
  const results = await db.batch([...queries, ...commitQueries(id)]);
  const [heads, entries, leases] = results.splice(queries.length);
  const [head = START, before] = rowsOf<Head>(heads);
  const step = before ? { head, from: { head: before, entries: rowsOf<Entry>(entries) } } : { head };
  return { results, commit: { step, leases: rowsOf<Lease>(leases) } };
}

/** The last write, whoever made it, with the leases that stand now. */
export async function lastCommit(db: Database, patience?: number): Promise<Commit> {
  const [heads, leases] = await db.batch(
    [sql("SELECT seq, id FROM log_heads WHERE seq = (SELECT max(seq) FROM log_heads)"), LEASES],
    patience,
  );
  return { step: { head: rowsOf<Head>(heads)[0] ?? START }, leases: rowsOf<Lease>(leases) };
}
