import * as z from "zod/mini";
import { SECOND, timestamp } from "../base/clock.ts";
import { type Endpoint, endpoint } from "../http/endpoint.ts";
import { name, timeText } from "../http/fields.ts";
import { invalid } from "../http/input.ts";
import { rangeOf, timeRange } from "../http/time-range.ts";
import type { Services } from "../services.ts";
import { sql } from "../storage/database.ts";
import { latencyOf } from "../traffic/latency.ts";
import { exposition } from "../traffic/prometheus.ts";
import type { SampleFilter, SubjectCount } from "../traffic/sample-store.ts";
import {
  addCounts,
  addFigures,
  type Counts,
  type Figures,
  newCounts,
  newFigures,
  type Summary,
  totalOf,
} from "../traffic/summary.ts";
import { entryOf, NONE } from "../traffic/tally.ts";
import { floorTo, type Window, windowOf } from "../traffic/window.ts";
import { routesOf } from "./configuration.ts";
import { askRegions } from "./traffic-regions.ts";

/** How many subjects are named for a route in report mode. */
const MOST_NAMED = 5;
const MOST_ITEMS = 1000;

const counts = z.object({ passed: z.int(), refused: z.int(), would_refuse: z.int(), failed: z.int() });
const spread = z.nullable(z.object({ mean: z.number(), p50: z.number(), p95: z.number(), p99: z.number() }));
const latency = z.object({ gateway: spread, origin: spread });
const item = z.extend(counts, {
  key: z.string(),
  name: z.optional(z.string()),
  who: z.optional(z.array(z.object({ sub: z.nullable(z.string()), count: z.int() }))),
});
type Item = z.infer<typeof item>;

const trafficQuery = z.strictObject({
  ...timeRange,
  by: z._default(z.enum(["route", "code", "client", "issuer", "region", "sub"]), "route"),
  route: z.optional(name),
  code: z.optional(name),
  client_id: z.optional(name),
  issuer: z.optional(name),
  region: z.optional(name),
  mode: z.optional(z.enum(["enforce", "report"])),
});
type TrafficQuery = z.infer<typeof trafficQuery>;

const stored = (key: string | undefined): string | undefined => (key === NONE ? "" : key);

function latencies({ gateway, origin }: Figures): z.infer<typeof latency> {
  return { gateway: latencyOf(gateway), origin: latencyOf(origin) };
}

/** Every step of the window has its point, so that a chart shows silence as a gap. */
function seriesOf(summaries: Summary[], { since, until, step }: Window): Map<number, Figures> {
  const series = new Map<number, Figures>();
  for (let at = floorTo(step, since); at < until; at += step) series.set(at, newFigures());
  for (const summary of summaries)
    for (const [at, figures] of summary.series) addFigures(entryOf(series, at, newFigures), figures);
  return series;
}

function itemsOf(entries: [string, Counts][]): Item[] {
  const sums = new Map<string, Counts>();
  for (const [key, more] of entries) addCounts(entryOf(sums, key || NONE, newCounts), more);
  return Array.from(sums, ([key, sum]) => ({ key, ...sum }))
    .sort((left, right) => totalOf(right) - totalOf(left))
    .slice(0, MOST_ITEMS);
}

async function subjectsOf(services: Services, query: TrafficQuery, window: Window): Promise<SubjectCount[]> {
  if (!services.config.traffic.samples) return [];
  const { route, code, client_id, mode, region } = query;
  const only: SampleFilter["only"] = { route, code, client_id, would_refuse: mode && mode === "report" };
  const { answers } = await askRegions(services, { kind: "subjects", ...window, only }, region);
  // The gateway's own routes have samples, but are not traffic.
  return [...answers.values()]
    .flat()
    .filter((one) => !one.route?.startsWith(`${services.config.base_path}/`));
}

/** Names are a courtesy, and the counts must not wait for a database that is down. */
async function withAppNames({ db }: Services, items: Item[]): Promise<Item[]> {
  const query = sql(
    "SELECT client_id, name FROM apps WHERE client_id IN (SELECT value FROM json_each(?))",
    JSON.stringify(items.map(({ key }) => key)),
  );
  const apps = await db.all<{ client_id: string; name: string }>(query, SECOND).catch(() => []);
  const names = new Map(apps.map((app) => [app.client_id, app.name]));
  return items.map((one) => ({ ...one, name: names.get(one.key) }));
}

async function breakdown(
  services: Services,
  query: TrafficQuery,
  window: Window,
  summaries: Map<string, Summary>,
): Promise<Item[]> {
  const { by, mode, route } = query;
  const entries = [...summaries.values()].flatMap(({ items }) => [...items]);
  if (by === "code") return itemsOf(entries.filter(([code]) => code));
  if (by === "client") return withAppNames(services, itemsOf(entries));
  if (by === "region") {
    return itemsOf(
      [...summaries].flatMap(([region, { items }]) =>
        Array.from(items.values(), (sum): [string, Counts] => [region, sum]),
      ),
    );
  }
  const bySubject = (subjects: SubjectCount[]): Item[] =>
    itemsOf(subjects.map((one) => [one.sub, one.counts]));
  if (by === "sub") return bySubject(await subjectsOf(services, query, window));
  if (by !== "route" || mode !== "report") return itemsOf(entries);

  // A route in report mode that has had no request is listed too: nothing says that it is safe to enforce.
  for (const written of routesOf(services.config))
    if (written.mode === "report" && (route ?? written.name) === written.name)
      entries.push([written.name, newCounts()]);
  const subjects = entries.some(([, sum]) => sum.would_refuse)
    ? await subjectsOf(services, query, window)
    : [];
  return itemsOf(entries).map((one) => ({
    ...one,
    who: bySubject(subjects.filter((subject) => subject.route === one.key))
      .slice(0, MOST_NAMED)
      .map(({ key, would_refuse }) => ({ sub: key === NONE ? null : key, count: would_refuse })),
  }));
}

export const trafficEndpoint: Endpoint = endpoint({
  method: "GET",
  path: "/admin/traffic",
  summary: "Count the requests that passed, were refused or failed",
  admin: "read",
  query: trafficQuery,
  answer: z.object({
    since: timeText,
    until: timeText,
    step: z.int(),
    total: counts,
    latency,
    items: z.array(item),
    series: z.array(z.extend(counts, { at: timeText, latency })),
    unreachable: z.array(z.string()),
  }),
  async handle({ services, query }) {
    const { by, code, mode, region } = query;
    if (by === "sub" && query.issuer) throw invalid("issuer: cannot be combined with by=sub");
    const now = services.clock.now();
    const { since, until } = rangeOf(query, now);
    const window = windowOf(since, until, now);
    const only = {
      route: stored(query.route),
      code,
      client: stored(query.client_id),
      issuer: stored(query.issuer),
      isReporting: mode && mode === "report",
    };
    const dimension = by === "region" || by === "sub" ? "route" : by;
    const { answers, unreachable } = await askRegions(
      services,
      { kind: "summary", ...window, by: dimension, only },
      region,
    );
    const series = seriesOf([...answers.values()], window);
    const total = newFigures();
    for (const figures of series.values()) addFigures(total, figures);
    return {
      since: timestamp(window.since),
      until: timestamp(window.until),
      step: window.step / SECOND,
      total: total.counts,
      latency: latencies(total),
      items: await breakdown(services, query, window, answers),
      series: Array.from(series, ([at, figures]) => ({
        at: timestamp(at),
        ...figures.counts,
        latency: latencies(figures),
      })),
      unreachable,
    };
  },
});

export const metricsEndpoint: Endpoint = endpoint({
  method: "GET",
  path: "/admin/metrics",
  summary: "Give the counts and latencies in Prometheus's text format",
  admin: "read",
  async handle({ services }) {
    const { answers, unreachable } = await askRegions(services, { kind: "ever" });
    const headers = { "content-type": "text/plain; version=0.0.4; charset=utf-8" };
    return new Response(exposition(answers, unreachable), { headers });
  },
});
