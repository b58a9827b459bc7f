import type { Call } from "../base/call.ts";
import { type Clock, MINUTE, SECOND } from "../base/clock.ts";
import { causeOf, type Refusal } from "../base/errors.ts";
import { log } from "../base/log.ts";
import type { Config } from "../config/schema.ts";
import { OpenSlice } from "./open-slice.ts";
import { holderOf, type Outcome } from "./outcome.ts";
import type { Batch } from "./tally.ts";

/** How long counts wait for company before they are sent. */
const SEND_DELAY = 3 * SECOND;
/** The runtime may end a request's background work, and the wait with it. A later request then starts another. */
const WAIT_PRESUMED_LOST = 2 * SEND_DELAY;
/** While the relay is away, the oldest slices past this many are dropped. */
const MOST_UNSENT = 20;

/** An isolate's counts, until its relay has them. No method throws, and a request waits for none. */
export class TrafficCounter {
  readonly #clock: Clock;
  readonly #send: (batch: Batch) => Promise<void>;
  readonly #isOn: boolean;
  readonly #keepsSamples: boolean;
  #open: OpenSlice | undefined;
  #unsent: Batch = [];
  #nextWaitAt = 0;

  constructor(config: Config, clock: Clock, send: (batch: Batch) => Promise<void>) {
    this.#clock = clock;
    this.#send = send;
    this.#isOn = config.traffic.counts;
    this.#keepsSamples = config.traffic.counts && config.traffic.samples;
  }

  count(call: Call, outcome: Outcome, status: number): void {
    if (outcome.isOwn || !this.#isOn) return;
    const now = this.#clock.now();
    const slice = this.#sliceAt(now);
    slice.count(outcome, status, now);
    const { route, verdict } = outcome;
    const cause = outcome.refusal ?? (status >= 500 ? status : undefined);
    if (this.#keepsSamples) {
      if (verdict) slice.sample(call, now, route, verdict, holderOf(outcome), true);
      if (cause) slice.sample(call, now, route, cause, holderOf(outcome));
    }
    if (now >= this.#nextWaitAt) call.background.waitUntil(this.#sendSoon(now));
  }

  /** A refusal by one of the gateway's own routes is not counted, but can be found by its request id. */
  sampleOwn(call: Call, route: string, refusal: Refusal): void {
    // An admin's slip, or a look-up that finds nothing, is no caller's trouble.
    const isSlip = route.includes("/admin/") && [400, 404, 409].includes(refusal.status);
    if (!this.#keepsSamples || isSlip) return;
    const now = this.#clock.now();
    this.#sliceAt(now).sample(call, now, route, refusal, refusal.facts.holder);
    if (now >= this.#nextWaitAt) call.background.waitUntil(this.#sendSoon(now));
  }

  /** Sends what is pending now. What may not have arrived goes again with the next: a relay knows a slice that it has had. */
  async flush(): Promise<void> {
    this.#close();
    const batch = this.#unsent.splice(0);
    if (batch.length === 0) return;
    try {
      await this.#send(batch);
    } catch (error) {
      this.#unsent = [...batch, ...this.#unsent].slice(-MOST_UNSENT);
      log("warn", "counts_not_sent", { reason: causeOf(error) });
    }
  }

  async #sendSoon(now: number): Promise<void> {
    this.#nextWaitAt = now + WAIT_PRESUMED_LOST;
    await this.#clock.linger?.(SEND_DELAY);
    this.#nextWaitAt = 0;
    await this.flush();
  }

  #sliceAt(now: number): OpenSlice {
    if (this.#open && now < this.#open.minute + MINUTE) return this.#open;
    this.#close();
    this.#open = new OpenSlice(now - (now % MINUTE));
    return this.#open;
  }

  #close(): void {
    if (!this.#open) return;
    this.#unsent.push(this.#open.close());
    if (this.#unsent.length > MOST_UNSENT) this.#unsent.shift();
    this.#open = undefined;
  }
}
