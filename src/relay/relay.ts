import { DurableObject } from "cloudflare:workers";
import { DAY, HOUR, MINUTE } from "../base/clock.ts";
import type { Env } from "../base/env.ts";
import type { Step } from "../revocation/commit.ts";
import type { Question, Reading } from "../revocation/log.ts";
import { splitKey } from "../revocation/rules.ts";
import { Database } from "../storage/database.ts";
import type { StoredBytes } from "../storage/sealed.ts";
import type { TokenRow } from "../tokens/table.ts";
import { type TrafficAnswer, type TrafficRequest, TrafficStore } from "../traffic/store.ts";
import type { Batch } from "../traffic/tally.ts";
import { ApiKeyCopy } from "./api-key-copy.ts";
import { Follower } from "./follower.ts";
import { LogCopy } from "./log-copy.ts";
import { StandingStore } from "./standing.ts";
import type { Terms } from "./terms.ts";

export interface RelayState {
  position: number;
  isLeased: boolean;
  isPartial: boolean;
  leaseUntil: number | undefined;
  askedAt: number | undefined;
}

interface Parts {
  standing: StandingStore;
  copy: LogCopy;
  apiKeys: ApiKeyCopy;
  follower: Follower;
}

function assemble(state: DurableObjectState, env: Env): Parts {
  const { storage } = state;
  const db = new Database(env);
  const standing = new StandingStore(storage.kv);
  const apiKeys = new ApiKeyCopy(storage.sql, db, standing);
  const copy = new LogCopy(storage, (keys) => {
    const subjects = keys.map(splitKey).flatMap(([selector, value]) => (selector === "sub" ? value : []));
    // Where D1 fails, the rows are fetched when they are next asked for.
    if (subjects.length > 0) state.waitUntil(apiKeys.drop(subjects).catch(() => undefined));
  });
  const follower = new Follower({ db, copy, standing, background: state, onRestore: () => apiKeys.clear() });
  return { standing, copy, apiKeys, follower };
}

/**
 * One region's copy of all that a request would ask D1 for. Each method is safe to repeat, and one
 * that answers `undefined` means "ask D1". The relay sets no timer, so an idle one costs nothing.
 */
export class Relay extends DurableObject<Env> {
  #assembled: Parts | undefined;
  #trafficStore: TrafficStore | undefined;

  /** Only D1 declares a restore, so a caller whose head the relay lacks is sent there. */
  async read(terms: Terms, question: Question): Promise<Reading | undefined> {
    const { since, written } = question;
    const { follower, copy, apiKeys } = this.#asked(terms);
    if (!(await follower.isReadyFor(terms, written ? [since, written] : [since]))) return undefined;
    // Whoever asks about an API key's hash is still fetching its row, and would next ask about what that names.
    const keys = question.keys.flatMap((key) => apiKeys.keysBeside(key) ?? key);
    return { ...copy.read({ ...question, keys }), keys };
  }

  async tables(terms: Terms): Promise<string[] | undefined> {
    return (await this.#isReady(terms)) ? this.#parts.standing.value.tables : undefined;
  }

  async hashKey(terms: Terms): Promise<StoredBytes | undefined> {
    return (await this.#isReady(terms)) ? this.#parts.standing.value.hashKey : undefined;
  }

  async apiKey(
    terms: Terms,
    hash: string,
    isSpoilt: boolean,
  ): Promise<{ row: TokenRow | undefined } | undefined> {
    if (!(await this.#isReady(terms))) return undefined;
    return this.#parts.apiKeys.find(hash, terms.now, isSpoilt).then(
      (row) => ({ row }),
      () => undefined,
    );
  }

  push(terms: Terms, step: Step): Promise<void> {
    return this.#parts.follower.receive(terms, step);
  }

  /** Cron's visit. Answers whether the region is still in use, and throws where such a relay cannot read D1. */
  async tend(terms: Terms): Promise<boolean> {
    const { standing, follower, apiKeys } = this.#parts;
    this.#traffic.sweep(terms.now);
    if (!this.#isInUse(terms)) {
      if (standing.value.lease) follower.forget();
      return false;
    }
    await this.#mustRead(terms);
    if (terms.now - (standing.value.rebuiltAt ?? 0) >= DAY) {
      standing.update({ apiKeysAfter: standing.value.apiKeysAfter ?? "" });
      this.ctx.waitUntil(follower.rebuild(terms));
    }
    await apiKeys.rebuildSome(terms.now);
    return true;
  }

  /** Throws the copies away. A region that is in use reads D1 again at once. */
  async startAgain(terms: Terms): Promise<RelayState> {
    this.#parts.follower.forget();
    if (this.#isInUse(terms)) await this.#mustRead(terms);
    return this.state(terms);
  }

  async state(terms: Terms): Promise<RelayState> {
    const { standing, copy, follower } = this.#parts;
    const { lease, askedAt } = standing.value;
    const isLeased = follower.isLeased(terms);
    const leaseUntil = isLeased ? lease?.until : undefined;
    return { position: copy.head.seq, isLeased, isPartial: follower.isPartial, leaseUntil, askedAt };
  }

  async count(terms: Terms, batch: Batch): Promise<void> {
    this.#traffic.record(batch);
    // Cron sweeps the samples, and visits only the relays that have a row in D1.
    const { standing, follower } = this.#asked(terms);
    if (terms.now - (standing.value.lease?.takenAt ?? 0) >= HOUR)
      this.ctx.waitUntil(follower.isReadyFor(terms, []));
  }

  async traffic(request: TrafficRequest): Promise<TrafficAnswer> {
    return this.#traffic.query(request);
  }

  get #parts(): Parts {
    this.#assembled ??= assemble(this.ctx, this.env);
    return this.#assembled;
  }

  get #traffic(): TrafficStore {
    this.#trafficStore ??= new TrafficStore(this.ctx.storage.sql);
    return this.#trafficStore;
  }

  #asked({ now }: Terms): Parts {
    const { standing } = this.#parts;
    if (now - (standing.value.askedAt ?? 0) >= MINUTE) standing.update({ askedAt: now });
    return this.#parts;
  }

  #isReady(terms: Terms): Promise<boolean> {
    return this.#asked(terms).follower.isReadyFor(terms, []);
  }

  #isInUse({ now }: Terms): boolean {
    return now - (this.#parts.standing.value.askedAt ?? 0) < DAY;
  }

  async #mustRead(terms: Terms): Promise<void> {
    if (!(await this.#parts.follower.read(terms))) throw new Error("the relay cannot read D1");
  }
}
