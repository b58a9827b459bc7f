import { addHistogram, type Histogram, newHistogram } from "./latency.ts";
import { RESULTS, type Result } from "./outcome.ts";
import { type Cell, entryOf, type Tally } from "./tally.ts";

export type Counts = Record<Result, number>;

export interface Figures {
  counts: Counts;
  gateway: Histogram;
  origin: Histogram;
}

export interface SummaryRequest {
  since: number;
  until: number;
  /** The length of each point of the series, in whole minutes or whole hours. */
  step: number;
  by?: "route" | "code" | "client" | "issuer" | undefined;
  only: Partial<Pick<Cell, "route" | "code" | "client" | "issuer" | "isReporting">>;
}

export interface Summary {
  series: Map<number, Figures>;
  items: Map<string, Counts>;
}

export function newCounts(): Counts {
  return { passed: 0, refused: 0, would_refuse: 0, failed: 0 };
}

export function totalOf(counts: Counts): number {
  return RESULTS.reduce((total, result) => total + counts[result], 0);
}

export function newFigures(): Figures {
  return { counts: newCounts(), gateway: newHistogram(), origin: newHistogram() };
}

export function addCounts(total: Counts, more: Counts): void {
  for (const result of RESULTS) total[result] += more[result];
}

export function addFigures(total: Figures, more: Figures): void {
  addCounts(total.counts, more.counts);
  addHistogram(total.gateway, more.gateway);
  addHistogram(total.origin, more.origin);
}

/** Sums stored periods into a series, and into items by one of their dimensions. */
export function summarize(periods: Iterable<[number, Tally]>, { step, by, only }: SummaryRequest): Summary {
  const summary: Summary = { series: new Map(), items: new Map() };
  const conditions = Object.entries(only).filter(([, value]) => value !== undefined);
  // Time is kept by route alone, so it cannot be told for one code, app or issuer.
  const isTimed = conditions.every(([name]) => name === "route");
  for (const [start, { cells, timings }] of periods) {
    const point = entryOf(summary.series, start - (start % step), newFigures);
    for (const cell of cells) {
      if (!conditions.every(([name, value]) => cell[name as keyof Cell] === value)) continue;
      point.counts[cell.result] += cell.count;
      if (by) entryOf(summary.items, cell[by], newCounts)[cell.result] += cell.count;
    }
    for (const { route, gateway, origin } of timings) {
      if (!isTimed || (only.route ?? route) !== route) continue;
      addHistogram(point.gateway, gateway);
      addHistogram(point.origin, origin);
    }
  }
  return summary;
}
