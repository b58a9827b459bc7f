import type { VNode } from "preact";
import type { Page, Role } from "../answers.ts";
import { Check, Field } from "../parts/form.tsx";
import { type Columns, Table } from "../parts/list.tsx";
import { Loaded, type Loading, useGet } from "../parts/loading.tsx";
import { Chips, Failure, Link, Value } from "../parts/text.tsx";

export function useRoles(): Loading<Page<Role>> {
  return useGet("/roles");
}

/** A box to tick for each configured role. */
export function RoleChecks(): VNode {
  const { value, error } = useRoles();
  if (!value?.items.length) return <Failure error={error} />;
  return (
    <fieldset>
      <legend>Roles</legend>
      {value.items.map(({ name }) => (
        <Check key={name} name="roles" value={name} label={name} />
      ))}
    </fieldset>
  );
}

/** Where no role is configured, any name is a role. */
export function RoleField({ roles }: { roles: Role[] }): VNode {
  const names = roles.map(({ name }) => [name, name]);
  if (names.length === 0) return <Field label="Role" name="role" required />;
  return (
    <Field
      label="Role"
      name="role"
      required
      options={Object.fromEntries([["", "Choose…"], ...names])}
      initial=""
    />
  );
}

export function RolesWithScopes({ names }: { names: string[] }): VNode {
  const roles = useRoles().value?.items;
  return (
    <>
      {names.map((name) => {
        const scopes = roles?.find((role) => role.name === name)?.scopes ?? [];
        return (
          <div key={name}>
            <Value>{name}</Value>
            {scopes.length > 0 && <small>grants {scopes.join(", ")}</small>}
          </div>
        );
      })}
    </>
  );
}

const columns: Columns<Role> = {
  Role: ({ id, name }) => (
    <>
      <Link view="people" query={{ role: name }}>
        {name}
      </Link>
      {id !== undefined && <small>id {id}</small>}
    </>
  ),
  Scopes: ({ scopes }) => <Chips items={scopes} />,
};

export function RoleTable(): VNode {
  return (
    <Loaded from={useRoles()}>
      {({ items }) => <Table items={items} columns={columns} idOf={({ name }) => name} empty="None" />}
    </Loaded>
  );
}
