import { type Identity, isApiKey } from "../access/identity.ts";
import type { Call } from "../base/call.ts";
import type { Background } from "../base/env.ts";
import { asRefusal, Refusal } from "../base/errors.ts";
import { log } from "../base/log.ts";
import { type Entry, splitKey } from "../revocation/rules.ts";
import type { TokenServices } from "../tokens/issuer.ts";
import { Allowance } from "./allowance.ts";
import { type Connection, type Ending, endingFor, SLOW_LOG } from "./ending.ts";
import { READING_LIFE, type SharedReading } from "./shared-reading.ts";

/** A view is at most `max_staleness` old, and these two together stay under the second that is promised beyond that. */
const INTERVAL = 750;
const WAIT_BEFORE_HOLDING = 150;
const BEYOND_STALENESS = INTERVAL + WAIT_BEFORE_HOLDING;

export interface Watched {
  identity: Identity;
  call: Call;
  /** Its name, for the log. */
  route: string;
  endsAtExpiry: boolean;
}

/**
 * Checks one connection's token again and again, against the view that the isolate's requests use.
 * Each has a timer of its own, since only a connection's own invocation may touch it.
 */
export class Watch {
  readonly #services: TokenServices;
  readonly #watched: Watched;
  readonly #shared: SharedReading | undefined;
  readonly #allowance: Allowance;
  readonly #background: Background;
  #connection: Connection | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;
  /** The token is known not to have been revoked by then. */
  #vouchedAt: number;

  constructor(services: TokenServices, watched: Watched, shared: SharedReading | undefined) {
    this.#services = services;
    this.#watched = watched;
    this.#shared = shared;
    const { clock, config, revocations } = services;
    this.#allowance = new Allowance(config.revocation.connection_limits);
    this.#vouchedAt = clock.now() - Math.min(revocations.age(clock.now()), config.revocation.max_staleness);
    // Whoever finds the view due reads the log for all, and hands that work to `waitUntil`.
    this.#background = {
      waitUntil: (work) => {
        this.#allowance.countReading();
        watched.call.background.waitUntil(work);
      },
    };
  }

  start(connection: Connection): void {
    this.#connection = connection;
    this.#schedule();
  }

  /** The connection is over, whoever ended it. */
  stop(): void {
    this.#connection = undefined;
    if (this.#timer !== undefined) clearTimeout(this.#timer);
  }

  end(ending: Ending): void {
    const connection = this.#connection;
    if (!connection) return;
    this.stop();
    const { call, route } = this.#watched;
    log("warn", "connection_ended", {
      request_id: call.requestId,
      route,
      code: ending.code,
      reason: ending.reason,
    });
    connection.end(ending);
  }

  countMessage(bytes: number): void {
    this.#allowance.countMessage(bytes);
    const { ending } = this.#allowance;
    if (ending) this.end(ending);
  }

  #schedule(): void {
    this.#timer = setTimeout(() => this.#check(), INTERVAL - (this.#shared ? READING_LIFE : 0));
  }

  async #check(): Promise<void> {
    const { clock, revocations } = this.#services;
    this.#allowance.countCheck();
    const isClear = revocations.isClear(this.#watched.identity, clock.now(), this.#background);
    const refusal = this.#expiry() ?? (isClear ? undefined : await this.#revocation());
    if (refusal) return this.end(endingFor(refusal));
    const age = this.#shared?.age ?? revocations.age(clock.now());
    this.#vouchedAt = Math.max(this.#vouchedAt, clock.now() - age);
    this.#connection?.release?.();
    const { ending } = this.#allowance;
    if (ending) this.end(ending);
    if (this.#connection) this.#schedule();
  }

  /** As for a request, an API key gets no leeway. */
  #expiry(): Refusal | undefined {
    const { identity, endsAtExpiry } = this.#watched;
    const { clock, config } = this.#services;
    if (!endsAtExpiry || clock.now() - (isApiKey(identity) ? 0 : config.leeway) < identity.expiresAt)
      return undefined;
    return new Refusal("token_expired", "The token has expired.");
  }

  /** A request would wait for the log's answer, so messages do too. A body cannot, and is broken off at the bound. */
  #limitWait(): ReturnType<typeof setTimeout> {
    if (this.#connection?.hold) return setTimeout(() => this.#connection?.hold?.(), WAIT_BEFORE_HOLDING);
    const { clock, config } = this.#services;
    const { max_staleness, outage_grace } = config.revocation;
    const left = this.#vouchedAt + max_staleness + outage_grace + BEYOND_STALENESS - clock.now();
    return setTimeout(() => this.end(SLOW_LOG), Math.max(left, WAIT_BEFORE_HOLDING));
  }

  async #revocation(): Promise<Refusal | undefined> {
    const limit = this.#limitWait();
    try {
      const entry = await this.#find();
      if (!entry) return undefined;
      const reason = `ended by revocation ${entry.seq}, on its ${splitKey(entry.key)[0]}`;
      return new Refusal("token_revoked", "The token has been revoked.", { reason });
    } catch (error) {
      return asRefusal(error);
    } finally {
      clearTimeout(limit);
    }
  }

  async #find(): Promise<Entry | undefined> {
    const lineage = await this.#watched.identity.lineage();
    const fromView = (): Promise<Entry | undefined> =>
      this.#services.revocations.find(lineage, this.#background);
    // The view knows what an outage allows.
    return this.#shared ? this.#shared.find(lineage, this.#background).catch(fromView) : fromView();
  }
}
