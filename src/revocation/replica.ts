import { Lru } from "../base/lru.ts";
import type { Filter } from "./filter.ts";
import { type Head, type Reading, START } from "./log.ts";
import type { Entry } from "./rules.ts";

const NONE: readonly Entry[] = [];
/** Two full batches. */
export const MOST_TAIL_ENTRIES = 20_000;
const MOST_TAIL_BYTES = 7 * 1024 * 1024;
const MOST_ANSWER_BYTES = 3 * 1024 * 1024;

function weigh(key: string, entries: readonly Entry[]): number {
  return entries.reduce((bytes, { iss }) => bytes + 160 + (iss?.length ?? 0), 120 + key.length);
}

/** A filter and every entry after it. Together they can say of a key that it is certainly not revoked. */
export class Coverage {
  readonly #filter: Filter | undefined;
  readonly #tail = new Map<string, readonly Entry[]>();
  #bytes = 0;
  length = 0;
  /** Whether a single token may be revoked in it. A filter cannot tell. */
  namesTokens: boolean;

  /** Without a filter, the tail must run from the start of the log. */
  constructor(filter: Filter | undefined) {
    this.#filter = filter;
    this.namesTokens = filter !== undefined;
  }

  /** Answers whether there was room. */
  add(entries: Entry[]): boolean {
    for (const entry of entries) {
      const held = this.#tail.get(entry.key) ?? NONE;
      this.#tail.set(
        entry.key,
        entry.lifts === null ? held.concat(entry) : held.filter(({ seq }) => seq !== entry.lifts),
      );
      this.namesTokens ||= entry.key.startsWith("token:");
      this.#bytes += weigh(entry.key, [entry]);
    }
    this.length += entries.length;
    return this.length <= MOST_TAIL_ENTRIES && this.#bytes <= MOST_TAIL_BYTES;
  }

  entriesOf(key: string): readonly Entry[] | undefined {
    if (this.#filter?.mayHold(key)) return undefined;
    return this.length === 0 ? NONE : (this.#tail.get(key) ?? NONE);
  }
}

/** What one isolate knows of the log, all of it as of `head`. It does no I/O and knows no time. */
export class Replica {
  head: Head = START;
  coverage: Coverage | undefined;
  /** Changes whenever an answer may have. */
  version = 0;
  readonly #answers = new Lru<readonly Entry[]>(MOST_ANSWER_BYTES, (entries, key) => weigh(key, entries));

  /** The live revocations under a key, or `undefined` where only D1 can tell. */
  readonly entriesOf = (key: string): readonly Entry[] | undefined =>
    this.coverage?.entriesOf(key) ?? this.#answers.get(key);

  /** Moves to the head of a reading that was taken from the present head, or that ends on it. */
  advance({ head, tail }: Reading): void {
    if (head.id === this.head.id) return;
    if (tail) {
      for (const { key } of tail) this.#answers.delete(key);
      if (!this.coverage?.add(tail)) this.coverage = undefined;
      this.head = head;
      this.version++;
    } else {
      this.restart(head);
    }
  }

  /** Forgets everything, and follows the log from `head`. */
  restart(head: Head): void {
    this.head = head;
    this.coverage = undefined;
    this.#answers.clear();
    this.version++;
  }

  /** Keeps what D1 said of some keys at the present head. */
  remember(answers: Map<string, Entry[]>): void {
    for (const [key, entries] of answers) {
      if (!this.coverage?.entriesOf(key)) this.#answers.set(key, entries.length > 0 ? entries : NONE);
    }
  }
}
