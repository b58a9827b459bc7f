import { sha256 } from "../base/bytes.ts";
import { type Call, callerNetwork } from "../base/call.ts";
import { MINUTE, pause, SECOND } from "../base/clock.ts";
import { Refusal } from "../base/errors.ts";
import { Lru } from "../base/lru.ts";
import { perIsolate } from "../base/per-isolate.ts";
import type { Services } from "../services.ts";

/** Also the longest period that a rate limit binding counts over. */
const PERIOD = MINUTE;
/** The D1 calls that one network's failures of one kind may cost this isolate in a period. */
const ALLOWANCE = 40;
const USUAL_COST = 2;
/** A credential that has failed this often gets its last outcome again, and one real try in each `RETRY_INTERVAL`. */
const TRIES = 3;
const RETRY_INTERVAL = 15 * SECOND;
const LONGEST_WAIT = 10 * SECOND;
const POLL = 10;

export function tooManyFailures(): Refusal {
  return new Refusal("rate_limited", "Too many failed attempts. Wait a minute, then try again.", {
    reason: "past the limit on one address's failures",
  });
}

export interface Risk<Value> {
  /** What is being tried. Each kind has its own allowance, so a flood of one leaves the others open. */
  kind: string;
  /** The most D1 calls that one failure makes. */
  cost?: number;
  /** All that the outcome depends on, such as a token. One that keeps failing is answered from memory, and so cannot use up its network's allowance. */
  credential?: string;
  /** Whether a result that was not thrown is a failure too. It may be given again, so it must be plain data. */
  isFailure?(value: Value): boolean;
  /**
   * For credentials that others' failures must never lock out. Past the allowance it runs in place of the 429,
   * and throws where memory shows the credential to be wrong. Where it returns, the work goes ahead.
   */
  screen?(): Promise<void>;
}

/** What one network, or one credential, has cost in the present period. */
class Account {
  failed = 0;
  underWay = 0;
  passed = 0;
  /** For a credential: its last failure, and when it may next be tried for real. */
  last: { again(): unknown; retryAt: number } | undefined;
  readonly endsAt: number;
  readonly #allowance: number;

  constructor(allowance: number, endsAt: number) {
    this.#allowance = allowance;
    this.endsAt = endsAt;
  }

  isSpent(cost: number): boolean {
    return this.failed + cost > this.#allowance;
  }

  /** Work under way may yet fail, so it counts. Each success makes room for one more, which keeps a busy honest caller from queueing. */
  hasRoom(cost: number): boolean {
    return !this.isSpent(cost) && this.failed + this.underWay + cost <= this.#allowance + this.passed;
  }

  /** Answers true with the room taken, or false once the allowance is spent. Polls, since requests cannot share promises. */
  async enter(cost: number): Promise<boolean> {
    const deadline = Date.now() + LONGEST_WAIT;
    while (!this.hasRoom(cost)) {
      if (this.isSpent(cost)) return false;
      if (Date.now() >= deadline)
        throw new Refusal("storage_unavailable", "Too many requests are waiting. Try again shortly.");
      await pause(POLL);
    }
    this.underWay += cost;
    return true;
  }
}

/**
 * Keeps strangers from loading D1. Each isolate counts failures in memory, by the caller's network.
 * `AUTH_LIMIT`, where it is bound, also adds them up across the isolates of a location.
 */
export class Floods {
  readonly #services: Services;
  readonly #networks = new Lru<Account>(10_000);
  readonly #credentials = new Lru<Account>(2000);

  constructor(services: Services) {
    this.#services = services;
  }

  /** Whether the caller's network has used up its allowance. */
  isPast(call: Call, kind: string, cost = USUAL_COST): boolean {
    return this.#network(call, kind).isSpent(cost);
  }

  /** Counts work that costs D1 whatever comes of it, such as a reset mail. Past the allowance it throws a 429. */
  async spend(call: Call, kind: string, cost = USUAL_COST): Promise<void> {
    const network = this.#network(call, kind);
    if (network.isSpent(cost) || !(await this.#charge(network, call, kind, cost))) throw tooManyFailures();
  }

  /** Runs work that asks D1 for a caller who may be a stranger. A refusal counts as a failure, and an outage does not. */
  async attempt<Value>(call: Call, risk: Risk<Value>, work: () => Promise<Value>): Promise<Value> {
    if (risk.credential === undefined) return this.#asNetwork(call, risk, work);
    const { clock } = this.#services;
    const key = await sha256(`${risk.kind} ${callerNetwork(call)} ${risk.credential}`);
    const account = this.#account(this.#credentials, key, TRIES);
    if (!(await account.enter(1))) {
      if (account.last && clock.now() < account.last.retryAt) return account.last.again() as Value;
      if (account.last) account.last.retryAt = clock.now() + RETRY_INTERVAL;
      account.underWay++;
    }
    const watched = async (): Promise<Value> => {
      const outcome = await outcomeOf(risk, work);
      account.failed = outcome.hasFailed ? account.failed + 1 : 0;
      if (outcome.hasFailed) account.last = { again: outcome.again, retryAt: clock.now() + RETRY_INTERVAL };
      else account.passed++;
      return outcome.again();
    };
    try {
      return await this.#asNetwork(call, risk, watched);
    } finally {
      account.underWay--;
    }
  }

  async #asNetwork<Value>(call: Call, risk: Risk<Value>, work: () => Promise<Value>): Promise<Value> {
    const { kind, cost = USUAL_COST, screen } = risk;
    const network = this.#network(call, kind);
    if (screen && !network.hasRoom(cost)) {
      await screen();
      return work();
    }
    if (!(await network.enter(cost))) throw tooManyFailures();
    const outcome = await outcomeOf(risk, work).finally(() => {
      network.underWay -= cost;
    });
    if (!outcome.hasFailed) network.passed += cost;
    else if (!(await this.#charge(network, call, kind, cost)) && !screen) throw tooManyFailures();
    return outcome.again();
  }

  /** Answers false where `AUTH_LIMIT` says that the network is past it. Memory counts too, so a failing binding is let be. */
  async #charge(network: Account, call: Call, kind: string, cost: number): Promise<boolean> {
    network.failed += cost;
    const key = `${kind} ${callerNetwork(call)}`;
    const outcome = await this.#services.env.AUTH_LIMIT?.limit({ key }).catch(() => undefined);
    if (outcome?.success === false) network.failed = Infinity;
    return outcome?.success !== false;
  }

  #network(call: Call, kind: string): Account {
    return this.#account(this.#networks, `${kind} ${callerNetwork(call)}`, ALLOWANCE);
  }

  #account(accounts: Lru<Account>, key: string, allowance: number): Account {
    const now = this.#services.clock.now();
    const known = accounts.get(key);
    if (known && now < known.endsAt) return known;
    const account = new Account(allowance, now + PERIOD);
    accounts.set(key, account);
    return account;
  }
}

interface Outcome<Value> {
  hasFailed: boolean;
  /** Returns or throws as the work did. */
  again(): Value;
}

/** An outage or a fault is thrown at once, since it says nothing of the caller. */
async function outcomeOf<Value>(risk: Risk<Value>, work: () => Promise<Value>): Promise<Outcome<Value>> {
  try {
    const value = await work();
    return { hasFailed: risk.isFailure?.(value) ?? false, again: () => value };
  } catch (error) {
    if (!(error instanceof Refusal) || error.isOutage) throw error;
    return {
      hasFailed: true,
      again() {
        throw error;
      },
    };
  }
}

export const floodsOf = perIsolate((services: Services) => new Floods(services));
