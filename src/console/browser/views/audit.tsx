import type { VNode } from "preact";
import { go, hrefOf } from "../address.ts";
import type { AuditRecord, Lines } from "../answers.ts";
import { type Query, withQuery } from "../api.ts";
import { Note } from "../parts/dialog.tsx";
import { Field, useSubmit } from "../parts/form.tsx";
import { type Columns, List } from "../parts/list.tsx";
import { Badge, Card, Facts, Failure, Heading, Link, type Tone, Value } from "../parts/text.tsx";
import { Moment } from "../parts/time.tsx";
import { useSession } from "../session.ts";

function toneOf(action: string): Tone {
  if (/^replay|(withdrawn|failed|refused)$/.test(action)) return "bad";
  if (/^revocation|deleted$|erased$/.test(action)) return "warn";
  return action.startsWith("key.") ? "info" : "plain";
}

function Actor({ actor, actor_name }: AuditRecord): VNode {
  const jti = /^token:(.+)$/.exec(actor)?.[1];
  const name = actor_name ?? actor;
  return jti ? (
    <Link view="tokens" query={{ by: "jti", value: jti }}>
      {name}
    </Link>
  ) : (
    <bdi>{name}</bdi>
  );
}

const columns: Columns<AuditRecord> = {
  When: ({ created_at }) => <Moment time={created_at} />,
  What: ({ action }) => <Badge tone={toneOf(action)}>{action}</Badge>,
  Target: ({ target, target_name, reason }) => (
    <>
      {target_name ? <bdi>{target_name}</bdi> : target && <Value>{target}</Value>}
      <small>
        <bdi>{reason}</bdi>
      </small>
    </>
  ),
  Who: Actor,
};

function Details({ record }: { record: AuditRecord }): VNode {
  const { showDialog } = useSession();
  const { action, created_at, actor, target, reason, details, request_id } = record;
  const dialog = (
    <Note title={action}>
      <Facts
        facts={{
          When: <Moment time={created_at} />,
          Who: <Value>{actor}</Value>,
          Target: target && <Value>{target}</Value>,
          Reason: reason,
          Request: request_id && <Value>{request_id}</Value>,
          Details: Object.keys(details).length > 0 && <Value>{JSON.stringify(details, null, 2)}</Value>,
        }}
      />
    </Note>
  );
  return (
    <button type="button" onClick={() => showDialog(dialog)}>
      Details
    </button>
  );
}

export function AuditList({ filter, only }: { filter: Query; only?: number }): VNode {
  return (
    <List
      path={withQuery("/audit", filter)}
      only={only}
      columns={columns}
      idOf={({ id }) => id}
      actions={(record) => <Details record={record} />}
      empty={"No record matches."}
    />
  );
}

function Export({ filter }: { filter: Query }): VNode {
  const { api } = useSession();
  const { onSubmit, isBusy, error } = useSubmit(async () => {
    const pages: string[] = [];
    let cursor: string | undefined;
    do {
      const page = await api.get<Lines>(withQuery("/audit/export", { ...filter, cursor }));
      pages.push(page.lines);
      cursor = page.cursor;
    } while (cursor);
    const href = URL.createObjectURL(new Blob(pages));
    Object.assign(document.createElement("a"), { href, download: "audit.jsonl" }).click();
  });
  return (
    <form onSubmit={onSubmit}>
      <button type="submit" aria-disabled={isBusy}>
        Export
      </button>
      <Failure error={error} />
    </form>
  );
}

export function Audit({ query: { action, actor, target, since, until } }: { query: Query }): VNode {
  const filter = { action, actor, target, since, until };
  const { onSubmit, error } = useSubmit(async (values) => {
    const typed = values.texts("action", "actor", "target");
    go("audit", { ...typed, since: values.time("since"), until: values.time("until") });
  });
  return (
    <>
      <Heading title="Audit trail" lead="Who changed what, when and why.">
        <Export filter={filter} />
      </Heading>
      <form class="card fields filters" key={hrefOf("audit", filter)} onSubmit={onSubmit}>
        <Field label="Action" name="action" initial={action} placeholder="revocation" />
        <Field label="Who" name="actor" initial={actor} placeholder="admin" />
        <Field label="Target" name="target" initial={target} placeholder="sub:user-42" />
        <Field label="From (UTC)" name="since" type="datetime-local" initial={since?.slice(0, 16)} />
        <Field label="To (UTC)" name="until" type="datetime-local" initial={until?.slice(0, 16)} />
        <div class="buttons">
          <Link view="audit">Clear</Link>
          <button type="submit">Filter</button>
        </div>
      </form>
      <Failure error={error} />
      <Card title="Newest first">
        <AuditList filter={filter} />
      </Card>
    </>
  );
}
