import type { Call } from "../base/call.ts";
import { type Page, type PageRequest, type Query, sql } from "../storage/database.ts";
import { SealedColumn, type StoredBytes } from "../storage/sealed.ts";
import type { TokenServices } from "../tokens/issuer.ts";
import type { Details, Person } from "./person.ts";

/** What reading and changing people takes: an isolate's services, and the request that they work for. */
export interface PeopleContext {
  services: TokenServices;
  call: Pick<Call, "id" | "background">;
}

interface PersonRow extends Omit<Person, keyof Details | "roles"> {
  number: number;
  roles: string;
  sealed: StoredBytes;
}

export const sealedPeople = new SealedColumn("people", "id");

/** `email` is in its normal spelling, so that the hash ignores case and stray spaces. */
function emailHash({ services, call }: PeopleContext, email: string): Promise<string> {
  return services.keyedHash.of("email", email, call.background);
}

async function personOf({ services }: PeopleContext, row: PersonRow): Promise<Person> {
  const { id, revision, status, created_at, last_sign_in_at } = row;
  const details = await sealedPeople.open<Details>(services.vault, id, row.sealed);
  return { ...details, id, revision, status, roles: JSON.parse(row.roles), created_at, last_sign_in_at };
}

async function findBy(
  context: PeopleContext,
  column: "id" | "email_hash",
  value: string,
): Promise<Person | undefined> {
  const row = await context.services.db.first<PersonRow>(
    sql(`SELECT * FROM people WHERE ${column} = ?`, value),
  );
  return row && personOf(context, row);
}

export function findPerson(context: PeopleContext, id: string): Promise<Person | undefined> {
  return findBy(context, "id", id);
}

export async function findPersonByEmail(context: PeopleContext, email: string): Promise<Person | undefined> {
  return findBy(context, "email_hash", await emailHash(context, email));
}

export async function listPeople(
  context: PeopleContext,
  { email, status }: { email?: string | undefined; status?: string | undefined },
  request: PageRequest,
): Promise<Page<Person>> {
  const filters = { "email_hash = ?": email && (await emailHash(context, email)), "status = ?": status };
  const { items, next_cursor } = await context.services.db.page<PersonRow>(
    "people",
    "number",
    filters,
    request,
  );
  return { items: await Promise.all(items.map((row) => personOf(context, row))), next_cursor };
}

/**
 * Writes a person. The whole transaction fails with a `conflict` where the address is another's, or where
 * the row is no longer as `before` was read: its revision would then be NULL, which the table refuses.
 */
export async function writePerson(context: PeopleContext, person: Person, before?: Person): Promise<Query> {
  const { id, revision: _, status, roles, created_at, last_sign_in_at, ...details } = person;
  const { sealed, sealed_by } = await sealedPeople.seal(
    context.services.vault,
    id,
    details satisfies Details,
  );
  return sql(
    `INSERT INTO people (id, revision, email_hash, status, roles, created_at, last_sign_in_at, sealed, sealed_by)
     VALUES (?1, iif(coalesce((SELECT revision FROM people WHERE id = ?1), 'none') IN (?2, ?3), ?2, NULL),
       ?4, ?5, ?6, ?7, ?8, ?9, ?10)
     ON CONFLICT (id) DO UPDATE SET revision = ?2, email_hash = ?4, status = ?5, roles = ?6, last_sign_in_at = ?8,
       sealed = ?9, sealed_by = ?10`,
    id,
    crypto.randomUUID(),
    before?.revision ?? "none",
    details.email && (await emailHash(context, details.email)),
    status,
    JSON.stringify(roles),
    created_at,
    last_sign_in_at,
    sealed,
    sealed_by,
  );
}

export function deletePerson(id: string): Query {
  return sql("DELETE FROM people WHERE id = ?", id);
}
