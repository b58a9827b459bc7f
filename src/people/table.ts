import * as z from "zod/mini";
import type { Call } from "../base/call.ts";
import { causeOf, Refusal } from "../base/errors.ts";
import { jsonChunks, type Page, type PageRequest, rowsOf, sql } from "../storage/database.ts";
import { SealedColumn, type StoredBytes } from "../storage/sealed.ts";
import type { TokenServices } from "../tokens/issuer.ts";
import { type Details, NO_DETAILS, type Person, profileOf, type RoleGrant } from "./person.ts";
import { emailField } from "./profile.ts";

/** What reading and changing people takes: an isolate's services, and the request that they work for. */
export interface PeopleContext {
  services: TokenServices;
  call: Pick<Call, "id" | "background">;
}

interface PersonRow extends Omit<Person, keyof Details | "roles" | "damage"> {
  number: number;
  roles: string;
  sealed: StoredBytes;
}

export interface PeopleFilter {
  email?: string | undefined;
  status?: string | undefined;
  role?: string | undefined;
  doubled?: boolean | undefined;
}

export const sealedPeople = new SealedColumn("people", "id");

const storedRoles = z.array(
  z.looseObject({ role: z.string(), client_id: z.nullable(z.string()), provider: z.optional(z.string()) }),
);

/** `email` is in its normal spelling, so that the hash ignores case and stray spaces. */
export function emailHash({ services, call }: PeopleContext, email: string): Promise<string> {
  return services.keyedHash.of("email", email, call.background);
}

function rolesOf(row: PersonRow): RoleGrant[] | undefined {
  try {
    return storedRoles.parse(JSON.parse(row.roles));
  } catch {
    return undefined;
  }
}

/** Never throws for a row that will not open: the person then has `damage`, and no details. */
async function personOf({ services }: PeopleContext, row: PersonRow): Promise<Person> {
  const { id, revision, status, created_at, last_sign_in_at, moved_by } = row;
  const roles = rolesOf(row);
  const details = await sealedPeople
    .open<Details>(services.vault, id, row.sealed)
    .catch((error: unknown) => ({ ...NO_DETAILS, damage: causeOf(error) }));
  return {
    ...(roles ? details : { ...NO_DETAILS, damage: "Its roles are not a list." }),
    ...{ id, revision, status, roles: roles ?? [], created_at, last_sign_in_at, moved_by },
  };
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

function intact(person: Person | undefined): Person | undefined {
  if (person?.damage === undefined) return person;
  throw new Refusal("config_invalid", "The account's record cannot be read.", {
    reason: `${person.id} is damaged: ${person.damage}`,
  });
}

/** For admins, who must be able to see, suspend and erase a person whose row will not open. */
export function findPersonEvenIfDamaged(context: PeopleContext, id: string): Promise<Person | undefined> {
  return findBy(context, "id", id);
}

export async function findPerson(context: PeopleContext, id: string): Promise<Person | undefined> {
  return intact(await findBy(context, "id", id));
}

export async function findPersonByEmail(context: PeopleContext, email: string): Promise<Person | undefined> {
  return intact(await findBy(context, "email_hash", await emailHash(context, email)));
}

/** The holder of the first of these addresses that has one. */
export async function findHolder(context: PeopleContext, addresses: string[]): Promise<Person | undefined> {
  if (addresses.length === 0) return undefined;
  const hashes = await Promise.all(addresses.map((email) => emailHash(context, email)));
  const rows = await context.services.db.all<PersonRow & { email_hash: string }>(
    sql("SELECT * FROM people WHERE email_hash IN (SELECT value FROM json_each(?))", JSON.stringify(hashes)),
  );
  const [row] = hashes.flatMap((hash) => rows.filter(({ email_hash }) => email_hash === hash));
  return row && intact(await personOf(context, row));
}

/** Opens nothing, so it finds a damaged person too. */
export async function findPersonIdByEmail(
  context: PeopleContext,
  email: string,
): Promise<string | undefined> {
  const query = sql("SELECT id FROM people WHERE email_hash = ?", await emailHash(context, email));
  return (await context.services.db.first<{ id: string }>(query))?.id;
}

/** The holders of addresses as they were typed. What is no address, or nobody's, is left out. */
export async function findPersonIdsByEmail(
  context: PeopleContext,
  addresses: string[],
): Promise<Map<string, string>> {
  const hashed: [typed: string, hash: string][] = [];
  for (const typed of new Set(addresses)) {
    const email = typed.includes("@") ? emailField.safeParse(typed).data : undefined;
    if (email) hashed.push([typed, await emailHash(context, email)]);
  }
  if (hashed.length === 0) return new Map();
  const text = "SELECT id, email_hash FROM people WHERE email_hash IN (SELECT value FROM json_each(?))";
  const chunks = jsonChunks(hashed.map(([, hash]) => hash));
  const results = await context.services.db.batch(chunks.map((chunk) => sql(text, chunk)));
  const rows = results.flatMap(rowsOf<{ id: string; email_hash: string }>);
  const ids = new Map(rows.map(({ id, email_hash }) => [email_hash, id]));
  return new Map(
    hashed.flatMap(([typed, hash]): [string, string][] => {
      const id = ids.get(hash);
      return id === undefined ? [] : [[typed, id]];
    }),
  );
}

/** What to call each of these people: their name, or else their address. A damaged row has neither. */
export async function namesOfPeople(context: PeopleContext, ids: string[]): Promise<Map<string, string>> {
  if (ids.length === 0) return new Map();
  const rows = await context.services.db.all<PersonRow>(
    sql("SELECT * FROM people WHERE id IN (SELECT value FROM json_each(?))", JSON.stringify(ids)),
  );
  const people = await Promise.all(rows.map((row) => personOf(context, row)));
  return new Map(
    people.flatMap((person): [string, string][] => {
      const name = profileOf(person).name ?? person.email;
      return name === undefined ? [] : [[person.id, name]];
    }),
  );
}

const WITH_ROLE = "person_roles CROSS JOIN people USING (number)";
const HAS_ROLE = "EXISTS (SELECT 1 FROM person_roles WHERE person_roles.number = people.number AND role = ?)";

/** Starts from the index of the narrowest filter, so that the rows read follow the answer's size. */
export async function listPeople(
  context: PeopleContext,
  { email, status, role, doubled }: PeopleFilter,
  request: PageRequest,
): Promise<Page<Person>> {
  const isByRole = role !== undefined && email === undefined && !doubled;
  const filters = {
    "email_hash = ?": email && (await emailHash(context, email)),
    [isByRole ? "person_roles.status = ?" : "status = ?"]: status,
    [isByRole ? "role = ?" : HAS_ROLE]: role,
    [doubled ? "doubled = 1" : "doubled = 0"]: doubled === undefined ? undefined : (true as const),
  };
  const { items, next_cursor } = await context.services.db.page<PersonRow>(
    isByRole ? WITH_ROLE : "people",
    "number",
    filters,
    request,
  );
  return { items: await Promise.all(items.map((row) => personOf(context, row))), next_cursor };
}
