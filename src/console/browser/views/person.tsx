import type { VNode } from "preact";
import { go } from "../address.ts";
import type { Person } from "../answers.ts";
import { at } from "../api.ts";
import { Action } from "../parts/dialog.tsx";
import { Field, Reason } from "../parts/form.tsx";
import { Loaded, useGet } from "../parts/loading.tsx";
import { Badge, Callout, Card, Facts, Heading, Link } from "../parts/text.tsx";
import { Moment } from "../parts/time.tsx";
import { nameOf } from "./names.tsx";
import { Identities } from "./person-identities.tsx";
import { PersonRoles } from "./person-roles.tsx";
import { Revoke, TokensLink } from "./revoke.tsx";
import { TokenList } from "./token-list.tsx";

export function Standing({ person }: { person: Person }): VNode {
  const { status, damaged, last_sign_in_at } = person;
  if (status === "suspended") return <Badge tone="bad">suspended</Badge>;
  if (damaged) return <Badge tone="bad">damaged</Badge>;
  return last_sign_in_at ? <Badge tone="good">active</Badge> : <Badge tone="info">invited</Badge>;
}

function PersonActions({ person }: { person: Person }): VNode {
  const path = at`/people/${person.id}`;
  const name = nameOf(person);
  const { damaged } = person;
  const isActive = person.status === "active";
  const verb = isActive ? "Suspend" : "Reinstate";
  return (
    <>
      <Action
        title={`Edit ${name}`}
        label={damaged ? "Start again" : "Edit"}
        verb="Save"
        request={(values) => {
          const typed = { name: values.text("name") ?? null, email: values.text("email") ?? person.email };
          // A name that is sent stops following the provider's, so only what was changed is sent.
          const changes = Object.entries(typed).filter(
            ([field, value]) => value !== person[field as keyof typeof typed],
          );
          return ["PATCH", path, { ...Object.fromEntries(changes), start_again: damaged || undefined }];
        }}
        done={`Saved ${name}`}
      >
        {!damaged && <Field label="Name" name="name" initial={person.name} />}
        <Field
          label="Email address"
          name="email"
          initial={person.email}
          required={Boolean(person.email) || damaged}
          hint="A new address ends their tokens."
        />
        <Reason />
      </Action>
      <Action
        title={`Erase ${name}`}
        verb="Erase"
        isDangerous
        request={() => ["DELETE", path]}
        done={`Erased ${name}`}
        onDone={() => go("people")}
      >
        <p>Their details and roles are deleted, and their tokens end. This cannot be undone.</p>
        <Reason required />
      </Action>
      <Action
        title={`${verb} ${name}`}
        verb={verb}
        isMain
        isDangerous={isActive}
        request={() => ["PATCH", path, { status: isActive ? "suspended" : "active" }]}
        done={`${isActive ? "Suspended" : "Reinstated"} ${name}`}
      >
        <p>
          {isActive
            ? "Their tokens end, and they cannot sign in until they are reinstated."
            : "They can sign in again. Their old tokens stay ended."}
        </p>
        <Reason required />
      </Action>
    </>
  );
}

function Details({ person }: { person: Person }): VNode {
  return (
    <Facts
      facts={{
        Status: <Standing person={person} />,
        Address:
          person.email &&
          `${person.email} (${person.email_locked ? "locked" : person.email_verified ? "verified" : "not verified"})`,
        Subject: <TokensLink by="sub" value={person.id} />,
        Password: person.has_password && "Set",
        Added: <Moment time={person.created_at} />,
        "Last sign-in": <Moment time={person.last_sign_in_at} />,
      }}
    />
  );
}

export function OnePerson({ id }: { id: string }): VNode {
  const loading = useGet<Person>(at`/people/${id}`);
  const person = loading.value;
  return (
    <>
      <Heading
        title={<bdi>{person ? nameOf(person) : "Person"}</bdi>}
        lead={<Link view="people">All people</Link>}
      >
        {person && <PersonActions person={person} />}
      </Heading>
      {person?.damaged && (
        <Callout tone="bad">
          Their details will not open. Restore the vault key, start again, or erase them.
        </Callout>
      )}
      <Card
        title="Details"
        aside={
          <Link view="audit" query={{ target: id }}>
            Their audit trail
          </Link>
        }
      >
        <Loaded from={loading}>{(loaded) => <Details person={loaded} />}</Loaded>
      </Card>
      {person && <Identities person={person} />}
      {person && <PersonRoles person={person} />}
      <Card title="Tokens" aside={<Revoke by="sub" value={id} label="Revoke all" />}>
        <TokenList filter={{ sub: id }} empty="They hold no token." />
      </Card>
    </>
  );
}
