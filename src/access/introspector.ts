import { isSameSecret } from "../base/bytes.ts";
import { type Call, callerNetwork } from "../base/call.ts";
import { type Clock, pause } from "../base/clock.ts";
import { type Env, namedBinding } from "../base/env.ts";
import { causeOf, Refusal } from "../base/errors.ts";
import { log } from "../base/log.ts";
import { Lru } from "../base/lru.ts";
import type { Claims } from "../config/claims.ts";
import type { IntrospectionConfig, TrustConfig } from "../config/trust.ts";
import { discoverUrl } from "../keys/discovery.ts";
import { fetchDocument, withDeadline } from "../keys/issuer-documents.ts";
import { Flights } from "../storage/flights.ts";
import { Allowance } from "./allowance.ts";
import type { Identity } from "./identity.ts";

export interface Question {
  token: string;
  hash: string;
  call: Call;
  /** The issuer has vouched for this token before, so junk from others must not keep it from being asked again. */
  wasActive: boolean;
  /** Makes an identity of an answer that holds until then, or refuses it. */
  read(answer: Claims, until: number): Identity;
}

const MOST_REFUSALS = 2000;
const MOST_NETWORKS = 2000;
const WAIT_FOR_ROOM = 10;
const MOST_WAITS = 600;

function inactive(): Refusal {
  return new Refusal("token_unknown", "The token's issuer says that it is not active.");
}

/** Asks one issuer about its opaque tokens (RFC 7662), and bounds the calls that junk can cause. */
export class Introspector {
  readonly #trust: TrustConfig;
  readonly #settings: IntrospectionConfig;
  readonly #env: Env;
  readonly #clock: Clock;
  readonly #questions = new Flights<Identity>();
  readonly #discoveries = new Flights<string>();
  readonly #refused = new Lru<{ refusal: Refusal; until: number }>(MOST_REFUSALS);
  readonly #everyone = new Allowance(300, 30);
  readonly #networks = new Lru<Allowance>(MOST_NETWORKS);
  #discovered: { url: string; until: number } | undefined;
  /** Why the last call failed, if it did. */
  failure: string | undefined;

  constructor(trust: TrustConfig, settings: IntrospectionConfig, env: Env, clock: Clock) {
    this.#trust = trust;
    this.#settings = settings;
    this.#env = env;
    this.#clock = clock;
  }

  /** Requests that come together share one call. The caller remembers an identity, and this a refusal. */
  async ask(question: Question): Promise<Identity> {
    const { token, hash, call } = question;
    // The admin token has no shape to know it by.
    if (await isSameSecret(token, this.#env.ADMIN_TOKEN))
      throw new Refusal("token_malformed", "The admin token opens only the admin API.");
    const known = this.#refused.get(hash);
    if (known && this.#clock.now() < known.until) throw known.refusal;
    return this.#questions.share(hash, call.background, () => this.#askWithinAllowance(question));
  }

  async #askWithinAllowance(question: Question): Promise<Identity> {
    const allowances = question.wasActive && !this.failure ? [] : this.#allowancesFor(question.call);
    for (let waits = 0; !allowances.every((allowance) => allowance.hasRoom(this.#clock.now())); waits++) {
      const usedUp = allowances.find((allowance) => allowance.isUsedUp(this.#clock.now()));
      if (usedUp || waits === MOST_WAITS) throw this.#turnedAway(usedUp === allowances[0]);
      await pause(WAIT_FOR_ROOM);
    }
    let identity: Identity | undefined;
    for (const allowance of allowances) allowance.begin();
    try {
      identity = await this.#judge(question);
      return identity;
    } finally {
      for (const allowance of allowances) allowance.end(!identity, this.#clock.now());
    }
  }

  #allowancesFor(call: Call): Allowance[] {
    const network = callerNetwork(call);
    const allowance = this.#networks.get(network) ?? new Allowance(30, 1);
    this.#networks.set(network, allowance);
    return [allowance, this.#everyone];
  }

  #turnedAway(isCallersDoing: boolean): Refusal {
    const reason = `too many tokens that ${this.#trust.name} does not vouch for`;
    if (this.failure || !isCallersDoing) return this.#unavailable(this.failure ?? reason);
    return new Refusal(
      "rate_limited",
      "Too many tokens from this address were refused. Wait, then try again.",
      {
        reason,
      },
    );
  }

  #unavailable(reason: string): Refusal {
    return new Refusal("issuer_unavailable", "The token's issuer cannot be asked. Try again shortly.", {
      reason,
    });
  }

  async #judge({ token, hash, call, read }: Question): Promise<Identity> {
    // The answer may be as old as the question.
    const until = this.#clock.now() + this.#settings.cache;
    const answer = await withDeadline((signal) => this.#post(token, call, signal)).catch((error: unknown) => {
      const reason = `introspection at ${this.#trust.name}: ${causeOf(error)}`;
      this.failure = reason;
      log("warn", "introspection_failed", { reason });
      throw this.#unavailable(reason);
    });
    this.failure = undefined;
    try {
      if (!answer.active) throw inactive();
      return read(answer, until);
    } catch (refusal) {
      if (refusal instanceof Refusal) this.#refused.set(hash, { refusal, until });
      throw refusal;
    }
  }

  async #post(token: string, call: Call, signal: AbortSignal): Promise<Claims> {
    const { client_id, client_secret, url } = this.#settings;
    // RFC 6749, section 2.3.1.
    const pair = [client_id, namedBinding<string>(this.#env, client_secret)].map(encodeURIComponent);
    const answer = await fetchDocument(url ?? (await this.#endpoint(call, signal)), signal, {
      form: new URLSearchParams({ token, token_type_hint: "access_token" }),
      authorization: `Basic ${btoa(pair.join(":"))}`,
    });
    if (typeof answer.active !== "boolean")
      throw new Error('the answer has no "active" that is true or false');
    return answer;
  }

  /** The last address serves on where discovery alone is down. */
  async #endpoint({ background }: Call, signal: AbortSignal): Promise<string> {
    const last = this.#discovered;
    if (last && this.#clock.now() < last.until) return last.url;
    const { issuer, cache } = this.#trust;
    const url = await this.#discoveries
      .share("", background, () => discoverUrl(issuer, "introspection_endpoint", signal))
      .catch((error: unknown) => last?.url ?? Promise.reject(error));
    this.#discovered = { url, until: this.#clock.now() + cache };
    return url;
  }
}
