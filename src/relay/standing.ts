import type { StoredBytes } from "../storage/sealed.ts";

/** What a relay remembers beside its copies, across evictions and deploys. */
export interface Standing {
  /** The lease that D1 granted last. `isGivenUp` once the copy is known to lack a write. */
  lease?: { takenAt: number; until: number; isGivenUp?: boolean } | undefined;
  /** When an isolate last called, to the minute. */
  askedAt?: number;
  /** Rows after `after` are still to be copied. While `isPartial`, the copy answers nothing. */
  copying?: { after: number; isPartial: boolean } | undefined;
  /** When the copy was last compared with D1 from its start. */
  rebuiltAt?: number;
  /** The API keys whose hash follows this one are still to be compared with D1. */
  apiKeysAfter?: string | undefined;
  tables?: string[];
  hashKey?: StoredBytes | undefined;
}

const KEY = "standing";

export class StandingStore {
  readonly #kv: SyncKvStorage;
  #value: Standing;

  constructor(kv: SyncKvStorage) {
    this.#kv = kv;
    this.#value = kv.get<Standing>(KEY) ?? {};
  }

  get value(): Readonly<Standing> {
    return this.#value;
  }

  /** The runtime lets no answer out until this is durable. */
  update(changes: Standing): void {
    this.#value = { ...this.#value, ...changes };
    this.#kv.put(KEY, this.#value);
  }
}
