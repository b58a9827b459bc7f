import { LRUCache } from "lru-cache";
import type { Call } from "../base/call.ts";
import { MINUTE } from "../base/clock.ts";
import { Refusal } from "../base/errors.ts";
import type { Services } from "../services.ts";

const BURST = 60;
const PER_MINUTE = 30;

/** Holds one person to a burst of writes, and then to a steady rate, so that no one who can sign in can fill D1. */
export class WriteRate {
  readonly #services: Services;
  /** When each person's writes so far would have been made, at the steady rate. */
  readonly #paidUntil = new LRUCache<string, number>({ max: 10_000 });

  constructor(services: Services) {
    this.#services = services;
  }

  /** Counts one write by the subject `sub`, who has proved who they are. Past the rate it throws a 429. */
  async take(_call: Call, sub: string): Promise<void> {
    const now = this.#services.clock.now();
    const interval = MINUTE / PER_MINUTE;
    const paidUntil = Math.max(now, this.#paidUntil.get(sub) ?? 0) + interval;
    if (paidUntil - now > BURST * interval) {
      throw new Refusal("rate_limited", "Too many changes in a short time. Wait a minute, then try again.", {
        reason: "past the rate of one person's writes",
      });
    }
    this.#paidUntil.set(sub, paidUntil);
  }
}
