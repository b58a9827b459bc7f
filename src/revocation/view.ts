import { type Clock, SECOND } from "../base/clock.ts";
import type { Background } from "../base/env.ts";
import { asRefusal, causeOf, Refusal } from "../base/errors.ts";
import { log } from "../base/log.ts";
import type { Config } from "../config/schema.ts";
import { type Database, REQUEST_PATIENCE } from "../storage/database.ts";
import { Flights } from "../storage/flights.ts";
import type { SharedCache } from "../storage/shared-cache.ts";
import { type Head, type Reading, readLog, START } from "./log.ts";
import { Coverage, MOST_TAIL_ENTRIES, Replica } from "./replica.ts";
import { type EntriesOf, type Entry, findRevocation, type Traits } from "./rules.ts";
import { loadSnapshot, maintainSnapshot, SHORT_TAIL } from "./snapshot.ts";

/** A token that the view is asked about again and again. */
export interface Watched {
  lineage: Traits[];
  /** The replica's version at which nothing was found to end it. */
  clearAt: number;
}

export interface Answer {
  /** The log's head when the answer was read. */
  position: number;
  entriesOf: EntriesOf;
}

/** After a failure, requests are answered without D1 for this long, so that they do not pile onto it. */
const REST_AFTER_FAILURE = 250;
/** A failure shows that D1 is down for at least this long: until a retry that hangs has failed too. */
const SHORTEST_OUTAGE = REQUEST_PATIENCE + SECOND;
/** With no staleness allowed, an answer still needs time to arrive. */
const SLOWEST_ANSWER = SECOND;
/** KV may serve an old snapshot for a minute, so looking for a newer one more often gains little. */
const COVER_INTERVAL = 15 * SECOND;

/** One isolate's view of the revocation log. It decides from memory when it may, and never on a view that is too old. */
export class RevocationView {
  readonly #db: Database;
  readonly #cache: SharedCache;
  readonly #clock: Clock;
  readonly #config: Config;
  readonly #onRestore: () => void;
  readonly #replica = new Replica();
  readonly #flights = new Flights<unknown>();
  /** When the newest applied query was sent. */
  #askedAt = -Infinity;
  #writes = 0;
  #writesSeen = 0;
  #history = 0;
  #failure: { at: number; refusal: Refusal } | undefined;
  #coverAt = 0;
  #isFilterBehind = false;

  constructor(db: Database, cache: SharedCache, config: Config, clock: Clock, onRestore: () => void) {
    this.#db = db;
    this.#cache = cache;
    this.#config = config;
    this.#clock = clock;
    this.#onRestore = onRestore;
  }

  /** Whether no request has yet set about reading the log. */
  get isCold(): boolean {
    return this.#askedAt === -Infinity && !this.#failure && !this.#flights.isUnderWay("follow");
  }

  /** The warm path: true where memory alone shows that nothing ends the token. False means "call `find`". */
  isClear(token: Watched, now: number, background: Background): boolean {
    if (this.#age(now) >= this.#config.revocation.max_staleness) return false;
    this.#keepUp(now, background);
    const { version, entriesOf } = this.#replica;
    if (token.clearAt === version) return true;
    for (const traits of token.lineage) {
      for (const key of traits.keys) {
        const entries = entriesOf(key);
        if (!entries || (entries.length > 0 && this.#judge([traits], entriesOf))) return false;
      }
    }
    token.clearAt = version;
    return true;
  }

  /** The revocation that ends a token, if there is one, on a view within the bound. */
  async find(lineage: Traits[], background: Background): Promise<Entry | undefined> {
    const { max_staleness, outage_grace } = this.#config.revocation;
    const keys = lineage.flatMap((traits) => traits.keys);
    const unknownKeys = (): string[] => keys.filter((key) => !this.#replica.entriesOf(key));
    const isKnown = (maxAge: number): boolean =>
      this.#age(this.#clock.now()) < maxAge && unknownKeys().length === 0;
    const fromMemory = (): Entry | undefined => {
      this.#keepUp(this.#clock.now(), background);
      return this.#judge(lineage, this.#replica.entriesOf);
    };
    // While D1 is known to be down, the grace applies at once and recovery is left to the background.
    // An older failure shows nothing: D1 may have come back since, and taken a revocation.
    const isDown =
      this.#failureWithin(Math.max(max_staleness, SHORTEST_OUTAGE), this.#clock.now()) !== undefined;
    if (isKnown(max_staleness + (isDown ? outage_grace : 0))) return fromMemory();
    try {
      const failure = this.#failureWithin(REST_AFTER_FAILURE, this.#clock.now());
      if (failure) throw failure;
      if (max_staleness > 0) {
        const unknown = unknownKeys();
        // Requests share the first reading, then a refresh, or a look-up of the same keys.
        const isFirst = this.#askedAt === -Infinity;
        const flight = isFirst || unknown.length === 0 ? "follow" : JSON.stringify(unknown);
        await this.#flights.share(flight, background, () => this.#read(unknown));
        if (isKnown(max_staleness)) return fromMemory();
      }
      const answer = await this.ask(keys);
      this.#keepUp(this.#clock.now(), background);
      return this.#judge(lineage, answer.entriesOf);
    } catch (error) {
      if (isKnown(max_staleness + outage_grace)) return fromMemory();
      throw error;
    }
  }

  /** As `find`, but on what D1 says now. */
  async findNow(lineage: Traits[]): Promise<Entry | undefined> {
    return this.#judge(lineage, (await this.ask(lineage.flatMap(({ keys }) => keys))).entriesOf);
  }

  /** What D1 says now of some keys. An answer that was too long on its way is asked for again. */
  async ask(keys: string[]): Promise<Answer> {
    for (let attempt = 0; attempt < 2; attempt++) {
      const askedAt = this.#clock.now();
      const answer = await this.#read(keys);
      if (this.#clock.now() - askedAt < Math.max(this.#config.revocation.max_staleness, SLOWEST_ANSWER))
        return answer;
    }
    throw new Refusal("storage_unavailable", "The database is too slow. Try again shortly.", {
      reason: "D1's answers arrive older than revocation.max_staleness",
    });
  }

  get newestHead(): Head {
    return this.#replica.head;
  }

  /** Call after writing to the log: this isolate then decides nothing until it has read that write. */
  expect(_written: Head): void {
    this.#writes++;
  }

  async catchUp(): Promise<void> {
    await this.#read([]).catch(() => undefined);
  }

  /** Brings the filter in KV up to date. Batches that follow each other closely take turns, and spare D1 a build each. */
  updateFilter(background: Background): void {
    this.#isFilterBehind = true;
    this.#flights.start("filter", background, async () => {
      while (this.#isFilterBehind) {
        this.#isFilterBehind = false;
        await maintainSnapshot(this.#db, this.#cache, this.#clock.now()).catch((error: unknown) =>
          log("warn", "filter_unavailable", { reason: causeOf(error) }),
        );
      }
    });
  }

  #age(now: number): number {
    return this.#writesSeen === this.#writes ? Math.max(0, now - this.#askedAt) : Infinity;
  }

  #failureWithin(span: number, now: number): Refusal | undefined {
    return this.#failure && now - this.#failure.at < span ? this.#failure.refusal : undefined;
  }

  #judge(lineage: Traits[], entriesOf: EntriesOf): Entry | undefined {
    return findRevocation(lineage, entriesOf, this.#clock.now() - this.#config.leeway);
  }

  /** Starts in the background whatever will spare later requests a wait. */
  #keepUp(now: number, background: Background): void {
    if (this.#failureWithin(REST_AFTER_FAILURE, now)) return;
    const { max_staleness } = this.#config.revocation;
    if (this.#failure || (max_staleness > 0 && now - this.#askedAt >= max_staleness / 2)) {
      this.#flights.start("follow", background, () => this.#read([]));
    }
    if (now >= this.#coverAt && (this.#replica.coverage?.length ?? Infinity) > MOST_TAIL_ENTRIES / 2) {
      this.#coverAt = now + COVER_INTERVAL;
      this.#flights.start("cover", background, () =>
        this.#cover().catch((error: unknown) =>
          log("warn", "filter_unavailable", { reason: causeOf(error) }),
        ),
      );
    }
  }

  async #read(keys: string[]): Promise<Answer> {
    const replica = this.#replica;
    const [askedAt, writes, history, since] = [this.#clock.now(), this.#writes, this.#history, replica.head];
    const isFirst = this.#askedAt === -Infinity;
    let reading: Reading;
    try {
      reading = await readLog(
        this.#db,
        since,
        isFirst ? SHORT_TAIL : MOST_TAIL_ENTRIES,
        keys,
        REQUEST_PATIENCE,
      );
    } catch (error) {
      this.#failure = { at: this.#clock.now(), refusal: asRefusal(error) };
      throw error;
    }
    this.#failure = undefined;
    const answers = new Map(keys.map((key): [string, Entry[]] => [key, []]));
    for (const entry of reading.matches) answers.get(entry.key)?.push(entry);

    // A reading sent before a restore was noticed belongs to the abandoned history. One that another has
    // overtaken vouches for the head that it was sent from, and a restore may lie between that and the present one.
    const isOvertaken = replica.head.id !== since.id && replica.head.id !== reading.head.id;
    if (history === this.#history && !isOvertaken) {
      // A short log needs no filter: all of it is tail.
      if (this.#askedAt === -Infinity) replica.coverage = new Coverage(undefined);
      if (reading.isContinuous) replica.advance(reading);
      else this.#startAgain(reading);
      replica.remember(answers);
      this.#askedAt = Math.max(this.#askedAt, askedAt);
      this.#writesSeen = Math.max(this.#writesSeen, writes);
    }
    return { position: reading.head.seq, entriesOf: (key) => answers.get(key) };
  }

  #startAgain({ head }: Reading): void {
    log("warn", "revocation_view_rebuilt", {
      reason: "the log no longer holds the head that this isolate knew",
    });
    this.#history++;
    this.#coverAt = 0;
    this.#replica.restart(head);
    this.#onRestore();
  }

  /** Loads the filter and the tail that follows it. Without a usable filter, a short enough log will do. */
  async #cover(): Promise<void> {
    const snapshot = await loadSnapshot(this.#cache);
    for (const base of snapshot ? [snapshot, undefined] : [undefined]) {
      const coverage = new Coverage(base?.filter);
      if (await this.#bringLevel(coverage, base?.head ?? START)) return;
    }
  }

  /** The replica moves while the tail is read, so it is read on until both stand at one head. */
  async #bringLevel(coverage: Coverage, start: Reading["head"]): Promise<boolean> {
    let since = start;
    for (let attempt = 0; attempt < 4; attempt++) {
      const { head, tail, isContinuous } = await readLog(this.#db, since, MOST_TAIL_ENTRIES, []);
      if (!isContinuous || !tail || !coverage.add(tail)) return false;
      if (head.seq > this.#replica.head.seq) await this.#read([]);
      if (head.id === this.#replica.head.id) {
        this.#replica.coverage = coverage;
        return true;
      }
      since = head;
    }
    return false;
  }
}
