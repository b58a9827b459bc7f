import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Page, Person } from "../answers.ts";
import { type Query, withQuery } from "../api.ts";
import { Action } from "../parts/dialog.tsx";
import { Field, Reason, useSubmit } from "../parts/form.tsx";
import { type Columns, List } from "../parts/list.tsx";
import { useGet } from "../parts/loading.tsx";
import { Callout, Card, Chips, Failure, Heading, Link } from "../parts/text.tsx";
import { When } from "../parts/time.tsx";
import { PersonLink } from "./names.tsx";
import { OnePerson, Standing } from "./person.tsx";
import { RoleChecks, RoleTable } from "./roles.tsx";

function Invite(): VNode {
  return (
    <Action
      title="Invite a person"
      label="Invite a person"
      verb="Invite"
      isMain
      request={(values) => [
        "POST",
        "/people",
        { ...values.texts("email", "name"), roles: values.all("roles") },
      ]}
      done={(values) => `Invited ${values.text("email")}`}
    >
      <p>They can then sign in with this address. No mail is sent.</p>
      <Field label="Email address" name="email" required />
      <Field label="Name (optional)" name="name" />
      <RoleChecks />
      <Reason />
    </Action>
  );
}

const columns: Columns<Person> = {
  Person: (person) => (
    <>
      <PersonLink person={person} />
      {person.name && <small>{person.email}</small>}
    </>
  ),
  Roles: ({ roles }) => <Chips items={[...new Set(roles.map(({ role }) => role))]} />,
  "Last sign-in": ({ last_sign_in_at }) => <When time={last_sign_in_at} />,
  Status: (person) => <Standing person={person} />,
};

function Everyone({ query: { role, doubled } }: { query: Query }): VNode {
  const hasDoubled = useGet<Page<Person>>("/people?doubled=true&limit=1").value?.items[0];
  const [email, setEmail] = useState<string>();
  const { onSubmit, error } = useSubmit(async (values) => setEmail(values.text("email")));
  const filter = (
    <form class="inline" onSubmit={onSubmit}>
      <input
        name="email"
        aria-label="Whole email address"
        placeholder="Whole email address"
        autocomplete="off"
        spellcheck={false}
      />
      <button type="submit">Filter</button>
    </form>
  );
  return (
    <>
      <Heading title="People" lead="Those who sign in here.">
        <Invite />
      </Heading>
      {hasDoubled && (
        <Callout tone="warn">
          Some have two identities from one provider, and one may be somebody else's.{" "}
          <Link view="people" query={{ doubled: "true" }}>
            Review them
          </Link>
        </Callout>
      )}
      <Card title={role ? `With the role ${role}` : doubled ? "To review" : "Newest first"} aside={filter}>
        <Failure error={error} />
        <List
          path={withQuery("/people", { email, role, doubled })}
          columns={columns}
          idOf={({ id }) => id}
          empty={email ? "Nobody has that address." : "Nobody."}
        />
      </Card>
      <Card title="Roles">
        <RoleTable />
      </Card>
    </>
  );
}

export function People({ query }: { query: Query }): VNode {
  return query.id ? <OnePerson id={query.id} /> : <Everyone query={query} />;
}
