import type { ComponentChildren, VNode } from "preact";
import type { Traffic } from "../answers.ts";
import { type Query, withQuery } from "../api.ts";
import { amount, Chart } from "../parts/chart.tsx";
import { Loaded, useGet } from "../parts/loading.tsx";
import { Callout, Card, Choices } from "../parts/text.tsx";

export const DEFAULT_PERIOD = "1h";

export function Period({ view, query }: { view: string; query: Query }): VNode {
  const options = { "15m": "15m", "1h": "1h", "24h": "24h", "7d": "7d", "30d": "30d" };
  return <Choices view={view} query={{ since: DEFAULT_PERIOD, ...query }} name="since" options={options} />;
}

/** The counts for a query, and a warning if some are missing. */
export function Counted({
  query,
  children,
}: {
  query: Query;
  children(traffic: Traffic): ComponentChildren;
}): VNode {
  return (
    <Loaded from={useGet<Traffic>(withQuery("/traffic", query))}>
      {(traffic) => (
        <>
          {traffic.unreachable[0] && (
            <Callout tone="warn">Without {traffic.unreachable.join(", ")}, which did not answer.</Callout>
          )}
          {children(traffic)}
        </>
      )}
    </Loaded>
  );
}

const RESULTS = [
  ["Failed", "bad", "failed"],
  ["Refused", "warn", "refused"],
  ["Would refuse", "info", "would_refuse"],
  ["Passed", "good", "passed"],
] as const;

const PLACES = [
  ["Gateway", "info", "gateway"],
  ["Origin", "plain", "origin"],
] as const;

export function Charts({ query }: { query: Query }): VNode {
  return (
    <Counted query={query}>
      {({ series, total, latency, step }) => (
        <div class="pair">
          <Card title="Requests">
            <Chart
              series={series}
              unit={`in ${step < 3600 ? `${step / 60} min` : `${step / 3600} h`}`}
              layers={RESULTS.map(([label, tone, name]) => [
                label,
                tone,
                (point) => point[name],
                amount(total[name]),
              ])}
            />
          </Card>
          <Card title="Mean latency">
            <Chart
              series={series}
              unit="ms"
              layers={PLACES.map(([label, tone, name]) => [
                latency[name] ? `${label}, 95% within ${amount(latency[name].p95)} ms` : label,
                tone,
                (point) => point.latency[name]?.mean ?? 0,
                latency[name] ? `${amount(latency[name].mean)} ms` : "None",
              ])}
            />
          </Card>
        </div>
      )}
    </Counted>
  );
}
