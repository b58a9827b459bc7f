import { DAY, HOUR, MINUTE } from "../base/clock.ts";
import { type SampleFilter, SampleStore, type SubjectCount } from "./sample-store.ts";
import { type Summary, type SummaryRequest, summarize } from "./summary.ts";
import { type Batch, type Sample, type Slice, type Tally, TallySum } from "./tally.ts";

export const MINUTES_KEPT_FOR = DAY;
export const HOURS_KEPT_FOR = 31 * DAY;
/** The `span` of the one row that holds all counts ever, for Prometheus. */
const EVER = 0;
const MOST_REMEMBERED_IDS = 10_000;

/**
 * A period is one row, so that a batch costs one write however many routes and apps it names.
 * A minute is added to its hour and to `EVER` once a later minute has begun, and is then `settled`.
 */
const TABLE = `CREATE TABLE IF NOT EXISTS traffic_periods (
  span INTEGER NOT NULL,
  settled INTEGER NOT NULL,
  start INTEGER NOT NULL,
  tally TEXT NOT NULL,
  PRIMARY KEY (span, settled, start)
) WITHOUT ROWID`;

export type TrafficRequest =
  | ({ kind: "summary" } & SummaryRequest)
  | ({ kind: "samples"; limit: number; before: string | undefined } & SampleFilter)
  | ({ kind: "subjects" } & SampleFilter)
  | { kind: "recent"; since: number }
  | { kind: "ever" };

export interface TrafficAnswers {
  summary: Summary;
  samples: Sample[];
  subjects: SubjectCount[];
  recent: Tally;
  ever: Tally;
}

export type TrafficAnswer = TrafficAnswers[keyof TrafficAnswers];

const hourOf = (time: number): number => time - (time % HOUR);

/** A region's traffic, in its relay's own SQLite. Nothing here awaits, so no two calls interleave. */
export class TrafficStore {
  readonly #sql: SqlStorage;
  readonly #samples: SampleStore;
  readonly #recorded = new Set<string>();

  constructor(sql: SqlStorage) {
    this.#sql = sql;
    this.#samples = new SampleStore(sql);
    sql.exec(TABLE);
  }

  record(batch: Batch): void {
    for (const slice of batch) {
      if (this.#recorded.has(slice.id)) continue;
      this.#recordSlice(slice);
      this.#recorded.add(slice.id);
      for (const id of this.#recorded) {
        if (this.#recorded.size <= MOST_REMEMBERED_IDS) break;
        this.#recorded.delete(id);
      }
    }
  }

  query(request: TrafficRequest): TrafficAnswer {
    switch (request.kind) {
      case "summary":
        return summarize(this.#covering(request), request);
      case "samples":
        return this.#samples.list(request, request.limit, request.before);
      case "subjects":
        return this.#samples.bySubject(request);
      case "recent":
        return sum(this.#periods(MINUTE, request.since, Infinity));
      case "ever":
        return sum([...this.#periods(EVER, 0, 1), ...this.#unsettled()]);
    }
  }

  /** Removes what is past its time. It runs with each hour's first counts, and cron asks an idle relay for it. */
  sweep(now: number): void {
    const [open] = this.#unsettled();
    if (open && open[0] < now - HOUR) this.#closeMinute(open);
    const remove = "DELETE FROM traffic_periods WHERE span = ? AND settled = 1 AND start < ?";
    this.#sql.exec(remove, MINUTE, now - MINUTES_KEPT_FOR - HOUR);
    this.#sql.exec(remove, HOUR, now - HOURS_KEPT_FOR - DAY);
    this.#samples.sweep(now);
  }

  #recordSlice(slice: Slice): void {
    const { minute } = slice;
    const [open] = this.#unsettled();
    if (open && minute < open[0]) this.#settle(minute, slice);
    else if (open?.[0] === minute) this.#write(MINUTE, 0, minute, sum([open, [minute, slice]]));
    else {
      if (open) this.#closeMinute(open);
      this.#write(MINUTE, 0, minute, sum([[minute, slice]]));
      if (!open || hourOf(open[0]) !== hourOf(minute)) this.sweep(minute);
    }
    this.#samples.add(minute, slice.samples);
  }

  #closeMinute(open: [number, Tally]): void {
    this.#sql.exec("DELETE FROM traffic_periods WHERE span = ? AND settled = 0", MINUTE);
    this.#settle(...open);
  }

  #settle(minute: number, tally: Tally): void {
    const unnamed = { ...tally, cells: tally.cells.map((cell) => ({ ...cell, client: "", issuer: "" })) };
    const additions: [number, number, Tally][] = [
      [MINUTE, minute, tally],
      [HOUR, hourOf(minute), tally],
      [EVER, 0, unnamed],
    ];
    for (const [span, start, more] of additions)
      this.#write(span, 1, start, sum([...this.#rows(span, 1, start, start + 1), [start, more]]));
  }

  /** Whole hours where the series' step allows, and minutes for the ragged ends. */
  *#covering({ since, until, step }: SummaryRequest): Generator<[number, Tally]> {
    const [from, to] = [hourOf(since + HOUR - 1), hourOf(until)];
    if (step < HOUR || from >= to) return yield* this.#periods(MINUTE, since, until);
    yield* this.#periods(MINUTE, since, from);
    yield* this.#periods(HOUR, from, to);
    yield* this.#rows(MINUTE, 0, from, to);
    yield* this.#periods(MINUTE, to, until);
  }

  #unsettled(): [number, Tally][] {
    return [...this.#rows(MINUTE, 0, 0, Infinity)];
  }

  *#periods(span: number, from: number, to: number): Generator<[number, Tally]> {
    yield* this.#rows(span, 1, from, to);
    yield* this.#rows(span, 0, from, to);
  }

  *#rows(span: number, settled: 0 | 1, from: number, to: number): Generator<[number, Tally]> {
    const rows = this.#sql.exec<{ start: number; tally: string }>(
      "SELECT start, tally FROM traffic_periods WHERE span = ? AND settled = ? AND start >= ? AND start < ?",
      span,
      settled,
      from,
      Math.min(to, Number.MAX_SAFE_INTEGER),
    );
    for (const { start, tally } of rows) yield [start, JSON.parse(tally)];
  }

  #write(span: number, settled: 0 | 1, start: number, tally: Tally): void {
    this.#sql.exec(
      "INSERT OR REPLACE INTO traffic_periods VALUES (?, ?, ?, ?)",
      span,
      settled,
      start,
      JSON.stringify(tally),
    );
  }
}

function sum(periods: Iterable<[number, Tally]>): Tally {
  const total = new TallySum();
  for (const [, tally] of periods) total.add(tally);
  return total.tally;
}
