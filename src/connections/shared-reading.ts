import type { Background } from "../base/env.ts";
import { type EntriesOf, type Entry, findRevocation, type Traits } from "../revocation/rules.ts";
import { Flights } from "../storage/flights.ts";
import type { TokenServices } from "../tokens/issuer.ts";
import { Roll } from "./roll.ts";

/** How long one reading serves, counted from when it was sent. */
export const READING_LIFE = 400;

/**
 * With a `max_staleness` of zero the view asks D1 once for each question. Connections have a second
 * to spare, so they ask together here: one reading, for the keys of all of them.
 */
export class SharedReading {
  readonly #services: TokenServices;
  readonly #keys = new Roll<string[]>();
  readonly #flights = new Flights<void>();
  #latest: { askedAt: number; entriesOf: EntriesOf } | undefined;

  constructor(services: TokenServices) {
    this.#services = services;
  }

  get age(): number {
    return Date.now() - (this.#latest?.askedAt ?? -Infinity);
  }

  async find(lineage: Traits[], background: Background): Promise<Entry | undefined> {
    const { clock, config } = this.#services;
    const keys = lineage.flatMap((traits) => traits.keys);
    const oldest = Date.now() - READING_LIFE;
    for (;;) {
      this.#keys.set(lineage, keys);
      const latest = this.#latest;
      if (latest && latest.askedAt > oldest && keys.every((key) => latest.entriesOf(key)))
        return findRevocation(lineage, latest.entriesOf, clock.now() - config.leeway);
      await this.#flights.share("read", background, () => this.#read());
    }
  }

  async #read(): Promise<void> {
    const askedAt = Date.now();
    const { entriesOf } = await this.#services.revocations.ask([...new Set(this.#keys.values().flat())]);
    this.#latest = { askedAt, entriesOf };
  }
}
