interface Link {
  older: Link;
  newer: Link;
}

interface Entry<Value> extends Link {
  key: string;
  value: Value;
  weight: number;
}

/**
 * A map that forgets what was least recently used, once its entries weigh more than `capacity`.
 * Each weighs 1 unless `weigh` says otherwise. The libraries that weigh entries are ten times this size.
 */
export class Lru<Value> {
  readonly #entries = new Map<string, Entry<Value>>();
  /** The entries form a ring with this link, which stands between the newest and the oldest. */
  readonly #ends = {} as Link;
  readonly #capacity: number;
  readonly #weigh: (value: Value, key: string) => number;
  #weight = 0;

  constructor(capacity: number, weigh: (value: Value, key: string) => number = () => 1) {
    this.#capacity = capacity;
    this.#weigh = weigh;
    this.clear();
  }

  get size(): number {
    return this.#entries.size;
  }

  get(key: string): Value | undefined {
    const entry = this.#entries.get(key);
    if (!entry) return undefined;
    unlink(entry);
    this.#makeNewest(entry);
    return entry.value;
  }

  /** A value that would fill the map by itself is not kept. */
  set(key: string, value: Value): this {
    this.delete(key);
    const weight = this.#weigh(value, key);
    if (weight > this.#capacity) return this;
    const entry = { key, value, weight, older: this.#ends, newer: this.#ends };
    this.#entries.set(key, entry);
    this.#makeNewest(entry);
    this.#weight += weight;
    while (this.#weight > this.#capacity) this.delete((this.#ends.newer as Entry<Value>).key);
    return this;
  }

  delete(key: string): void {
    const entry = this.#entries.get(key);
    if (!entry) return;
    unlink(entry);
    this.#entries.delete(key);
    this.#weight -= entry.weight;
  }

  clear(): void {
    this.#entries.clear();
    this.#ends.older = this.#ends;
    this.#ends.newer = this.#ends;
    this.#weight = 0;
  }

  #makeNewest(link: Link): void {
    link.older = this.#ends.older;
    link.newer = this.#ends;
    link.older.newer = link;
    this.#ends.older = link;
  }
}

function unlink({ older, newer }: Link): void {
  older.newer = newer;
  newer.older = older;
}
