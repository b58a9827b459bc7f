import { MINUTE, SECOND } from "../base/clock.ts";
import type { Background } from "../base/env.ts";
import { asRefusal, causeOf } from "../base/errors.ts";
import { log } from "../base/log.ts";
import type { Step } from "../revocation/commit.ts";
import { Freshness } from "../revocation/freshness.ts";
import type { Head } from "../revocation/log.ts";
import type { Database } from "../storage/database.ts";
import { type News, PAGE, readNews, readPage } from "./d1-readings.ts";
import type { LogCopy } from "./log-copy.ts";
import type { StandingStore } from "./standing.ts";
import type { Terms } from "./terms.ts";
import { Turns } from "./turns.ts";

export interface FollowerParts {
  db: Database;
  copy: LogCopy;
  standing: StandingStore;
  background: Background;
  /** What else was read from D1 may no longer be there. */
  onRestore(): void;
}

/** A lease is renewed this long after it was taken, so nearly all of it is left when an outage begins. */
const RENEWAL_INTERVAL = MINUTE;
/** Two machines' clocks differ a little, so a relay stops this long before the end that writers go by. */
const CLOCK_MARGIN = SECOND;
/** With no staleness allowed, pushes alone keep the bound, and the tail is read as if this much were. */
const LEAST_STALENESS = SECOND;
/** A restore, or a push from the history that it ended, can spoil a reading. */
const MOST_READINGS = 3;

/**
 * Keeps a relay's copy level with D1, under a lease. The rule that it keeps: while the lease lasts, the copy
 * holds each write that committed before the lease was taken, and each whose push it has confirmed.
 */
export class Follower {
  readonly #parts: FollowerParts;
  readonly #freshness = new Freshness();
  readonly #readings = new Turns((terms: Terms) => this.#readUntilLevel(terms));
  readonly #copyings = new Turns((terms: Terms) => this.#copyPages(terms));
  /** Counts the times that the copy was thrown away, so that nothing read before is added to the new one. */
  #generation = 0;

  constructor(parts: FollowerParts) {
    this.#parts = parts;
  }

  /** A caller whose `lease` is shorter than the one that was taken gets the shorter. */
  isLeased({ now, lease: length }: Terms): boolean {
    const { lease } = this.#parts.standing.value;
    if (!lease || lease.isGivenUp || length === 0) return false;
    const span = Math.min(lease.until - lease.takenAt, length);
    return now < lease.takenAt + span - Math.min(CLOCK_MARGIN, span / 10);
  }

  get isPartial(): boolean {
    return this.#parts.standing.value.copying?.isPartial === true;
  }

  /** Whether the copy may answer a caller who has seen `heads`. It reads D1 first where it must. */
  async isReadyFor(terms: Terms, heads: Head[]): Promise<boolean> {
    const knowsHeads = (): boolean => heads.every((head) => this.#parts.copy.knows(head));
    const isVouchedFor = (): boolean => this.isLeased(terms) && knowsHeads();
    if (terms.lease > 0 && !isVouchedFor()) await this.#readings.running;
    if (isVouchedFor()) this.#keepUp(terms);
    else if (this.#freshness.restingFrom(terms.now) || !(await this.read(terms)) || !knowsHeads())
      return false;
    return !this.isPartial;
  }

  /** Resolves once the relay will never answer without this step. */
  async receive(terms: Terms, { head, from }: Step): Promise<void> {
    const { copy, standing } = this.#parts;
    if (copy.knows(head)) return;
    if (from?.head.id === copy.head.id) return copy.advance([head], from.entries);
    // With no lease held or on its way, the next answer begins with a reading anyway.
    const { lease } = standing.value;
    const holdsLease = lease && !lease.isGivenUp && terms.now < lease.until;
    if (!holdsLease && !this.#readings.running) return;
    if (await this.read(terms)) return;
    // It lacks a write and cannot fetch it. Refusing its region is better than letting a revoked token in.
    const held = standing.value.lease;
    if (held && !copy.knows(head)) standing.update({ lease: { ...held, isGivenUp: true } });
  }

  /** Reads D1, renewing the lease where that is due, and answers whether it could. */
  read(terms: Terms): Promise<boolean> {
    return this.#readings.fromNow(terms);
  }

  /** Compares the whole copy with D1, which sweeps rows without saying so. The copy goes on answering. */
  async rebuild(terms: Terms): Promise<void> {
    const { standing, copy } = this.#parts;
    if (!standing.value.copying)
      standing.update({ copying: { after: 0, isPartial: false }, rebuiltAt: terms.now });
    copy.forgetOldHistory();
    await this.#copyings.fromNow(terms);
  }

  /** Throws away all that was read from D1. */
  forget(): void {
    this.#generation++;
    this.#parts.standing.update({ lease: undefined, copying: undefined, hashKey: undefined });
    this.#parts.copy.clear();
    this.#parts.onRestore();
  }

  /** A push is lost when its writer dies, so a relay that is in use follows the tail too. */
  #keepUp(terms: Terms): void {
    const isDue = this.#freshness.isDue(terms.now, Math.max(terms.maxStaleness, LEAST_STALENESS));
    if (isDue && !this.#readings.running) this.#parts.background.waitUntil(this.read(terms));
  }

  async #readUntilLevel(terms: Terms): Promise<boolean> {
    const asking = this.#freshness.asking(terms.now);
    try {
      for (let attempt = 1; !(await this.#readOnce(terms)); attempt++)
        if (attempt === MOST_READINGS) throw new Error("the log's history keeps changing");
    } catch (error) {
      this.#freshness.failed(terms.now, asRefusal(error));
      log("warn", "relay_cannot_read", { region: terms.region, reason: causeOf(error) });
      return false;
    }
    this.#freshness.answered();
    this.#freshness.applied(asking);
    if (this.#parts.standing.value.copying && !this.#copyings.running)
      this.#parts.background.waitUntil(this.#copyings.fromNow(terms));
    return true;
  }

  #isRenewalDue(terms: Terms): boolean {
    const { lease } = this.#parts.standing.value;
    if (!lease || (terms.lease > 0 && !this.isLeased(terms))) return true;
    // Even a lease of no length is written now and then, since the row tells cron that the region is in use.
    return terms.now - lease.takenAt >= Math.min(RENEWAL_INTERVAL, terms.lease / 10 || Infinity);
  }

  /** Answers whether the copy is now level with what was read. */
  async #readOnce(terms: Terms): Promise<boolean> {
    const { db, copy, standing } = this.#parts;
    const [generation, since, held] = [this.#generation, copy.head, standing.value.lease];
    const lease = this.#isRenewalDue(terms)
      ? { takenAt: terms.now, until: terms.now + terms.lease }
      : undefined;
    const news = await readNews(db, terms.region, since, lease?.until);
    if (generation !== this.#generation) return false;
    // A restore that undid no revocation leaves the log as it was, but has taken the lease back.
    if (!news.isContinuous || (held && terms.now < held.until && news.leaseUntil < held.until)) {
      this.#startAgain(terms);
      return false;
    }
    if (!this.#apply(since, news)) return false;
    if (lease) standing.update({ lease, ...news.facts, ...(held ? {} : { rebuiltAt: terms.now }) });
    return true;
  }

  #apply(since: Head, { head, heads, tail }: News): boolean {
    const { copy, standing } = this.#parts;
    if (copy.knows(head)) return true;
    // Pushes may have moved the copy while the reading was under way.
    const present = copy.head;
    if (present.id !== since.id && !heads.some(({ id }) => id === present.id)) return false;
    if (!tail) {
      const after = Math.min(present.seq, standing.value.copying?.after ?? Infinity);
      standing.update({ copying: { after, isPartial: true } });
    }
    copy.advance(heads, tail ?? []);
    return true;
  }

  /** Works through `standing.copying`. What a failure or an eviction leaves is taken up after the next reading. */
  async #copyPages(terms: Terms): Promise<void> {
    const { db, copy, standing } = this.#parts;
    try {
      for (let copying = standing.value.copying; copying; copying = standing.value.copying) {
        const head = copy.head;
        const page = await readPage(db, copying.after, head);
        if (standing.value.copying !== copying) continue;
        if (!page) return this.#startAgain(terms);
        const last = page[PAGE - 1]?.seq;
        copy.replaceRange(copying.after, last ?? head.seq, page);
        standing.update({ copying: last === undefined ? undefined : { ...copying, after: last } });
      }
    } catch (error) {
      log("warn", "relay_cannot_read", { region: terms.region, reason: causeOf(error) });
    }
  }

  #startAgain({ region }: Terms): void {
    log("warn", "relay_rebuilt", {
      region,
      reason: "D1 no longer holds the head or the lease that this relay knew",
    });
    this.forget();
  }
}
