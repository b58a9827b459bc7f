import { LRUCache } from "lru-cache";
import { type Call, callerNetwork } from "../base/call.ts";
import { MINUTE } from "../base/clock.ts";
import { Refusal } from "../base/errors.ts";
import type { Services } from "../services.ts";

/** The longest period that a rate limit binding counts over. */
const LOCK_OUT = MINUTE;

export function tooManyGuesses(): Refusal {
  return new Refusal("rate_limited", "Too many wrong attempts. Wait a minute, then try again.", {
    reason: "past AUTH_LIMIT",
  });
}

/**
 * Slows guesses at a secret without slowing those who know it. `AUTH_LIMIT` can only count, so only
 * wrong guesses are counted, and a caller who is past it is then refused here whatever they send.
 */
export class GuessLimit {
  readonly #services: Services;
  readonly #lockedUntil = new LRUCache<string, number>({ max: 5000 });

  constructor(services: Services) {
    this.#services = services;
  }

  isLocked(secret: string, call: Call): boolean {
    return this.#services.clock.now() < (this.#lockedUntil.get(`${secret} ${callerNetwork(call)}`) ?? 0);
  }

  /** Throws once the caller is past the limit. The wrong guess is refused either way, so a failing binding is let be. */
  async countWrong(secret: string, call: Call): Promise<void> {
    const { env, clock } = this.#services;
    const key = `${secret} ${callerNetwork(call)}`;
    const outcome = await env.AUTH_LIMIT?.limit({ key }).catch(() => undefined);
    if (!outcome || outcome.success) return;
    this.#lockedUntil.set(key, clock.now() + LOCK_OUT);
    throw tooManyGuesses();
  }
}
