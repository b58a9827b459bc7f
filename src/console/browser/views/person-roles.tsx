import type { VNode } from "preact";
import type { Person } from "../answers.ts";
import { at, withQuery } from "../api.ts";
import { Action } from "../parts/dialog.tsx";
import { Field, Reason } from "../parts/form.tsx";
import { Table } from "../parts/list.tsx";
import { Card, Value } from "../parts/text.tsx";
import { useAppNames } from "./names.tsx";
import { RoleField, useRoles } from "./roles.tsx";

type Grant = Person["roles"][number];

const EVERY_APP = "Every app";

function AppField(): VNode {
  const options = Object.fromEntries([["", EVERY_APP], ...useAppNames()]);
  return <Field label="In" name="client_id" options={options} initial="" />;
}

export function PersonRoles({ person }: { person: Person }): VNode {
  const appNames = useAppNames();
  const roles = useRoles().value?.items;

  const pathOf = (role = "", client_id?: string): string =>
    withQuery(at`/people/${person.id}/roles/${role}`, { client_id });

  const grantButton = roles && (
    <Action
      title="Grant a role"
      label="Grant a role"
      verb="Grant"
      request={(values) => ["PUT", pathOf(values.text("role"), values.text("client_id"))]}
      done={(values) => `Granted ${values.text("role")}`}
    >
      <p>It will be in their next token.</p>
      <RoleField roles={roles} />
      <AppField />
      <Reason />
    </Action>
  );

  const takeButton = (grant: Grant): VNode => (
    <Action
      title={`Take away ${grant.role}`}
      verb="Take away"
      isDangerous
      request={() => ["DELETE", pathOf(grant.role, grant.client_id ?? undefined)]}
      done={`Took away ${grant.role}`}
    >
      <p>Their tokens with it end, so they will have to sign in again.</p>
      <Reason required />
    </Action>
  );

  return (
    <Card title="Roles" aside={grantButton}>
      <Table
        items={person.roles}
        columns={{
          Role: ({ role, provider }) => (
            <>
              <Value>{role}</Value>
              <small>{provider && `Given by ${provider} at each sign-in`}</small>
            </>
          ),
          In: ({ client_id }) => <bdi>{client_id ? (appNames.get(client_id) ?? client_id) : EVERY_APP}</bdi>,
        }}
        idOf={({ role, client_id }) => `${client_id} ${role}`}
        actions={takeButton}
        empty="They have no role."
      />
    </Card>
  );
}
