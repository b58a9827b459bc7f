import * as z from "zod";
import { timestamp } from "../base/clock.ts";
import { identitiesOf, type LinkedIdentity } from "./identities.ts";
import { type Person, profileOf } from "./person.ts";
import type { PeopleContext } from "./table.ts";

const text = z.string().nullable();
const time = z.string().meta({ format: "date-time" });

/** A person as they and admins are shown: everything that is kept but the password's hash and providers' tokens. */
export const personItem = z.object({
  id: z.string(),
  status: z.enum(["active", "suspended"]),
  email: text,
  email_verified: z.boolean(),
  name: text,
  given_name: text,
  family_name: text,
  picture: text,
  locale: text,
  has_password: z.boolean(),
  roles: z.array(z.object({ role: z.string(), client_id: text })),
  providers: z.array(z.object({ name: z.string(), uid: z.string(), last_used_at: time })),
  created_at: time,
  last_sign_in_at: time.nullable(),
});

export type PersonItem = z.output<typeof personItem>;

function itemOf(person: Person, identities: LinkedIdentity[]): PersonItem {
  const { id, status, email = null, email_verified, roles } = person;
  return {
    ...{ id, status, email, email_verified },
    ...profileOf(person),
    has_password: person.password !== undefined,
    roles,
    providers: identities.map(({ provider, uid, used_at }) => ({
      name: provider,
      uid,
      last_used_at: timestamp(used_at),
    })),
    created_at: timestamp(person.created_at),
    last_sign_in_at: timestamp(person.last_sign_in_at),
  };
}

export async function describePerson(context: PeopleContext, person: Person): Promise<PersonItem> {
  return itemOf(person, await identitiesOf(context, [person.id]));
}

export async function describePeople(context: PeopleContext, people: Person[]): Promise<PersonItem[]> {
  const identities = await identitiesOf(
    context,
    people.map(({ id }) => id),
  );
  const byPerson = Map.groupBy(identities, ({ person_id }) => person_id);
  return people.map((person) => itemOf(person, byPerson.get(person.id) ?? []));
}
