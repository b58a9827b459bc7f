import { type Clock, SECOND } from "../base/clock.ts";
import type { Background } from "../base/env.ts";
import { causeOf } from "../base/errors.ts";
import { log } from "../base/log.ts";
import type { Config } from "../config/schema.ts";
import type { Database } from "../storage/database.ts";
import { type Commit, type Lease, lastCommit, type Step } from "./commit.ts";
import type { RevocationView } from "./view.ts";

/** When a write to the log holds everywhere. */
export interface Enforcement {
  enforcedBy: number;
  /** The regions whose relay holds a lease and has not confirmed. */
  lagging: string[];
  /** The write, with the leases of those regions alone. */
  unconfirmed: Commit;
}

/** Tells a region's relay of a step. It resolves once that relay will never answer without the step. */
export type Push = (region: string, step: Step, patience: number) => Promise<void>;

/** Long enough for a relay on another continent to read D1 before it confirms. */
const PUSH_PATIENCE = 3 * SECOND;
const LAPSED_PUSH_PATIENCE = SECOND;
const RETRY_INTERVAL = SECOND;
/** Work that outlives its response has 30 s, and the last push needs some of them. */
const BACKGROUND_RETRIES = 20 * SECOND;

const seqOf = ({ unconfirmed }: Enforcement): number => unconfirmed.step.head.seq;

/** Carries a committed write to every relay, and says by when it is enforced. That time is never a hope. */
export class Enforcer {
  readonly #db: Database;
  readonly #view: RevocationView;
  readonly #config: Config;
  readonly #clock: Clock;
  readonly #push: Push | undefined;
  /** The newest head that this isolate has tried to have confirmed, and until when it need not try again. */
  #tried = { seq: -1, until: 0 };
  /** This isolate's newest write that some relay did not confirm, and the newest that is being pushed again. */
  #owed: Enforcement | undefined;
  #insistedOn = 0;

  /** Without `push` there is no RELAY binding, and leases can only be waited out. */
  constructor(db: Database, view: RevocationView, config: Config, clock: Clock, push: Push | undefined) {
    this.#db = db;
    this.#view = view;
    this.#config = config;
    this.#clock = clock;
    this.#push = push;
  }

  /** Call once a write to the log has committed. This isolate enforces it before the call answers. */
  async enforce(commit: Commit): Promise<Enforcement> {
    this.#view.expect(commit.step.head);
    const enforcement = await this.#tell(commit);
    await this.#view.catchUp();
    if (enforcement.lagging.length > 0 && !(this.#owed && seqOf(this.#owed) > seqOf(enforcement)))
      this.#owed = enforcement;
    return enforcement;
  }

  /**
   * Call before answering "that is revoked" without writing: whoever wrote it may have died before telling the relays.
   * `position` is the log's head in the reading that said so, where that is known, and can spare D1 a call.
   */
  async confirmHead(position?: number): Promise<void> {
    if (!this.#push || this.#hasTried(position)) return;
    const last = await lastCommit(this.#db);
    if (!this.#hasTried(last.step.head.seq)) await this.#tell(last);
  }

  /**
   * Call after a request that may have written to the log. Relays that lag are pushed to again in the background.
   * A newer write brings the older ones with it and takes over, so retries do not pile onto an overloaded relay.
   */
  retryPushes(background: Background): void {
    const owed = this.#owed;
    if (!owed || seqOf(owed) <= this.#insistedOn) return;
    const deadline = this.#clock.now() + BACKGROUND_RETRIES;
    background.waitUntil(this.insist(owed, deadline, () => this.#insistedOn === seqOf(owed)));
  }

  /** Pushes again and again to the relays that lag, until all have confirmed or `deadline` has come. */
  async insist(first: Enforcement, deadline: number, isWanted = () => true): Promise<Enforcement> {
    this.#insistedOn = Math.max(this.#insistedOn, seqOf(first));
    let latest = first;
    while (this.#push && latest.lagging.length > 0 && this.#clock.now() < deadline && isWanted()) {
      await this.#clock.sleepUntil(Math.min(this.#clock.now() + RETRY_INTERVAL, deadline));
      latest = await this.#tell(latest.unconfirmed);
    }
    return { ...latest, enforcedBy: Math.min(latest.enforcedBy, first.enforcedBy) };
  }

  #hasTried(seq: number | undefined): boolean {
    return seq === this.#tried.seq && this.#clock.now() < this.#tried.until;
  }

  async #tell({ step, leases }: Commit): Promise<Enforcement> {
    const confirmed = await Promise.all(leases.map((lease) => this.#isConfirmedBy(lease, step)));
    const now = this.#clock.now();
    const unconfirmed = leases.filter(({ lease_until }, index) => !confirmed[index] && lease_until > now);
    this.#tried = { seq: step.head.seq, until: unconfirmed.length > 0 ? now + RETRY_INTERVAL : Infinity };
    return {
      enforcedBy:
        Math.max(now, ...unconfirmed.map(({ lease_until }) => lease_until)) +
        this.#config.revocation.max_staleness,
      lagging: unconfirmed.map(({ region }) => region).toSorted(),
      unconfirmed: { step, leases: unconfirmed },
    };
  }

  /** A lease that D1 shows as over is told too: a restore may have taken its renewals away. */
  async #isConfirmedBy({ region, lease_until }: Lease, step: Step): Promise<boolean> {
    const isLive = lease_until > this.#clock.now();
    try {
      if (!this.#push) throw new Error("this Worker has no RELAY binding");
      await this.#push(region, step, isLive ? PUSH_PATIENCE : LAPSED_PUSH_PATIENCE);
      return true;
    } catch (error) {
      if (isLive) log("warn", "relay_lagging", { region, reason: causeOf(error) });
      return false;
    }
  }
}
