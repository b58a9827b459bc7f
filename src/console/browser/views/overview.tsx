import type { VNode } from "preact";
import type { Page, Part, SigningKey } from "../answers.ts";
import { type Query, readHealth } from "../api.ts";
import { Action } from "../parts/dialog.tsx";
import { Reason } from "../parts/form.tsx";
import { Icon } from "../parts/icons.tsx";
import { Loaded, useGet, useLoad } from "../parts/loading.tsx";
import { Callout, Card, Failure, Heading, Link } from "../parts/text.tsx";
import { useEvery } from "../parts/time.tsx";
import { useSession } from "../session.ts";
import { AuditList } from "./audit.tsx";
import { Charts, Period } from "./counts.tsx";
import { KeyTimeline } from "./key-timeline.tsx";
import { RevokeAnything } from "./revoke.tsx";

const PARTS: Record<string, string> = { DB: "Database", KEYRING: "Keyring", KEYS: "Cache" };

const LOOKS = {
  ok: ["good", "check"],
  idle: ["plain", "dash"],
  degraded: ["warn", "alert"],
  failing: ["bad", "cross"],
} as const;

/** Health needs no token, so it is known even when the database that would check the token is down. */
async function readBindings(): Promise<Part[]> {
  const { faults } = await readHealth();
  return [...new Set([...Object.keys(PARTS), ...faults.map(({ part }) => part)])].map((part) => {
    const problems = faults.filter((fault) => fault.part === part).map(({ problem }) => problem);
    return {
      state: problems[0] ? "failing" : "ok",
      title: `${PARTS[part] ?? part} is ${problems[0] ? "failing" : "working"}`,
      detail: problems.join(" ") || `Bound as ${part}`,
    };
  });
}

function Tile({ state, title, detail }: Part): VNode {
  const [tone, icon] = LOOKS[state];
  return (
    <div class={`tile ${tone}`}>
      <span class="mark">
        <Icon name={icon} />
      </span>
      <div>
        <strong>{title}</strong>
        <small>{detail}</small>
      </div>
    </div>
  );
}

function Rotate(): VNode {
  return (
    <Action
      title="Rotate the signing key"
      label="Rotate now"
      verb="Rotate"
      request={() => ["POST", "/keys/rotate", {}]}
      done="Rotated the signing key"
    >
      <p>
        The next key starts signing. Tokens of the old key go on working: if it has leaked, revoke it instead.
      </p>
      <Reason />
    </Action>
  );
}

export function Overview({ query }: { query: Query }): VNode {
  const { refresh } = useSession();
  const health = useLoad("health", readBindings, true);
  const status = useGet<{ parts: Part[] }>("/status");
  const keys = useGet<Page<SigningKey>>("/keys");
  const others = status.value?.parts.filter(({ kind }) => kind !== "binding");
  const parts = [...(others ?? []), ...(health.value ?? [])];
  useEvery(15_000, () => document.hidden || refresh());
  return (
    <>
      <Heading title="Overview" lead="Refreshed every 15 seconds.">
        <Period view="" query={query} />
        <RevokeAnything />
      </Heading>
      {(["failing", "degraded"] as const).map((worry) =>
        parts
          .filter(({ state }) => state === worry)
          .map((part) => (
            <Callout key={part.title} tone={LOOKS[worry][0]} isAlert>
              <Tile {...part} />
            </Callout>
          )),
      )}
      <Charts query={{ since: query.since }} />
      <Card title="Health">
        <Failure error={health.error ?? status.error} />
        <div class="tiles">
          {parts.map((part) => (
            <Tile key={part.title} {...part} />
          ))}
        </div>
      </Card>
      <Card title="Signing keys" aside={<Rotate />}>
        <Loaded from={keys}>{({ items }) => <KeyTimeline keys={items} />}</Loaded>
      </Card>
      <Card title="Latest changes" aside={<Link view="audit">Whole trail</Link>}>
        <AuditList filter={{}} only={5} />
      </Card>
    </>
  );
}
