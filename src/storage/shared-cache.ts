import { sha256, textOf } from "../base/bytes.ts";
import { SECOND, within } from "../base/clock.ts";
import type { Env } from "../base/env.ts";
import { causeOf } from "../base/errors.ts";
import { log } from "../base/log.ts";
import type { Vault } from "../vault/vault.ts";

const READ_PATIENCE = SECOND;
const WRITE_PATIENCE = 5 * SECOND;

/**
 * KV, trusted for nothing. Each value's hash is sealed in its metadata, so a value that this gateway
 * did not write under that name reads as a miss, and so does an outage.
 */
export class SharedCache {
  readonly #env: Env;
  readonly #vault: Vault;

  constructor(env: Env, vault: Vault) {
    this.#env = env;
    this.#vault = vault;
  }

  async get(name: string, patience = READ_PATIENCE): Promise<Uint8Array | undefined> {
    try {
      const { value, metadata } = await within(
        patience,
        this.#env.KEYS.getWithMetadata<{ seal?: string }>(name, "arrayBuffer"),
      );
      if (value === null) return undefined;
      const bytes = new Uint8Array(value);
      const hash = await this.#vault.decrypt(Uint8Array.fromBase64(metadata?.seal ?? ""), {
        context: `KEYS:${name}`,
      });
      if (textOf(hash) !== (await sha256(bytes))) throw new Error("the value does not match its seal");
      return bytes;
    } catch (error) {
      log("warn", "cache_unreadable", { name, reason: causeOf(error) });
      return undefined;
    }
  }

  /** Answers whether KV took the value. */
  async put(name: string, bytes: Uint8Array): Promise<boolean> {
    try {
      const seal = await this.#vault.encrypt(await sha256(bytes), { context: `KEYS:${name}` });
      await within(WRITE_PATIENCE, this.#env.KEYS.put(name, bytes, { metadata: { seal: seal.toBase64() } }));
      return true;
    } catch (error) {
      log("warn", "cache_unwritable", { name, reason: causeOf(error) });
      return false;
    }
  }

  /** Throws where KV does not answer. */
  async check(): Promise<void> {
    await within(WRITE_PATIENCE, this.#env.KEYS.get("health"));
  }
}
