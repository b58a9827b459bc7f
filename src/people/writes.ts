import { type Query, sql } from "../storage/database.ts";
import type { Details, Person } from "./person.ts";
import type { Write } from "./preconditions.ts";
import { emailHash, type PeopleContext, sealedPeople } from "./table.ts";

function forgetRoles(id: string): Query {
  return sql("DELETE FROM person_roles WHERE number = (SELECT number FROM people WHERE id = ?)", id);
}

/** Brings `person_roles` in step, where there is anything to change. */
function listRoles({ id, status, roles }: Person, before: Person | undefined): Query[] {
  const isAsBefore = before
    ? !before.damage && before.status === status && JSON.stringify(before.roles) === JSON.stringify(roles)
    : roles.length === 0;
  if (isAsBefore) return [];
  const insert = `INSERT OR IGNORE INTO person_roles (number, role, status)
    SELECT number, value ->> 'role', status FROM people, json_each(people.roles) WHERE people.id = ?`;
  return [forgetRoles(id), sql(insert, id)];
}

/** Writes a person, unless the address is another's or the row is no longer as `before` was read. */
export async function writePerson(context: PeopleContext, person: Person, before?: Person): Promise<Write> {
  const {
    id,
    revision: _,
    status,
    roles,
    created_at,
    last_sign_in_at,
    moved_by,
    damage,
    ...details
  } = person;
  const revision = crypto.randomUUID();
  // Its own revision is no obstacle: a write that was committed may be sent again.
  const isChanged = sql(
    "SELECT 1 WHERE coalesce((SELECT revision FROM people WHERE id = ?), 'none') NOT IN (?, ?)",
    ...[id, revision, before?.revision ?? "none"],
  );
  const plain = [id, revision, status, JSON.stringify(roles)];
  if (damage !== undefined) {
    // What will not open is left as it is. Putting a lost vault key back may still mend it.
    const update = sql("UPDATE people SET revision = ?2, status = ?3, roles = ?4 WHERE id = ?1", ...plain);
    return { obstacles: [isChanged], queries: [update, ...listRoles(person, before)] };
  }
  const { vault } = context.services;
  const { sealed, sealed_by } = await sealedPeople.seal(vault, id, details satisfies Details);
  const hash = details.email && (await emailHash(context, details.email));
  const isTaken = sql("SELECT 1 FROM people WHERE email_hash = ? AND id <> ?", hash, id);
  const upsert = sql(
    `INSERT INTO people (id, revision, status, roles, email_hash, created_at, last_sign_in_at, moved_by, sealed, sealed_by)
     VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10)
     ON CONFLICT (id) DO UPDATE SET revision = ?2, status = ?3, roles = ?4, email_hash = ?5, last_sign_in_at = ?7,
       moved_by = ?8, sealed = ?9, sealed_by = ?10`,
    ...[...plain, hash, created_at, last_sign_in_at, moved_by, sealed, sealed_by],
  );
  return { obstacles: [isChanged, isTaken], queries: [upsert, ...listRoles(person, before)] };
}

/** Run after a change to a person's identities. */
export function noteDoubling(id: string): Query {
  const isDoubled = "(SELECT count(*) > count(DISTINCT provider) FROM identities WHERE person_id = ?1)";
  return sql(`UPDATE people SET doubled = ${isDoubled} WHERE id = ?1 AND doubled <> ${isDoubled}`, id);
}

export function deletePerson(id: string): Query[] {
  return [forgetRoles(id), sql("DELETE FROM people WHERE id = ?", id)];
}
