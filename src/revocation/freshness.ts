import { SECOND } from "../base/clock.ts";
import type { Refusal } from "../base/errors.ts";
import { REQUEST_PATIENCE } from "../storage/database.ts";

/** After a failure, no reading is sent for this long, so that requests do not pile onto D1. */
const REST_AFTER_FAILURE = 250;
/** A failure shows that D1 is down for at least this long: until a retry that hangs has failed too. */
const SHORTEST_OUTAGE = REQUEST_PATIENCE + SECOND;

/** What was true when a reading was sent. The reading vouches for no more than that. */
export interface Asking {
  at: number;
  writes: number;
}

/** How old a follower's knowledge of the log is, and whether the log can be reached. It does no I/O. */
export class Freshness {
  /** How many writes to the log the follower itself has made. */
  writes = 0;
  #newest: Asking = { at: -Infinity, writes: 0 };
  #failure: { at: number; refusal: Refusal } | undefined;

  get isUnread(): boolean {
    return this.#newest.at === -Infinity;
  }

  get isFailing(): boolean {
    return this.#failure !== undefined;
  }

  get hasUnreadWrites(): boolean {
    return this.#newest.writes !== this.writes;
  }

  /** Knowledge that lacks one of the follower's own writes is too old for anything. */
  age(now: number): number {
    return this.hasUnreadWrites ? Infinity : Math.max(0, now - this.#newest.at);
  }

  /** The failure that requests are answered with, while D1 is being spared. */
  restingFrom(now: number): Refusal | undefined {
    return this.#failure && now - this.#failure.at < REST_AFTER_FAILURE ? this.#failure.refusal : undefined;
  }

  /** An older failure shows nothing: D1 may have come back since, and taken a revocation. */
  isKnownDown(now: number, maxStaleness: number): boolean {
    return this.#failure !== undefined && now - this.#failure.at < Math.max(maxStaleness, SHORTEST_OUTAGE);
  }

  /** Whether to read in the background now. At half the bound, the answer is there before anyone must wait. */
  isDue(now: number, maxStaleness: number): boolean {
    if (this.#failure) return this.restingFrom(now) === undefined;
    return maxStaleness > 0 && now - this.#newest.at >= maxStaleness / 2;
  }

  asking(now: number): Asking {
    return { at: now, writes: this.writes };
  }

  failed(now: number, refusal: Refusal): void {
    this.#failure = { at: now, refusal };
  }

  answered(): void {
    this.#failure = undefined;
  }

  /** Readings overtake each other, so an older one takes nothing back. */
  applied({ at, writes }: Asking): void {
    this.#newest = { at: Math.max(this.#newest.at, at), writes: Math.max(this.#newest.writes, writes) };
  }
}
