import { importHmacKey, randomHex, utf8 } from "../base/bytes.ts";
import { SECOND } from "../base/clock.ts";
import type { Background } from "../base/env.ts";
import { Refusal } from "../base/errors.ts";
import { type Database, REQUEST_PATIENCE, type Rows, rowsOf, sql } from "../storage/database.ts";
import { Flights } from "../storage/flights.ts";
import { SealedColumn, type StoredBytes } from "../storage/sealed.ts";
import type { Vault } from "../vault/vault.ts";

export const sealedHashKeys = new SealedColumn("hash_keys", "id");

const ID = "lookup";

export const HASH_KEY = sql("SELECT sealed FROM hash_keys WHERE id = ?", ID);

export function hashKeyOf(result: Rows | undefined): StoredBytes | undefined {
  return rowsOf<{ sealed: StoredBytes }>(result)[0]?.sealed;
}

type FromRelay = (fromD1: () => Promise<StoredBytes>) => Promise<StoredBytes>;

/** Keyed hashes, under a random key that is made on first use and rests sealed in D1. */
export class KeyedHash {
  readonly #db: Database;
  readonly #vault: Vault;
  readonly #fromRelay: FromRelay | undefined;
  readonly #flights = new Flights<CryptoKey>();
  #key: CryptoKey | undefined;
  /** A key that does not open is not fetched again at once, since a stranger's every token would ask for it. */
  #damage: { refusal: Refusal; until: number } | undefined;

  /** A key from a relay is for checking only. After a restore it may be one that D1 no longer has. */
  constructor(db: Database, vault: Vault, fromRelay?: FromRelay) {
    this.#fromRelay = fromRelay;
    this.#db = db;
    this.#vault = vault;
  }

  /** Whether no request has yet set about loading the key. */
  get isCold(): boolean {
    return this.#key === undefined && !this.#damage && !this.#flights.isUnderWay(ID);
  }

  /** A restored database may hold another key, or none. */
  forget(): void {
    this.#key = undefined;
    this.#damage = undefined;
  }

  /** HMAC-SHA-256 in hex. `purpose` keeps a hash made for one use from serving another. */
  async of(purpose: string, value: string, background: Background): Promise<string> {
    if (this.#damage && Date.now() < this.#damage.until) throw this.#damage.refusal;
    this.#key ??= await this.#flights
      .share(ID, background, () => this.#load())
      .catch((error: unknown) => {
        if (error instanceof Refusal && error.code === "config_invalid")
          this.#damage = { refusal: error, until: Date.now() + 2 * SECOND };
        throw error;
      });
    return new Uint8Array(await crypto.subtle.sign("HMAC", this.#key, utf8(`${purpose}\n${value}`))).toHex();
  }

  async #load(): Promise<CryptoKey> {
    const fromD1 = (): Promise<StoredBytes> => this.#readOrMake();
    if (!this.#fromRelay) return this.#open(await fromD1());
    // A relay's copy may be sealed with a vault key that has since been retired.
    return this.#open(await this.#fromRelay(fromD1)).catch(async () => this.#open(await fromD1()));
  }

  async #open(stored: StoredBytes): Promise<CryptoKey> {
    return importHmacKey(Uint8Array.fromHex(await sealedHashKeys.open<string>(this.#vault, ID, stored)));
  }

  async #readOrMake(): Promise<StoredBytes> {
    const { sealed, sealed_by } = await sealedHashKeys.seal(this.#vault, ID, randomHex(32));
    const insert = "INSERT OR IGNORE INTO hash_keys (id, sealed, sealed_by) VALUES (?, ?, ?)";
    const [, result] = await this.#db.batch([sql(insert, ID, sealed, sealed_by), HASH_KEY], REQUEST_PATIENCE);
    return hashKeyOf(result) ?? [];
  }
}
