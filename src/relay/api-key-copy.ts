import { DAY } from "../base/clock.ts";
import { HASH_KEY, hashKeyOf } from "../keys/hash-keys.ts";
import { keysFor, splitKey } from "../revocation/rules.ts";
import { type Database, REQUEST_PATIENCE, rowsOf, sql } from "../storage/database.ts";
import { LAST_USE_INTERVAL, type TokenRow } from "../tokens/table.ts";
import type { StandingStore } from "./standing.ts";

const KEPT_UNUSED_FOR = 30 * DAY;
const PAGE = 500;
/** Few enough for the 50 queries that the free plan gives one call. Cron's visits then cover 2.8 million keys a day. */
const PAGES_A_VISIT = 20;
/** Stands for every subject. No `sub` is empty. */
const EVERYONE = "";

const TABLE = `
  CREATE TABLE IF NOT EXISTS api_keys (
    hash TEXT PRIMARY KEY, sub TEXT NOT NULL, asked_at INTEGER NOT NULL, row TEXT NOT NULL
  ) WITHOUT ROWID;
  CREATE INDEX IF NOT EXISTS api_keys_by_sub ON api_keys (sub);`;

type Kept = { hash: string; asked_at: number };

/** The rows of the API keys that a region has used, sealed as they are in D1. */
export class ApiKeyCopy {
  readonly #sql: SqlStorage;
  readonly #db: Database;
  readonly #standing: StandingStore;
  /** For each fetch under way, the subjects whose rows were dropped since it was sent. */
  readonly #overtaken = new Set<Set<string>>();
  readonly #lookUps = new Map<string, Promise<TokenRow[]>>();

  constructor(sql: SqlStorage, db: Database, standing: StandingStore) {
    this.#sql = sql;
    this.#db = db;
    this.#standing = standing;
    sql.exec(TABLE);
  }

  /** The row as it is kept, or else as D1 has it. With `isSpoilt` the kept one would not open. */
  async find(hash: string, now: number, isSpoilt: boolean): Promise<TokenRow | undefined> {
    const fetched = isSpoilt || !this.#kept(hash) ? await this.#lookUp(hash, now) : [];
    const row = this.#kept(hash) ?? fetched[0];
    // The isolate that gets this row notes the key's use in D1, and the others in the region then need not.
    if (row && now - (row.last_used_at ?? 0) >= LAST_USE_INTERVAL) {
      const noted = JSON.stringify({ ...row, last_used_at: now });
      this.#sql.exec("UPDATE api_keys SET asked_at = ?, row = ? WHERE hash = ?", now, noted, hash);
    }
    return row;
  }

  /**
   * Drops these subjects' rows, since an erasure is a revocation that also takes their claims away.
   * The rows are then fetched as they now are, so that in an outage the keys are still known to be revoked.
   */
  drop(subjects: string[]): Promise<void> {
    for (const dropped of this.#overtaken) for (const sub of subjects) dropped.add(sub);
    const dropped = this.#sql.exec<Kept>(
      "DELETE FROM api_keys WHERE sub IN (SELECT value FROM json_each(?)) RETURNING hash, asked_at",
      JSON.stringify(subjects),
    );
    return this.#fetchAgain(dropped.toArray());
  }

  /** Where a key of the log is the hash of a kept row: every key that could end that API key. */
  keysBeside(key: string): string[] | undefined {
    const [selector, token] = splitKey(key);
    const row = selector === "token" ? this.#kept(token) : undefined;
    return row && keysFor({ ...row, token });
  }

  /** Works on from `standing.apiKeysAfter`. Sweeps and a change of vault key alter rows without a word in the log. */
  async rebuildSome(now: number): Promise<void> {
    for (let pages = 0; pages < PAGES_A_VISIT; pages++) {
      const after = this.#standing.value.apiKeysAfter;
      if (after === undefined) return;
      const page = this.#sql
        .exec<Kept>("SELECT hash, asked_at FROM api_keys WHERE hash > ? ORDER BY hash LIMIT ?", after, PAGE)
        .toArray();
      const oldest = now - KEPT_UNUSED_FOR;
      this.#sql.exec(
        "DELETE FROM api_keys WHERE hash > ? AND hash <= ? AND asked_at < ?",
        after,
        page.at(-1)?.hash ?? after,
        oldest,
      );
      await this.#fetchAgain(page.filter(({ asked_at }) => asked_at >= oldest));
      this.#standing.update({ apiKeysAfter: page[PAGE - 1]?.hash });
    }
  }

  clear(): void {
    for (const dropped of this.#overtaken) dropped.add(EVERYONE);
    this.#sql.exec("DELETE FROM api_keys");
  }

  #kept(hash: string): TokenRow | undefined {
    const [kept] = this.#sql.exec<{ row: string }>("SELECT row FROM api_keys WHERE hash = ?", hash);
    return kept && JSON.parse(kept.row);
  }

  #lookUp(hash: string, now: number): Promise<TokenRow[]> {
    const lookUp =
      this.#lookUps.get(hash) ??
      this.#fetch([{ hash, asked_at: now }]).finally(() => this.#lookUps.delete(hash));
    this.#lookUps.set(hash, lookUp);
    return lookUp;
  }

  async #fetchAgain(kept: Kept[]): Promise<void> {
    for (let start = 0; start < kept.length; start += PAGE)
      await this.#fetch(kept.slice(start, start + PAGE));
  }

  /** The hash key comes too: a key's row is of no use to a cold isolate without it, and it may be newer than the lease. */
  async #fetch(wanted: Kept[]): Promise<TokenRow[]> {
    const hashes = JSON.stringify(wanted.map(({ hash }) => hash));
    const select = "SELECT * FROM tokens WHERE hash IN (SELECT value FROM json_each(?))";
    const dropped = new Set<string>();
    this.#overtaken.add(dropped);
    const [found, hashKey] = await this.#db
      .batch([sql(select, hashes), HASH_KEY], REQUEST_PATIENCE)
      .finally(() => this.#overtaken.delete(dropped));
    const rows = rowsOf<TokenRow>(found);
    if (dropped.has(EVERYONE)) return rows;

    const askedAt = new Map(wanted.map(({ hash, asked_at }) => [hash, asked_at]));
    this.#sql.exec("DELETE FROM api_keys WHERE hash IN (SELECT value FROM json_each(?))", hashes);
    for (const row of rows.filter(({ sub }) => !dropped.has(sub))) {
      const values = [row.hash, row.sub, askedAt.get(row.hash), JSON.stringify(row)];
      this.#sql.exec("INSERT INTO api_keys VALUES (?, ?, ?, ?)", ...values);
    }
    if (rows.length > 0) this.#standing.update({ hashKey: hashKeyOf(hashKey) });
    return rows;
  }
}
