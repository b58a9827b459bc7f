import { type Head, logQueries, type Question, type Reading, readingOf, START } from "../revocation/log.ts";
import type { Entry } from "../revocation/rules.ts";
import { jsonChunks } from "../storage/database.ts";

/** An isolate that is further behind than this many writes could not follow the tail anyway. */
const MOST_HEADS = 25_000;

/** The tables have D1's names and columns, so that the same queries answer from both. */
const TABLES = `
  CREATE TABLE IF NOT EXISTS revocations (
    seq INTEGER PRIMARY KEY, key TEXT NOT NULL, iss TEXT, only_client TEXT, block INTEGER NOT NULL,
    lifts INTEGER, created_at INTEGER NOT NULL, expires_at INTEGER
  );
  CREATE INDEX IF NOT EXISTS revocations_by_key ON revocations (key);
  CREATE INDEX IF NOT EXISTS revocations_by_lifted ON revocations (lifts) WHERE lifts IS NOT NULL;
  CREATE TABLE IF NOT EXISTS log_heads (seq INTEGER PRIMARY KEY, id TEXT NOT NULL);
  INSERT OR IGNORE INTO log_heads VALUES (${START.seq}, '${START.id}');`;

/** A page that was read before a lifting can arrive after it, and must not bring the lifted row back. */
const INSERT = `
  INSERT OR IGNORE INTO revocations
  SELECT value ->> 'seq', value ->> 'key', value ->> 'iss', value ->> 'only_client', value ->> 'block',
    value ->> 'lifts', value ->> 'created_at', value ->> 'expires_at'
  FROM json_each(?) AS item WHERE NOT EXISTS (SELECT 1 FROM revocations WHERE lifts = item.value ->> 'seq')
  RETURNING key, lifts`;

/** A relay's copy of the revocation log, in its own SQLite. It reads nothing from outside and knows no time. */
export class LogCopy {
  readonly #storage: DurableObjectStorage;
  readonly #onRevoked: (keys: string[]) => void;

  constructor(storage: DurableObjectStorage, onRevoked: (keys: string[]) => void) {
    this.#storage = storage;
    this.#onRevoked = onRevoked;
    storage.sql.exec(TABLES);
  }

  get head(): Head {
    const newest = "SELECT seq, id FROM log_heads ORDER BY seq DESC LIMIT 1";
    return this.#storage.sql.exec<{ seq: number; id: string }>(newest).one();
  }

  /** Whether the copy stands at this head or has passed it. */
  knows({ seq, id }: Head): boolean {
    return !this.#storage.sql.exec("SELECT 1 FROM log_heads WHERE seq = ? AND id = ?", seq, id).next().done;
  }

  read(question: Question): Reading {
    const { sql } = this.#storage;
    return readingOf(
      logQueries(question).map(({ text, parameters }) => ({
        results: sql.exec(text, ...parameters).toArray(),
      })),
    );
  }

  /** Moves on to the newest of `heads`, with the rows that lead there. */
  advance(heads: Head[], entries: Entry[]): void {
    this.#storage.transactionSync(() => {
      this.#insert(entries);
      this.#storage.sql.exec(
        "INSERT OR IGNORE INTO log_heads SELECT value ->> 'seq', value ->> 'id' FROM json_each(?)",
        JSON.stringify(heads),
      );
    });
  }

  /** Makes the live rows after `after` and up to `last` those of `entries`. Rows that are right already cost no write. */
  replaceRange(after: number, last: number, entries: Entry[]): void {
    this.#storage.transactionSync(() => {
      this.#storage.sql.exec(
        `DELETE FROM revocations WHERE seq > ? AND seq <= ? AND lifts IS NULL
           AND seq NOT IN (SELECT value FROM json_each(?))`,
        after,
        last,
        JSON.stringify(entries.map(({ seq }) => seq)),
      );
      this.#insert(entries);
    });
  }

  /** Forgets the oldest heads, and the liftings that only a follower on one of them could need. */
  forgetOldHistory(): void {
    const { sql } = this.#storage;
    const oldestKept = "SELECT seq FROM log_heads ORDER BY seq DESC LIMIT 1 OFFSET ?";
    const [oldest] = sql.exec<{ seq: number }>(oldestKept, MOST_HEADS);
    if (!oldest) return;
    sql.exec("DELETE FROM log_heads WHERE seq > 0 AND seq < ?", oldest.seq);
    sql.exec("DELETE FROM revocations WHERE lifts IS NOT NULL AND seq <= ?", oldest.seq);
  }

  clear(): void {
    this.#storage.sql.exec(`DROP TABLE revocations; DROP TABLE log_heads; ${TABLES}`);
  }

  #insert(entries: Entry[]): void {
    const { sql } = this.#storage;
    for (const chunk of jsonChunks(entries)) {
      const added = sql.exec<Pick<Entry, "key" | "lifts">>(INSERT, chunk).toArray();
      const lifted = added.flatMap(({ lifts }) => lifts ?? []);
      if (lifted.length > 0)
        sql.exec(
          "DELETE FROM revocations WHERE seq IN (SELECT value FROM json_each(?))",
          JSON.stringify(lifted),
        );
      this.#onRevoked(added.flatMap(({ key, lifts }) => (lifts === null ? key : [])));
    }
  }
}
