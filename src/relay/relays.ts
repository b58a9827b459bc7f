import { type Clock, SECOND, within } from "../base/clock.ts";
import type { Env } from "../base/env.ts";
import { causeOf, isRetryable } from "../base/errors.ts";
import type { Config } from "../config/schema.ts";
import type { Push } from "../revocation/enforcer.ts";
import { nearestRegion, type Place } from "./regions.ts";
import type { Relay } from "./relay.ts";
import type { Terms } from "./terms.ts";

export type RelayCall<Value> = (relay: Relay, terms: Terms) => Promise<Value>;
export type RegionOutcome<Value> = { region: string; value: Value } | { region: string; failure: string };

const PATIENCE = 3 * SECOND;

/** Calls the relays, with a deadline. It exists only where the Worker has the RELAY binding. */
export class Relays {
  /** The latest request. Reading its `cf` costs time, so that waits until a relay is needed. */
  caller: { cf?: Place | undefined } | undefined;
  readonly #env: Env;
  readonly #config: Config;
  readonly #clock: Clock;

  constructor(env: Env, config: Config, clock: Clock) {
    this.#env = env;
    this.#config = config;
    this.#clock = clock;
  }

  /** The region whose relay is nearest to this isolate's callers. */
  get region(): string {
    return nearestRegion(this.#config.revocation.regions, this.caller?.cf);
  }

  call<Value>(region: string, work: RelayCall<Value>, patience = PATIENCE): Promise<Value> {
    const { lease, max_staleness } = this.#config.revocation;
    const terms = { region, now: this.#clock.now(), lease, maxStaleness: max_staleness };
    // A stub that has thrown may be broken, so each attempt makes its own.
    const attempt = async (): Promise<Value> => work(this.#stub(region), terms);
    return within(
      patience,
      attempt().catch((error: unknown) => (isRetryable(error) ? attempt() : Promise.reject(error))),
    );
  }

  /** Calls several regions at once, by default the configured ones, and answers each one's value or failure. */
  each<Value>(
    work: RelayCall<Value>,
    regions: readonly string[] = this.#config.revocation.regions,
    patience = PATIENCE,
  ): Promise<RegionOutcome<Value>[]> {
    return Promise.all(
      regions.map((region) =>
        this.call(region, work, patience).then(
          (value) => ({ region, value }),
          (error: unknown) => ({ region, failure: causeOf(error) }),
        ),
      ),
    );
  }

  readonly push: Push = (region, step, patience) =>
    this.call(region, (relay, terms) => relay.push(terms, step), patience);

  #stub(region: string): Relay {
    const { RELAY } = this.#env;
    if (!RELAY) throw new Error("this Worker has no RELAY binding");
    const locationHint = region as DurableObjectLocationHint;
    return RELAY.get(RELAY.idFromName(region), { locationHint }) as unknown as Relay;
  }
}
