import { pause, SECOND } from "../base/clock.ts";
import type { Background } from "../base/env.ts";

interface Flight<Value> {
  abandonedAt: number;
  outcome?: { value: Value } | { error: unknown };
}

/** Longer than any deadline inside the work that is shared. */
const LONGEST_FLIGHT = 15 * SECOND;
const LONGEST_POLL = 25;

/**
 * Lets concurrent requests share one piece of I/O. A promise made in one request can hang for ever
 * when awaited in another, so the others poll for the settled outcome, on timers of their own.
 */
export class Flights<Value> {
  readonly #underWay = new Map<string, Flight<Value>>();

  isUnderWay(name: string): boolean {
    return Date.now() < (this.#underWay.get(name)?.abandonedAt ?? 0);
  }

  /** The outcome of the work of this name that is under way, or else of `work`. */
  async share(name: string, background: Background, work: () => Promise<Value>): Promise<Value> {
    const flight = this.#underWay.get(name);
    if (!flight || !this.isUnderWay(name)) return this.#lead(name, background, work);
    for (let wait = 1; !flight.outcome; wait = Math.min(wait + 1, LONGEST_POLL)) {
      if (Date.now() >= flight.abandonedAt) return this.share(name, background, work);
      await pause(wait);
    }
    if ("error" in flight.outcome) throw flight.outcome.error;
    return flight.outcome.value;
  }

  /** Starts the work unless it is under way, and leaves it to report its own failure. */
  start(name: string, background: Background, work: () => Promise<Value>): void {
    if (!this.isUnderWay(name)) this.#lead(name, background, work);
  }

  #lead(name: string, background: Background, work: () => Promise<Value>): Promise<Value> {
    const flight: Flight<Value> = { abandonedAt: Date.now() + LONGEST_FLIGHT };
    this.#underWay.set(name, flight);
    const land = (outcome: Flight<Value>["outcome"]): void => {
      flight.outcome = outcome;
      if (this.#underWay.get(name) === flight) this.#underWay.delete(name);
    };
    const result = work();
    // The work outlives a leader whose caller hangs up.
    background.waitUntil(
      result.then(
        (value) => land({ value }),
        (error: unknown) => land({ error }),
      ),
    );
    return result;
  }
}
