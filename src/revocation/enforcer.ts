import { type Clock, SECOND } from "../base/clock.ts";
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

/** Carries a committed write to every relay, and says by when it is enforced. That time is never a hope. */
export class Enforcer {
  readonly #db: Database;
  readonly #view: RevocationView;
  readonly #config: Config;
  readonly #clock: Clock;
  readonly #push: Push | undefined;
  /** The newest head that this isolate has tried to have confirmed, and until when it need not try again. */
  #tried = { id: "", until: 0 };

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
    return enforcement;
  }

  /**
   * Call before answering "that is revoked" without writing, just after D1 has said so.
   * Whoever wrote it may have died before telling the relays.
   */
  async confirmHead(): Promise<void> {
    if (!this.#push) return;
    if (this.#tried.id === this.#view.newestHead?.id && this.#clock.now() < this.#tried.until) return;
    await this.#tell(await lastCommit(this.#db));
  }

  /** Pushes again and again to the relays that lag, until all have confirmed or `deadline` has come. */
  async insist(first: Enforcement, deadline: number): Promise<Enforcement> {
    let latest = first;
    while (this.#push && latest.lagging.length > 0 && this.#clock.now() < deadline) {
      await this.#clock.sleepUntil(Math.min(this.#clock.now() + RETRY_INTERVAL, deadline));
      latest = await this.#tell(latest.unconfirmed);
    }
    return { ...latest, enforcedBy: Math.min(latest.enforcedBy, first.enforcedBy) };
  }

  async #tell({ step, leases }: Commit): Promise<Enforcement> {
    const confirmed = await Promise.all(leases.map((lease) => this.#isConfirmedBy(lease, step)));
    const now = this.#clock.now();
    const unconfirmed = leases.filter(({ lease_until }, index) => !confirmed[index] && lease_until > now);
    this.#tried = { id: step.head.id, until: unconfirmed.length > 0 ? now + RETRY_INTERVAL : Infinity };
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
