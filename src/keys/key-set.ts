import { textOf, utf8 } from "../base/bytes.ts";
import { type Clock, SECOND, within } from "../base/clock.ts";
import type { Background } from "../base/env.ts";
import { causeOf, Refusal } from "../base/errors.ts";
import { log } from "../base/log.ts";
import { Flights } from "../storage/flights.ts";
import type { SharedCache } from "../storage/shared-cache.ts";
import type { PublicKey } from "./public-keys.ts";
import { VerifyingKey } from "./verifying-key.ts";

export type KeyPicker = (keys: VerifyingKey[]) => VerifyingKey[];

/** What one isolate knows of a key set. */
export interface KeySetState {
  keys: number;
  /** When the source gave these keys. Keys from the configuration have no such time. */
  fetchedAt: number | undefined;
  /** Why the last look at the source failed, if it did. */
  failure: string | undefined;
}

/** Where an issuer's keys are found: a `CachedKeySet` or a `FixedKeySet`. */
export interface KeySet {
  /** Whether the keys in memory can be used with no further thought. */
  isFresh(now: number): boolean;
  current(background: Background): Promise<VerifyingKey[]>;
  /** The keys that `pick` chooses, after a fresh look at the source if it chooses none. */
  find(pick: KeyPicker, background: Background): Promise<VerifyingKey[]>;
  /** Keys no older than `maxAge` where the source answers promptly, and otherwise those at hand. */
  recent(maxAge: number, background: Background): Promise<VerifyingKey[]>;
  state(): KeySetState;
}

export interface KeySource {
  /** For the log. */
  name: string;
  /** Its key in KV, which must change when the source does. */
  cacheKey(): Promise<string>;
  fetch(): Promise<PublicKey[]>;
  freshFor: number;
  /** How much longer the keys serve while the source is down. */
  maxStale: number;
  /** How long a request waits for stale keys to be refreshed before it uses them. */
  patience: number;
}

interface CacheEntry {
  fetched_at: number;
  keys: PublicKey[];
}

const LOOK_INTERVAL = SECOND;
const LONGEST_BACK_OFF = 30 * SECOND;
/** Refreshing starts in the background at this part of `freshFor`, so that a busy isolate never waits. */
const REFRESH_AHEAD = 0.8;

/** Some issuers list their keys in another order each time. */
function contentOf({ keys }: CacheEntry): string {
  return keys
    .map((key) => JSON.stringify(key))
    .sort()
    .join();
}

/** An issuer's keys: in memory, failing that in KV, failing that at the source. */
export class CachedKeySet implements KeySet {
  readonly #source: KeySource;
  readonly #cache: SharedCache;
  readonly #clock: Clock;
  readonly #flights = new Flights<void>();
  #keys: VerifyingKey[] = [];
  #fetchedAt = -Infinity;
  #cacheRead = false;
  #cached: CacheEntry | undefined;
  #looksBegun = 0;
  #lastLookDone = 0;
  #nextLookAt = 0;
  #failure: { count: number; refusal: Refusal } | undefined;

  constructor(source: KeySource, cache: SharedCache, clock: Clock) {
    this.#source = source;
    this.#cache = cache;
    this.#clock = clock;
  }

  isFresh(now: number): boolean {
    return now - this.#fetchedAt < this.#source.freshFor * REFRESH_AHEAD;
  }

  async current(background: Background): Promise<VerifyingKey[]> {
    if (this.isFresh(this.#clock.now())) return this.#keys;
    const wasCold = !this.#cacheRead;
    if (wasCold) await this.#flights.share("read", background, () => this.#readCache());
    const now = this.#clock.now();
    if (this.isFresh(now)) return this.#keys;

    const { freshFor, maxStale, patience } = this.#source;
    const age = now - this.#fetchedAt;
    const refresh = (): Promise<void> => this.#refresh(background, wasCold);
    if (age >= freshFor + maxStale) {
      this.#respectBackOff();
      await this.#flights.share("refresh", background, refresh).catch((error: unknown) => {
        // A failed look asks KV again, which may have answered this time.
        if (now - this.#fetchedAt >= freshFor + maxStale) throw error;
      });
    } else if (age >= freshFor && patience > 0 && !this.#failedLately(now)) {
      await within(patience, this.#flights.share("refresh", background, refresh)).catch(() => undefined);
    } else if (now >= this.#nextLookAt) {
      this.#flights.start("refresh", background, refresh);
    }
    return this.#keys;
  }

  async find(pick: KeyPicker, background: Background): Promise<VerifyingKey[]> {
    // Only a look that begins after the request arrived can prove that a key does not exist.
    const looksBefore = this.#looksBegun;
    let picked = pick(await this.current(background));
    while (picked.length === 0 && this.#lastLookDone <= looksBefore) {
      const failure = await this.#look(background).catch((error: unknown) => error);
      picked = pick(this.#keys);
      if (failure && picked.length === 0) throw failure;
    }
    return picked;
  }

  async recent(maxAge: number, background: Background): Promise<VerifyingKey[]> {
    await this.current(background);
    if (this.#clock.now() - this.#fetchedAt >= maxAge) {
      await within(SECOND, this.#look(background)).catch(() => undefined);
    }
    return this.#keys;
  }

  state(): KeySetState {
    const fetchedAt = this.#fetchedAt === -Infinity ? undefined : this.#fetchedAt;
    return { keys: this.#keys.length, fetchedAt, failure: this.#failure?.refusal.facts.reason };
  }

  /** Takes keys that the caller had from the source at `fetchedAt`, and sees that KV has them. */
  async publish(keys: PublicKey[], fetchedAt: number): Promise<void> {
    await this.#readCache();
    this.#adopt({ keys, fetched_at: fetchedAt });
    await this.#writeCache({ keys, fetched_at: fetchedAt });
  }

  async #refresh(background: Background, cacheIsKnown: boolean): Promise<void> {
    // Another isolate may have been to the source already.
    if (!cacheIsKnown) await this.#readCache();
    if (!this.isFresh(this.#clock.now())) await this.#look(background);
  }

  /** An old failure says nothing of the source now, and is no reason to serve stale keys unasked. */
  #failedLately(now: number): boolean {
    return this.#failure !== undefined && now < this.#nextLookAt + LONGEST_BACK_OFF;
  }

  #respectBackOff(): void {
    if (this.#failure && this.#clock.now() < this.#nextLookAt) throw this.#failure.refusal;
  }

  async #look(background: Background): Promise<void> {
    this.#respectBackOff();
    await this.#flights.share("look", background, async () => {
      await this.#clock.sleepUntil(this.#nextLookAt);
      const look = ++this.#looksBegun;
      const askedAt = this.#clock.now();
      this.#nextLookAt = askedAt + LOOK_INTERVAL;
      const keys = await this.#source.fetch().catch(async (error: unknown) => {
        const refusal = this.#fail(error);
        // Another isolate may have had newer keys from the source before it went down.
        await this.#readCache();
        throw refusal;
      });
      // The source outranks an entry from an isolate whose clock runs ahead.
      this.#adopt({ keys, fetched_at: Math.max(askedAt, this.#fetchedAt) });
      this.#failure = undefined;
      this.#lastLookDone = look;
      background.waitUntil(this.#writeCache({ keys, fetched_at: askedAt }));
    });
  }

  #fail(error: unknown): Refusal {
    const reason = `the keys of ${this.#source.name}: ${causeOf(error)}`;
    const refusal = new Refusal(
      "keys_unavailable",
      "The issuer's keys cannot be fetched. Try again shortly.",
      { reason },
    );
    const count = this.#failure?.count ?? 0;
    this.#failure = { count: count + 1, refusal };
    this.#nextLookAt = this.#clock.now() + Math.min(LOOK_INTERVAL * 2 ** count, LONGEST_BACK_OFF);
    log("warn", "key_fetch_failed", { reason });
    return refusal;
  }

  #adopt({ keys, fetched_at }: CacheEntry): void {
    if (fetched_at < this.#fetchedAt) return;
    const before = this.#keys;
    const held = new Map(before.map((key) => [JSON.stringify(key.published), key]));
    this.#keys = keys.map((key) => held.get(JSON.stringify(key)) ?? new VerifyingKey(key));
    for (const key of before) key.withdrawn = !this.#keys.includes(key);
    this.#fetchedAt = fetched_at;
  }

  async #readCache(): Promise<void> {
    const bytes = await this.#cache.get(await this.#source.cacheKey());
    this.#cached = bytes && JSON.parse(textOf(bytes));
    if (this.#cached && this.#cached.fetched_at > this.#fetchedAt) this.#adopt(this.#cached);
    this.#cacheRead = true;
  }

  /** KV's writes are scarce, so an entry is rewritten only when it differs or will soon be stale. */
  async #writeCache(entry: CacheEntry): Promise<void> {
    const cached = this.#cached;
    const isYoung = cached && entry.fetched_at - cached.fetched_at < this.#source.freshFor / 2;
    if (isYoung && contentOf(cached) === contentOf(entry)) return;
    if (await this.#cache.put(await this.#source.cacheKey(), utf8(JSON.stringify(entry))))
      this.#cached = entry;
  }
}
