import { SECOND } from "../base/clock.ts";
import { BOUNDS, cumulative, type Histogram, sumOf } from "./latency.ts";
import { RESULTS } from "./outcome.ts";
import { entryOf, NONE, type Tally } from "./tally.ts";

type Labels = Record<string, string>;
type Series = [suffix: string, labels: Labels, value: number];

const escaped = (value: string): string => value.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n");

function family(name: string, type: string, help: string, series: Series[]): string {
  const lines = series.map(([suffix, labels, value]) => {
    const pairs = Object.entries(labels).map(([label, text]) => `${label}="${escaped(text)}"`);
    return `${name}${suffix}{${pairs.join(",")}} ${value}\n`;
  });
  return `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n${lines.join("")}`;
}

function histogramSeries(labels: Labels, histogram: Histogram): Series[] {
  const counts = cumulative(histogram);
  const edges = [...BOUNDS.map((bound) => String(bound / SECOND)), "+Inf"];
  return [
    ...edges.map((le, index): Series => ["_bucket", { ...labels, le }, counts[index] ?? 0]),
    ["_sum", labels, sumOf(histogram) / SECOND],
    ["_count", labels, counts.at(-1) ?? 0],
  ];
}

/** A route has every result from its first request on, since `rate` cannot see a series that starts above 0. */
function requestSeries(region: string, { cells }: Tally): Series[] {
  return [...Map.groupBy(cells, ({ route }) => route || NONE)].flatMap(([route, alike]) =>
    RESULTS.map((result): Series => {
      const count = alike.reduce((sum, cell) => sum + (cell.result === result ? cell.count : 0), 0);
      return ["", { region, route, result }, count];
    }),
  );
}

function refusalSeries(region: string, { cells }: Tally): Series[] {
  const series = new Map<string, Series>();
  for (const { route, result, code, count } of cells) {
    const labels = { region, route: route || NONE, result, code };
    if (code) entryOf(series, JSON.stringify(labels), (): Series => ["", labels, 0])[2] += count;
  }
  return [...series.values()];
}

/**
 * Prometheus's text format, version 0.0.4. Each region has its own series: in a sum, a relay that
 * did not answer would look like a counter that was reset.
 */
export function exposition(tallies: Map<string, Tally>, unreachable: string[]): string {
  const each = (seriesOf: (region: string, tally: Tally) => Series[]): Series[] =>
    [...tallies].flatMap(([region, tally]) => seriesOf(region, tally));
  const timed = (part: "gateway" | "origin"): Series[] =>
    each((region, { timings }) =>
      timings.flatMap((timing) => histogramSeries({ region, route: timing.route || NONE }, timing[part])),
    );
  const ofOrigins = (field: "requests" | "failed"): Series[] =>
    each((region, { origins }) => origins.map((one) => ["", { region, origin: one.name }, one[field]]));
  return [
    family("gatehouse_requests_total", "counter", "Requests, by their result.", each(requestSeries)),
    family(
      "gatehouse_refusals_total",
      "counter",
      "Requests that were refused, would have been, or failed, by error code.",
      each(refusalSeries),
    ),
    family(
      "gatehouse_gateway_duration_seconds",
      "histogram",
      "Time from a request's arrival until it was forwarded or refused.",
      timed("gateway"),
    ),
    family(
      "gatehouse_origin_duration_seconds",
      "histogram",
      "Time from forwarding until the origin's headers came.",
      timed("origin"),
    ),
    family(
      "gatehouse_origin_requests_total",
      "counter",
      "Requests sent to an origin.",
      ofOrigins("requests"),
    ),
    family(
      "gatehouse_origin_failures_total",
      "counter",
      "Requests that an origin answered with a 5xx, or not at all.",
      ofOrigins("failed"),
    ),
    family("gatehouse_relay_up", "gauge", "Whether the region's relay answered this scrape.", [
      ...each((region) => [["", { region }, 1]]),
      ...unreachable.map((region): Series => ["", { region }, 0]),
    ]),
  ].join("");
}
