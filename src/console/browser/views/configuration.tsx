import type { VNode } from "preact";
import type { Configured, Terms } from "../answers.ts";
import { Table } from "../parts/list.tsx";
import { Loaded, useGet } from "../parts/loading.tsx";
import { Badge, Card, Chips, Heading, Value } from "../parts/text.tsx";

function TermChips({ terms }: { terms: Terms }): VNode {
  return <Chips items={Object.entries(terms).map(([name, value]) => `${name}: ${value}`)} />;
}

export function Configuration(): VNode {
  return (
    <>
      <Heading title="Configuration" lead="No secret is shown." />
      <Loaded from={useGet<Configured>("/configuration")}>
        {({ routes, issuers, providers, settings }) => (
          <>
            <Card title="Routes">
              <Table
                items={routes}
                columns={{
                  Route: ({ name, methods, host }) => (
                    <>
                      <Value>{name}</Value>
                      <small>
                        {methods?.join(", ")} {host}
                      </small>
                    </>
                  ),
                  Mode: ({ mode }) => <Badge tone={mode === "report" ? "warn" : "good"}>{mode}</Badge>,
                  Token: ({ auth }) => auth,
                  Rules: ({ needs }) => <TermChips terms={needs} />,
                  Origin: ({ origin }) => origin,
                }}
              />
            </Card>
            <Card title="Issuers">
              <Table
                items={issuers}
                columns={{
                  Issuer: ({ name, issuer }) => (
                    <>
                      {name}
                      <small>{issuer}</small>
                    </>
                  ),
                  Audience: ({ audience }) => <Chips items={audience ?? []} />,
                  Keys: ({ keys }) => keys,
                }}
              />
            </Card>
            <Card title="Sign-in providers">
              <Chips items={providers.map(({ name, type }) => `${name}: ${type}`)} />
            </Card>
            <Card title="Settings">
              <TermChips terms={settings} />
            </Card>
          </>
        )}
      </Loaded>
    </>
  );
}
