// The gateway's counts of traffic, and the ways in which several commands show them.
import type { Command } from "commander";
import { indented, table } from "../terminal.ts";
import type { AdminClient, AdminRequest } from "./admin-client.ts";
import { type Output, shortTime } from "./output.ts";
import { type Columns, tableOf } from "./pages.ts";

export interface Counts {
  passed: number;
  refused: number;
  would_refuse: number;
  failed: number;
}

export interface Counted extends Counts {
  key: string;
  name?: string | null;
}

type Latency = { p50: number; p95: number; p99: number } | null;

export interface Traffic {
  since: string;
  until: string;
  total: Counts;
  latency: { gateway: Latency; origin: Latency };
  items: Counted[];
  series: Counts[];
  unreachable: string[];
}

export interface PeriodOptions {
  since?: string;
  until?: string;
}

const HEADINGS = { passed: "PASSED", refused: "REFUSED", would_refuse: "WOULD REFUSE", failed: "FAILED" };
const OUTCOMES = Object.keys(HEADINGS) as (keyof Counts)[];
const BARS = "▁▂▃▄▅▆▇█";
const CHART_WIDTH = 48;

export function withPeriod(command: Command, byDefault: string): Command {
  return command
    .option("--since <when>", `a time, a date, or a duration such as 15m (default: ${byDefault})`)
    .option("--until <when>", "the same (default: now)");
}

export function trafficOf(client: AdminClient, query: AdminRequest["query"]): Promise<Traffic> {
  return client.call("GET", "/traffic", { query });
}

export const figure = (count: number): string => count.toLocaleString("en");
export const labelOf = ({ key, name }: Counted): string => (name ? `${key} (${name})` : key);
export const periodOf = ({ since, until }: Traffic): string =>
  `From ${shortTime(since)} to ${shortTime(until)}`;

export function countsTable(heading: string, items: Counted[], outcomes = OUTCOMES): string[] {
  const columns: Columns<Counted> = { [heading.toUpperCase()]: labelOf };
  for (const outcome of outcomes) columns[HEADINGS[outcome]] = (item) => figure(item[outcome]);
  return tableOf(items, columns);
}

/** Each chart has its own scale, so that a few failures show beside many successes. */
function chart(values: number[]): string {
  const span = Math.ceil(values.length / CHART_WIDTH);
  const sums: number[] = [];
  for (let at = 0; at < values.length; at += span) {
    sums.push(values.slice(at, at + span).reduce((sum, value) => sum + value));
  }
  const most = Math.max(...sums);
  return sums.map((sum) => (sum === 0 ? "·" : BARS[Math.ceil((sum / most) * BARS.length) - 1])).join("");
}

/** The totals with their course over time, and the latencies. */
export function overviewOf(traffic: Traffic): string[] {
  const { total, series, latency } = traffic;
  const totals = OUTCOMES.map((outcome) => [
    HEADINGS[outcome].toLowerCase(),
    figure(total[outcome]),
    chart(series.map((counts) => counts[outcome])),
  ]);
  const times = (["gateway", "origin"] as const).flatMap((part) => {
    const time = latency[part];
    return time
      ? `The ${part} took up to ${time.p50} ms for half of the requests, and ${time.p99} ms for 99%.`
      : [];
  });
  return [`${periodOf(traffic)}:`, ...indented(table(totals)), ...times];
}

export function warnOfGaps(output: Output, unreachable: string[] = []): void {
  if (unreachable.length > 0)
    output.tell(`Warning: this leaves out ${unreachable.join(", ")}, whose relay did not answer.`);
}
