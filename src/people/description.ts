import * as z from "zod/mini";
import { timestamp } from "../base/clock.ts";
import { isDisputed } from "./addresses.ts";
import { identitiesOf, type LinkedIdentity } from "./identities.ts";
import { isImported } from "./passwords.ts";
import { type Person, profileOf } from "./person.ts";
import type { PeopleContext } from "./table.ts";

const text = z.nullable(z.string());
const time = z.string().check(z.meta({ format: "date-time" }));

/** A person as they are shown to themselves: everything that is kept but the password's hash and providers' tokens. */
export const ownItem = z.object({
  id: z.string(),
  status: z.enum(["active", "suspended"]),
  email: text,
  email_verified: z.boolean(),
  email_locked: z.boolean().check(z.describe("The address may be someone else's, and so opens nothing.")),
  name: text,
  given_name: text,
  family_name: text,
  picture: text,
  locale: text,
  has_password: z.boolean(),
  password_imported: z
    .boolean()
    .check(z.describe("The password still has the hash that it was imported with.")),
  roles: z.array(
    z.object({
      role: z.string(),
      client_id: text,
      provider: z.optional(z.string()).check(z.describe("The provider whose groups give the role.")),
    }),
  ),
  providers: z.array(
    z.object({ name: z.string(), uid: z.string(), last_used_at: time, damaged: z.optional(z.boolean()) }),
  ),
  doubled: z
    .array(z.string())
    .check(z.describe("The providers from which the person has several identities.")),
  damaged: z
    .boolean()
    .check(z.describe("The person's sealed details will not open, and so are shown as null.")),
  created_at: time,
  last_sign_in_at: z.nullable(time),
});

/** Admins also see who was kept out of the account, which is those others' data. */
export const personItem = z.extend(ownItem, {
  refused_identities: z.optional(z.array(z.object({ name: z.string(), uid: z.string(), refused_at: time }))),
});

export type OwnItem = z.output<typeof ownItem>;
export type PersonItem = z.output<typeof personItem>;

function ownItemOf(person: Person, identities: LinkedIdentity[]): OwnItem {
  const { id, status, email = null, email_verified, roles, password } = person;
  const byProvider = Map.groupBy(identities, ({ provider }) => provider);
  return {
    ...{ id, status, email, email_verified },
    email_locked: isDisputed(person),
    ...profileOf(person),
    has_password: password !== undefined,
    password_imported: password !== undefined && isImported(password),
    roles,
    providers: identities.map(({ provider, uid, used_at, isDamaged }) => ({
      name: provider,
      uid,
      last_used_at: timestamp(used_at),
      ...(isDamaged && { damaged: true }),
    })),
    doubled: [...byProvider].flatMap(([provider, linked]) => (linked.length > 1 ? [provider] : [])),
    damaged: person.damage !== undefined,
    created_at: timestamp(person.created_at),
    last_sign_in_at: timestamp(person.last_sign_in_at),
  };
}

export function itemOf(person: Person, identities: LinkedIdentity[]): PersonItem {
  const refused = person.refused?.length ? person.refused : undefined;
  return {
    ...ownItemOf(person, identities),
    refused_identities: refused?.map(({ provider, uid, at }) => ({
      name: provider,
      uid,
      refused_at: timestamp(at),
    })),
  };
}

export async function describeSelf(context: PeopleContext, person: Person): Promise<OwnItem> {
  return ownItemOf(person, await identitiesOf(context, [person.id]));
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
