import { type Clock, SECOND } from "../base/clock.ts";
import type { Background } from "../base/env.ts";
import { asRefusal, causeOf, Refusal } from "../base/errors.ts";
import { log } from "../base/log.ts";
import type { Config } from "../config/schema.ts";
import { type Database, REQUEST_PATIENCE } from "../storage/database.ts";
import { Flights } from "../storage/flights.ts";
import type { SharedCache } from "../storage/shared-cache.ts";
import { cover } from "./cover.ts";
import { Freshness } from "./freshness.ts";
import { type Head, type LogSource, logIn, type Reading } from "./log.ts";
import { Coverage, MOST_TAIL_ENTRIES, Replica } from "./replica.ts";
import { type EntriesOf, type Entry, findRevocation, type Traits } from "./rules.ts";
import { maintainSnapshot, SHORT_TAIL } from "./snapshot.ts";

/** A token that the view is asked about again and again. */
export interface Watched {
  /** It is unknown until the token has been hashed. */
  readonly knownLineage: Traits[] | undefined;
  /** Spares a new token its hash, while the log names no single token. */
  lineageWithoutHash(): Traits[];
  /** The replica's version at which nothing was found to end it. */
  clearAt: number;
}

export interface Answer {
  /** The log's head when the answer was read. */
  position: number;
  entriesOf: EntriesOf;
}

interface Surroundings {
  db: Database;
  cache: SharedCache;
  config: Config;
  clock: Clock;
}

/** With no staleness allowed, an answer still needs time to arrive. */
const SLOWEST_ANSWER = SECOND;
/** KV may serve an old snapshot for a minute, so looking for a newer one more often gains little. */
const COVER_INTERVAL = 15 * SECOND;
/** Most isolates serve a few requests and go. Asking a relay about each costs them less than loading the filter. */
const RELAY_READINGS_BEFORE_FILTER = 4;

function noteFilterFault(error: unknown): void {
  log("warn", "filter_unavailable", { reason: causeOf(error) });
}

/** One isolate's view of the revocation log. It decides from memory when it may, and never on a view that is too old. */
export class RevocationView {
  readonly #around: Surroundings;
  readonly #truth: LogSource;
  readonly #nearest: LogSource;
  readonly #onRestore: () => void;
  readonly #replica = new Replica();
  readonly #freshness = new Freshness();
  readonly #flights = new Flights<unknown>();
  /** The newest head that this isolate wrote. */
  #written: Head | undefined;
  /** Counts the restores that were noticed. */
  #history = 0;
  #readingsBeforeFilter: number;
  #coverAt = 0;
  #isFilterBehind = false;

  /** With a `relay`, D1 is read only by those who need what it says now. */
  constructor(around: Surroundings, relay: LogSource | undefined, onRestore: () => void) {
    this.#around = around;
    this.#truth = logIn(around.db);
    this.#nearest = relay ?? this.#truth;
    this.#readingsBeforeFilter = relay ? RELAY_READINGS_BEFORE_FILTER : 0;
    this.#onRestore = onRestore;
  }

  /** Whether no request has yet set about reading the log. */
  get isCold(): boolean {
    return this.#freshness.isUnread && !this.#freshness.isFailing && !this.#flights.isUnderWay("follow");
  }

  /** How many writes to the log this isolate has made. */
  get writes(): number {
    return this.#freshness.writes;
  }

  /** How old this isolate's knowledge of the log is. */
  age(now: number): number {
    return this.#freshness.age(now);
  }

  /** Whether the log may name single tokens. */
  get needsHashes(): boolean {
    return this.#replica.coverage?.namesTokens !== false;
  }

  /** The warm path: true where memory alone shows that nothing ends the token. False means "call `find`". */
  isClear(token: Watched, now: number, background: Background): boolean {
    if (this.#freshness.age(now) >= this.#around.config.revocation.max_staleness) return false;
    this.#keepUp(now, background);
    const { version, entriesOf } = this.#replica;
    if (token.clearAt === version) return true;
    const lineage = this.needsHashes ? token.knownLineage : token.lineageWithoutHash();
    if (!lineage) return false;
    for (const traits of lineage) {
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
    const { clock, config } = this.#around;
    const { max_staleness, outage_grace } = config.revocation;
    const keys = lineage.flatMap((traits) => traits.keys);
    const unknownKeys = (): string[] => keys.filter((key) => !this.#replica.entriesOf(key));
    const isKnown = (maxAge: number): boolean =>
      this.#freshness.age(clock.now()) < maxAge && unknownKeys().length === 0;
    const decide = (entriesOf = this.#replica.entriesOf): Entry | undefined => {
      this.#keepUp(clock.now(), background);
      return this.#judge(lineage, entriesOf);
    };
    // While D1 is known to be down, the grace applies at once and recovery is left to the background.
    const isDown = this.#freshness.isKnownDown(clock.now(), max_staleness);
    if (isKnown(max_staleness + (isDown ? outage_grace : 0))) return decide();
    try {
      const failure = this.#freshness.restingFrom(clock.now());
      if (failure) throw failure;
      if (max_staleness > 0) {
        const unknown = unknownKeys();
        // Requests share the first reading, then a refresh, or a look-up of the same keys.
        const flight = this.#freshness.isUnread || unknown.length === 0 ? "follow" : JSON.stringify(unknown);
        await this.#flights.share(flight, background, () => this.#read(this.#nearest, unknown));
        if (isKnown(max_staleness)) return decide();
      }
      return decide((await this.#readInTime(this.#nearest, keys)).entriesOf);
    } catch (error) {
      if (isKnown(max_staleness + outage_grace)) return decide();
      throw error;
    }
  }

  /** As `find`, but on what D1 says now. */
  async findNow(lineage: Traits[]): Promise<Entry | undefined> {
    return this.#judge(lineage, (await this.ask(lineage.flatMap(({ keys }) => keys))).entriesOf);
  }

  /** What D1 says now of some keys. */
  ask(keys: string[]): Promise<Answer> {
    return this.#readInTime(this.#truth, keys);
  }

  /** Call after writing to the log: this isolate then decides nothing until it has read that write. */
  expect(written: Head): void {
    if (!this.#freshness.hasUnreadWrites || written.seq > (this.#written?.seq ?? 0)) this.#written = written;
    this.#freshness.writes++;
  }

  async catchUp(): Promise<void> {
    await this.#follow().catch(() => undefined);
  }

  /** Brings the filter in KV up to date. Batches that follow each other closely take turns, and spare D1 a build each. */
  updateFilter(background: Background): void {
    const { db, cache, clock } = this.#around;
    this.#isFilterBehind = true;
    this.#flights.start("filter", background, async () => {
      while (this.#isFilterBehind) {
        this.#isFilterBehind = false;
        await maintainSnapshot(db, cache, clock.now()).catch(noteFilterFault);
      }
    });
  }

  #judge(lineage: Traits[], entriesOf: EntriesOf): Entry | undefined {
    return findRevocation(lineage, entriesOf, this.#around.clock.now() - this.#around.config.leeway);
  }

  /** Starts in the background whatever will spare later requests a wait. */
  #keepUp(now: number, background: Background): void {
    if (this.#freshness.isDue(now, this.#around.config.revocation.max_staleness))
      this.#flights.start("follow", background, this.#follow);
    const needsCover = (this.#replica.coverage?.length ?? Infinity) > MOST_TAIL_ENTRIES / 2;
    if (!needsCover || now < this.#coverAt || this.#readingsBeforeFilter > 0) return;
    if (this.#freshness.restingFrom(now)) return;
    this.#coverAt = now + COVER_INTERVAL;
    this.#flights.start("cover", background, this.#cover);
  }

  readonly #follow = (): Promise<Answer> => this.#read(this.#nearest, []);

  readonly #cover = (): Promise<void> =>
    cover({ replica: this.#replica, source: this.#nearest, follow: this.#follow }, this.#around.cache).catch(
      noteFilterFault,
    );

  /** An answer that was too long on its way is asked for again. */
  async #readInTime(source: LogSource, keys: string[]): Promise<Answer> {
    const { clock, config } = this.#around;
    for (let attempt = 0; attempt < 2; attempt++) {
      const askedAt = clock.now();
      const answer = await this.#read(source, keys);
      if (clock.now() - askedAt < Math.max(config.revocation.max_staleness, SLOWEST_ANSWER)) return answer;
    }
    throw new Refusal("storage_unavailable", "The database is too slow. Try again shortly.", {
      reason: "D1's answers arrive older than revocation.max_staleness",
    });
  }

  async #read(source: LogSource, keys: string[]): Promise<Answer> {
    const [replica, freshness, { clock }] = [this.#replica, this.#freshness, this.#around];
    const [asking, history, since] = [freshness.asking(clock.now()), this.#history, replica.head];
    const room = freshness.isUnread ? SHORT_TAIL : MOST_TAIL_ENTRIES;
    const written = freshness.hasUnreadWrites ? this.#written : undefined;
    let reading: Reading;
    try {
      reading = await source.read({ since, room, keys, written }, REQUEST_PATIENCE);
    } catch (error) {
      // That D1 fails a strict route says nothing of the relay, which other routes read.
      if (source === this.#nearest) freshness.failed(clock.now(), asRefusal(error));
      throw error;
    }
    freshness.answered();
    if (source !== this.#truth) this.#readingsBeforeFilter--;
    const answers = new Map((reading.keys ?? keys).map((key): [string, Entry[]] => [key, []]));
    for (const entry of reading.matches) answers.get(entry.key)?.push(entry);

    // A reading sent before a restore was noticed belongs to the abandoned history. One that another has
    // overtaken vouches for the head that it was sent from, and a restore may lie between that and the present one.
    const isOvertaken = replica.head.id !== since.id && replica.head.id !== reading.head.id;
    if (history === this.#history && !isOvertaken) {
      // A short log needs no filter: all of it is tail.
      if (freshness.isUnread) replica.coverage = new Coverage(undefined);
      if (reading.isContinuous) replica.advance(reading);
      else this.#startAgain(reading);
      replica.remember(answers);
      freshness.applied(asking);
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
}
