import { DAY, MINUTE } from "../base/clock.ts";
import { type Counts, newCounts } from "./summary.ts";
import { entryOf, NONE, type Sample } from "./tally.ts";

export const SAMPLES_KEPT_FOR = DAY;
/** Each code has its own allowance, so that a flood of one pushes out no other. */
export const SAMPLES_PER_CODE = 1000;

/** Samples are stored a list to a row, since a relay's storage is billed by the row written. */
const TABLE = `CREATE TABLE IF NOT EXISTS traffic_samples (
  code TEXT NOT NULL,
  reach INTEGER NOT NULL, -- how many samples of this code there have been, these included
  minute INTEGER NOT NULL,
  samples TEXT NOT NULL,
  PRIMARY KEY (code, reach)
) WITHOUT ROWID`;

const FILTERS = ["request_id", "code", "sub", "iss", "client_id", "route", "would_refuse"] as const;

export interface SampleFilter {
  since: number;
  until: number;
  only: { [Name in (typeof FILTERS)[number]]?: Sample[Name] | undefined };
}

export interface SubjectCount {
  route: string | null;
  sub: string;
  counts: Counts;
}

/** Orders samples in time, the same way in every region. */
export function placeOf({ at, request_id, would_refuse }: Sample): string {
  return `${at}.${request_id}.${Number(would_refuse)}`;
}

export function newestFirst(left: Sample, right: Sample): number {
  return placeOf(left) < placeOf(right) ? 1 : -1;
}

/** A relay's recent refusals. */
export class SampleStore {
  readonly #sql: SqlStorage;

  constructor(sql: SqlStorage) {
    this.#sql = sql;
    sql.exec(TABLE);
  }

  add(minute: number, samples: Sample[]): void {
    for (const [code, alike] of Map.groupBy(samples, (sample) => sample.code)) {
      const { reach } = this.#sql
        .exec<{ reach: number }>(
          `INSERT INTO traffic_samples
           SELECT ?1, coalesce(max(reach), 0) + ?2, ?3, ?4 FROM traffic_samples WHERE code = ?1
           RETURNING reach`,
          code,
          alike.length,
          minute,
          JSON.stringify(alike),
        )
        .one();
      this.#sql.exec(
        "DELETE FROM traffic_samples WHERE code = ? AND reach <= ?",
        code,
        reach - SAMPLES_PER_CODE,
      );
    }
  }

  sweep(now: number): void {
    this.#sql.exec("DELETE FROM traffic_samples WHERE minute < ?", now - SAMPLES_KEPT_FOR);
  }

  /** The newest samples that come before the place `before`. */
  list(filter: SampleFilter, limit: number, before: string | undefined): Sample[] {
    return this.#matching(filter)
      .filter((sample) => before === undefined || placeOf(sample) < before)
      .sort(newestFirst)
      .slice(0, limit);
  }

  bySubject(filter: SampleFilter): SubjectCount[] {
    const subjects = new Map<string, SubjectCount>();
    for (const { route, sub = "", would_refuse, status } of this.#matching(filter)) {
      const { counts } = entryOf(subjects, `${route}\n${sub}`, () => ({ route, sub, counts: newCounts() }));
      if (would_refuse) counts.would_refuse++;
      else counts[status >= 500 ? "failed" : "refused"]++;
    }
    return [...subjects.values()];
  }

  #matching({ since, until, only }: SampleFilter): Sample[] {
    const names = FILTERS.filter((name) => only[name] !== undefined);
    // SQLite passes over the rows that cannot hold the first wanted value, so that they are never parsed.
    const hint = JSON.stringify(names.map((name) => only[name]).find((value) => value !== NONE)) ?? "[";
    return this.#sql
      .exec<{ samples: string }>(
        "SELECT samples FROM traffic_samples WHERE minute > ? AND minute < ? AND instr(samples, ?)",
        since - MINUTE,
        until,
        hint,
      )
      .toArray()
      .flatMap(({ samples }): Sample[] => JSON.parse(samples))
      .filter(
        (sample) =>
          sample.at >= since &&
          sample.at < until &&
          names.every((name) => (sample[name] ?? NONE) === only[name]),
      );
  }
}
