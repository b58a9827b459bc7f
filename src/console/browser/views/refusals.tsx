import type { VNode } from "preact";
import type { Item, Refusal } from "../answers.ts";
import { type Query, withQuery } from "../api.ts";
import { amount } from "../parts/chart.tsx";
import { type Columns, List, Table } from "../parts/list.tsx";
import { Badge, Card, Chips, Heading, Link, Value } from "../parts/text.tsx";
import { Moment } from "../parts/time.tsx";
import { Counted, DEFAULT_PERIOD, Period } from "./counts.tsx";
import { TokensLink } from "./revoke.tsx";

/** Each breakdown's `by`, its heading, and the filter that one of its rows sets. */
const BREAKDOWNS = [
  ["code", "Code", "code"],
  ["route", "Route", "route"],
  ["client", "App", "client_id"],
  ["sub", "Subject", "sub"],
] as const;

const troubles = ({ refused, would_refuse, failed }: Item): number => refused + would_refuse + failed;

const columns: Columns<Refusal> = {
  When: ({ at }) => <Moment time={at} />,
  Why: ({ code, status, reason, would_refuse }) => (
    <>
      <Badge tone={would_refuse ? "info" : status < 500 ? "warn" : "bad"}>
        {would_refuse ? "would be" : status} {code}
      </Badge>
      <small>{reason}</small>
    </>
  ),
  Request: ({ method, route, request_id }) => (
    <>
      <Value>{`${method} ${route ?? ""}`}</Value>
      <small>{request_id}</small>
    </>
  ),
  Who: ({ sub, client_id }) => (
    <>
      {sub ? <TokensLink by="sub" value={sub} /> : "Unknown"}
      <small>{client_id}</small>
    </>
  ),
};

export function Refusals({ query }: { query: Query }): VNode {
  const filter = { since: query.request_id ? undefined : DEFAULT_PERIOD, ...query };
  const { since, ...narrowing } = filter;
  const narrowed = Object.entries(narrowing).map((pair) => pair.join(": "));
  const link = (name: string, item: Item): VNode => (
    <Link view="refusals" query={{ ...query, [name]: item.key }}>
      {item.name ?? item.key}
    </Link>
  );
  return (
    <>
      <Heading title="Refusals" lead="Who is refused, and why? Is it safe to enforce?">
        <Period view="refusals" query={query} />
      </Heading>
      {narrowed[0] ? (
        <p class="readings">
          Only <Chips items={narrowed} />{" "}
          <Link view="refusals" query={{ since }}>
            Clear
          </Link>
        </p>
      ) : (
        <Card title="Report mode">
          <Counted query={{ since, mode: "report" }}>
            {({ items }) => (
              <Table
                items={items}
                columns={{
                  Route: (item) => link("route", item),
                  "Would refuse": ({ passed, would_refuse }) => (
                    <>
                      <Badge tone={would_refuse ? "warn" : passed ? "good" : "plain"}>
                        {shareOf(would_refuse, passed + would_refuse)}
                      </Badge>{" "}
                      {amount(would_refuse)} of {amount(passed + would_refuse)}
                    </>
                  ),
                  Who: ({ who = [] }) => (
                    <Chips items={who.map(({ sub, count }) => `${sub ?? "unknown"} × ${count}`)} />
                  ),
                }}
                idOf={({ key }) => key}
                empty="No route is in report mode."
              />
            )}
          </Counted>
        </Card>
      )}
      {!query.request_id && !query.sub && (
        <div class="pair">
          {BREAKDOWNS.map(([by, title, name]) => (
            <Card key={by} title={`By ${title.toLowerCase()}`}>
              <Counted query={{ ...filter, by }}>
                {({ items }) => {
                  const worst = items.filter(troubles).sort((one, other) => troubles(other) - troubles(one));
                  return (
                    <ul class="ranks">
                      {worst.slice(0, 6).map((item) => (
                        <li key={item.key}>
                          {link(name, item)}
                          <i style={{ width: `${(100 * troubles(item)) / troubles(worst[0] ?? item)}%` }} />
                          {amount(troubles(item))}
                        </li>
                      ))}
                      {!worst[0] && <li class="empty">None</li>}
                    </ul>
                  );
                }}
              </Counted>
            </Card>
          ))}
        </div>
      )}
      <Card title="Newest first">
        <List
          path={withQuery("/refusals", filter)}
          columns={columns}
          idOf={({ request_id, code }) => request_id + code}
          empty="No refusal matches. A sample of them is kept, for a day."
        />
      </Card>
    </>
  );
}

/** Two significant digits, so that a few refusals among millions never read as none. */
function shareOf(part: number, whole: number): string {
  return whole ? `${Number(((100 * part) / whole).toPrecision(2))}%` : "no requests";
}
