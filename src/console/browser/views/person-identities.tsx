import type { VNode } from "preact";
import type { Configured, Person } from "../answers.ts";
import { at, withQuery } from "../api.ts";
import { Action } from "../parts/dialog.tsx";
import { Field, Reason } from "../parts/form.tsx";
import { Table } from "../parts/list.tsx";
import { useGet } from "../parts/loading.tsx";
import { Badge, Card, Value } from "../parts/text.tsx";

type Identity = Person["providers"][number];

export function Identities({ person }: { person: Person }): VNode {
  const { providers, doubled, refused_identities: refused = [] } = person;
  const path = at`/people/${person.id}/identities`;
  const configured = useGet<Configured>("/configuration").value?.providers ?? [];
  const names = configured.filter(({ type }) => type !== "password").map(({ name }) => [name, name]);
  const isLinked = (identity: Identity): boolean => providers.includes(identity);

  const linkButton = (identity?: Identity): VNode | undefined =>
    names[0] && (
      <Action
        title="Link an identity"
        verb="Link"
        request={(values) => ["POST", path, values.texts("provider", "uid")]}
        done="Linked the identity"
      >
        <p>Whoever has it can then sign in as this person.</p>
        <Field
          label="Provider"
          name="provider"
          initial={identity?.name}
          options={Object.fromEntries(names)}
        />
        <Field label="Id" name="uid" initial={identity?.uid} required />
        <Reason required />
      </Action>
    );

  const unlinkButton = ({ name, uid }: Identity): VNode => (
    <Action
      title="Unlink this identity"
      verb="Unlink"
      isDangerous
      request={() => ["DELETE", withQuery(path, { provider: name, uid })]}
      done="Unlinked the identity"
    >
      <p>Their tokens end, so they will have to sign in again.</p>
      <Reason required />
    </Action>
  );

  return (
    <Card title="Identities" aside={linkButton()}>
      <Table
        items={[...providers, ...refused]}
        columns={{
          Provider: (identity) => (
            <>
              {identity.name}{" "}
              {isLinked(identity) ? (
                doubled.includes(identity.name) && <Badge tone="warn">doubled</Badge>
              ) : (
                <Badge tone="bad">turned away</Badge>
              )}
            </>
          ),
          Id: ({ uid = "" }) => <Value>{uid}</Value>,
        }}
        actions={(identity) => (isLinked(identity) ? unlinkButton : linkButton)(identity)}
        empty="None"
      />
    </Card>
  );
}
