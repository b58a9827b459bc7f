import type { VNode } from "preact";
import type { Revocation } from "../answers.ts";
import { at, type Query } from "../api.ts";
import { Action } from "../parts/dialog.tsx";
import { Reason } from "../parts/form.tsx";
import { type Columns, List, Table } from "../parts/list.tsx";
import { Loaded, useLoad } from "../parts/loading.tsx";
import { Badge, Card, Heading, Value } from "../parts/text.tsx";
import { Moment, When } from "../parts/time.tsx";
import { useSession } from "../session.ts";
import { RevokeAnything, SELECTORS, TokensLink, titleOf } from "./revoke.tsx";

function Lift({ revocation: { id, selector, value } }: { revocation: Revocation }): VNode {
  return (
    <Action
      title="Lift this revocation"
      verb="Lift"
      request={() => ["DELETE", at`/revocations/${id}`]}
      done={`Lifted the revocation of ${value}`}
    >
      <p class="target">
        <Value>{value}</Value>
      </p>
      <p>
        What this revocation of the {SELECTORS[selector].noun} ended will work again, unless it has expired or
        another revocation ends it too.
      </p>
      <Reason required />
    </Action>
  );
}

/** Cron sweeps it in its first run after that time. */
function Swept({ at, isFinal }: { at: string | null; isFinal: boolean }): VNode {
  const { now } = useSession();
  const isDue = at && Date.parse(at) < now();
  return (
    <>
      {isDue ? "By cron's next run" : <When time={at} />}
      <small>{at && !isFinal && "at the earliest"}</small>
    </>
  );
}

const columns: Columns<Revocation> = {
  Ends: ({ selector, value, iss, only_client, block }) => (
    <>
      <TokensLink by={selector} value={value} /> {block && <Badge tone="bad">blocked</Badge>}
      <small>
        {selector === "token" ? "A token's hash" : titleOf(selector)}
        {iss && ` · only from ${iss}`}
        {only_client && ` · only in ${only_client}`}
      </small>
    </>
  ),
  Reason: ({ reason }) => <bdi>{reason}</bdi>,
  Made: ({ created_at }) => <Moment time={created_at} />,
  Swept: ({ swept_at, swept_at_is_final }) => <Swept at={swept_at} isFinal={swept_at_is_final} />,
};

const table = {
  columns,
  idOf: ({ id }: Revocation) => id,
  actions: (revocation: Revocation) => revocation.can_lift && <Lift revocation={revocation} />,
};

export function RevocationList({ path, empty }: { path: string; empty: string }): VNode {
  return <List {...table} path={path} empty={empty} />;
}

function OneRevocation({ id }: { id: string }): VNode {
  const { api } = useSession();
  return (
    <Card title={`Revocation ${id}`}>
      <Loaded from={useLoad(id, () => api.find<Revocation>(at`/revocations/${id}`))}>
        {(found) => <Table {...table} items={found ? [found] : []} empty="It has been lifted or swept." />}
      </Loaded>
    </Card>
  );
}

export function Revocations({ query: { id } }: { query: Query }): VNode {
  return (
    <>
      <Heading title="Revocations" lead="Each is kept until the last token that it could end has expired.">
        <RevokeAnything />
      </Heading>
      {id && <OneRevocation id={id} />}
      <Card title="In force">
        <RevocationList path="/revocations" empty="Nothing is revoked." />
      </Card>
    </>
  );
}
