import type { Call } from "../base/call.ts";
import { MINUTE } from "../base/clock.ts";
import { Refusal } from "../base/errors.ts";
import { Lru } from "../base/lru.ts";
import { perIsolate } from "../base/per-isolate.ts";
import type { Services } from "../services.ts";
import { reportWrites } from "../tokens/write-rates.ts";

/** An isolate tells D1 of a subject's writes in groups of this many. A pause of a minute starts a new group, so most people's go untold. */
const REPORTED_TOGETHER = 5;

interface Pace {
  /** When the subject's writes so far would have been made, at the steady rate. */
  paidUntil: number;
  unreported: number;
}

/** Holds one person to a burst of writes, and then to a steady rate, so that no one who can sign in can fill D1. */
export class WriteRate {
  readonly #services: Services;
  readonly #paces = new Lru<Pace>(10_000);

  constructor(services: Services) {
    this.#services = services;
  }

  /** Counts one write by the subject `sub`, who has proved who they are. Past the rate it throws a 429, and asks D1 nothing. */
  async take(call: Pick<Call, "background">, sub: string): Promise<void> {
    const { config, clock, db } = this.#services;
    const now = clock.now();
    const interval = MINUTE / config.limits.writes_per_minute;
    const known = this.#paces.get(sub);
    const pace = known && known.paidUntil > now - MINUTE ? known : { paidUntil: now, unreported: 0 };
    pace.paidUntil = Math.max(pace.paidUntil, now);
    if (Math.round(pace.paidUntil + interval - now) > Math.round(config.limits.write_burst * interval)) {
      throw new Refusal("rate_limited", "Too many changes in a short time. Wait a minute, then try again.", {
        reason: "past limits.writes_per_minute",
      });
    }
    pace.paidUntil += interval;
    this.#paces.set(sub, pace);
    if (++pace.unreported < REPORTED_TOGETHER) return;
    pace.unreported = 0;
    // The request does not wait to hear what other isolates have counted. If D1 fails, this one's count stands.
    const report = reportWrites(db, sub, REPORTED_TOGETHER * interval, now).then((paidUntil) => {
      pace.paidUntil = Math.max(pace.paidUntil, paidUntil);
    });
    call.background.waitUntil(report.catch(() => undefined));
  }
}

export const writeRateOf = perIsolate((services: Services) => new WriteRate(services));
