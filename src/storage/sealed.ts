import { textOf } from "../base/bytes.ts";
import { causeOf, Refusal } from "../base/errors.ts";
import type { Vault } from "../vault/vault.ts";
import { type Database, type Query, sql } from "./database.ts";

/** D1 hands a BLOB back as a list of numbers. */
export type StoredBytes = ArrayLike<number>;

export interface Sealed {
  sealed: Uint8Array;
  sealed_by: string;
}

/** Bounds a batch's memory, and keeps its one JSON parameter, with each value twice in hex, under D1's 2 MB. */
const MOST_RESEALED_BYTES = 300_000;

/** A missing vault key is a fault in the set-up, and putting it back mends everything. */
export function vaultRefusal(what: string, error: unknown): Refusal {
  return new Refusal("config_invalid", `${what} cannot be opened with VAULT_KEYS: ${causeOf(error)}`);
}

/**
 * The `sealed` and `sealed_by` columns of one table. A value is bound to its table, column and row, so it
 * opens nowhere else. The table's owner declares this, and replacing a vault key needs nothing more of it.
 */
export class SealedColumn {
  readonly table: string;
  readonly #idColumn: string;

  constructor(table: string, idColumn: string) {
    this.table = table;
    this.#idColumn = idColumn;
  }

  #context(id: string): { context: string } {
    return { context: `${this.table}.sealed:${id}` };
  }

  async seal(vault: Vault, id: string, value: unknown): Promise<Sealed> {
    return {
      sealed: await vault.encrypt(JSON.stringify(value), this.#context(id)),
      sealed_by: vault.current,
    };
  }

  async open<Value>(vault: Vault, id: string, sealed: StoredBytes): Promise<Value> {
    try {
      return JSON.parse(textOf(await vault.decrypt(Uint8Array.from(sealed), this.#context(id))));
    } catch (error) {
      throw vaultRefusal(`A value in ${this.table}`, error);
    }
  }

  /** How many values each vault key holds, as rows of `id` and `count`. */
  census(): Query {
    return sql(
      `SELECT sealed_by AS id, count(*) AS count FROM ${this.table} WHERE sealed_by IS NOT NULL GROUP BY sealed_by`,
    );
  }

  /** The ids of the vault keys that hold values, found with one seek each. Ends in a table `keys` of `id`, and a NULL. */
  #keys(): string {
    const first = (condition: string): string =>
      `(SELECT min(sealed_by) FROM ${this.table} WHERE sealed_by ${condition})`;
    return `WITH RECURSIVE keys (id) AS (
      SELECT ${first("IS NOT NULL")} UNION ALL SELECT ${first("> keys.id")} FROM keys WHERE keys.id IS NOT NULL)`;
  }

  /** Which vault keys hold values, as rows of `id`. */
  keysInUse(): Query {
    return sql(`${this.#keys()} SELECT id FROM keys WHERE id IS NOT NULL`);
  }

  /** As `census`, but `count` stops at `limit`. `most` is how many there can be, going by their first and last rows. */
  roughCensus(limit: number): Query {
    const under = `FROM ${this.table} WHERE sealed_by = keys.id`;
    return sql(
      `${this.#keys()}, counts AS MATERIALIZED (
         SELECT id, (SELECT count(*) FROM (SELECT 1 ${under} LIMIT ?1)) AS count,
           (SELECT max(rowid) ${under}) - (SELECT min(rowid) ${under}) + 1 AS span FROM keys WHERE id IS NOT NULL)
       SELECT id, count, iif(count < ?1, count, span) AS most FROM counts`,
      limit,
    );
  }

  /** Deletes up to `limit` of the rows that a vault key holds. */
  deleteUnder(id: string, limit: number): Query {
    return sql(
      `DELETE FROM ${this.table} WHERE rowid IN (SELECT rowid FROM ${this.table} WHERE sealed_by = ? LIMIT ?)`,
      id,
      limit,
    );
  }

  /** Up to `limit` of the rows that a vault key holds, as rows of `id`. */
  idsUnder(id: string, limit: number): Query {
    return sql(`SELECT ${this.#idColumn} AS id FROM ${this.table} WHERE sealed_by = ? LIMIT ?`, id, limit);
  }

  /**
   * Moves up to `limit` values from the vault's older keys to its current one, and answers how many.
   * A value that does not open is left as it is, and a random start keeps it from holding up the rest.
   */
  async reseal(db: Database, vault: Vault, limit: number): Promise<number> {
    const older = vault.tags.filter((tag) => tag !== vault.current);
    if (older.length === 0) return 0;
    const select = (comparison: string): string =>
      `SELECT * FROM (SELECT ${this.#idColumn} AS id, sealed FROM ${this.table}
       WHERE sealed_by IN (SELECT value FROM json_each(?1))
         AND rowid ${comparison} (SELECT max(rowid) FROM ${this.table}) * ?2 LIMIT ?3)`;
    const rows = await db.all<{ id: string; hex: string }>(
      sql(
        `SELECT id, hex(sealed) AS hex FROM (
           SELECT *, sum(length(sealed)) OVER (ROWS UNBOUNDED PRECEDING) - length(sealed) AS earlier
           FROM (${select(">=")} UNION ALL ${select("<")} LIMIT ?3))
         WHERE earlier < ${MOST_RESEALED_BYTES}`,
        JSON.stringify(older),
        Math.random(),
        limit,
      ),
    );
    const changes: string[][] = [];
    for (const { id, hex } of rows) {
      const value = await this.open(vault, id, Uint8Array.fromHex(hex)).catch(() => undefined);
      if (value !== undefined) changes.push([id, hex, (await this.seal(vault, id, value)).sealed.toHex()]);
    }
    if (changes.length === 0) return 0;
    // Matching the old ciphertext leaves alone a row that was edited meanwhile.
    return db.run(
      sql(
        `UPDATE ${this.table} SET sealed = unhex(change.value ->> 2), sealed_by = ?1 FROM json_each(?2) AS change
         WHERE ${this.table}.${this.#idColumn} = change.value ->> 0 AND sealed = unhex(change.value ->> 1)`,
        vault.current,
        JSON.stringify(changes),
      ),
    );
  }
}
