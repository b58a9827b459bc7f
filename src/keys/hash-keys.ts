import { importHmacKey, randomHex, utf8 } from "../base/bytes.ts";
import type { Background } from "../base/env.ts";
import { type Database, REQUEST_PATIENCE, rowsOf, sql } from "../storage/database.ts";
import { Flights } from "../storage/flights.ts";
import { SealedColumn, type StoredBytes } from "../storage/sealed.ts";
import type { Vault } from "../vault/vault.ts";

export const sealedHashKeys = new SealedColumn("hash_keys", "id");

const ID = "lookup";

/** Keyed hashes, under a random key that is made on first use and rests sealed in D1. */
export class KeyedHash {
  readonly #db: Database;
  readonly #vault: Vault;
  readonly #flights = new Flights<CryptoKey>();
  #key: CryptoKey | undefined;

  constructor(db: Database, vault: Vault) {
    this.#db = db;
    this.#vault = vault;
  }

  /** Whether no request has yet set about loading the key. */
  get isCold(): boolean {
    return this.#key === undefined && !this.#flights.isUnderWay(ID);
  }

  /** A restored database may hold another key, or none. */
  forget(): void {
    this.#key = undefined;
  }

  /** HMAC-SHA-256 in hex. `purpose` keeps a hash made for one use from serving another. */
  async of(purpose: string, value: string, background: Background): Promise<string> {
    this.#key ??= await this.#flights.share(ID, background, () => this.#load());
    return new Uint8Array(await crypto.subtle.sign("HMAC", this.#key, utf8(`${purpose}\n${value}`))).toHex();
  }

  async #load(): Promise<CryptoKey> {
    const { sealed, sealed_by } = await sealedHashKeys.seal(this.#vault, ID, randomHex(32));
    const [, result] = await this.#db.batch(
      [
        sql(
          "INSERT OR IGNORE INTO hash_keys (id, sealed, sealed_by) VALUES (?, ?, ?)",
          ID,
          sealed,
          sealed_by,
        ),
        sql("SELECT sealed FROM hash_keys WHERE id = ?", ID),
      ],
      REQUEST_PATIENCE,
    );
    const stored = rowsOf<{ sealed: StoredBytes }>(result)[0]?.sealed ?? [];
    return importHmacKey(Uint8Array.fromHex(await sealedHashKeys.open<string>(this.#vault, ID, stored)));
  }
}
