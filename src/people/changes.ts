import { pause } from "../base/clock.ts";
import { Refusal } from "../base/errors.ts";
import type { Enforcement } from "../revocation/enforcer.ts";
import type { Query } from "../storage/database.ts";
import { type RevocationRequest, revoke } from "../tokens/revoke.ts";
import { forgetClaims } from "../tokens/table.ts";
import { deleteIdentities, type LinkedIdentity, writeIdentity } from "./identities.ts";
import type { Person } from "./person.ts";
import { isAnyInTheWay, type Obstacle, unless, type Write } from "./preconditions.ts";
import { findPersonIdByEmail, type PeopleContext } from "./table.ts";
import { deletePerson, noteDoubling, writePerson } from "./writes.ts";

/** Ends the tokens that a person holds: all of them, or one app's. */
export type Ending = Pick<RevocationRequest, "reason" | "only_client">;

export interface Change {
  /** The person as read. A new one has none. */
  before: Person | undefined;
  person: Person;
  /** Identities to write as the person's. */
  identities?: LinkedIdentity[];
  /** Something besides a change to the person that would undo the decision. */
  obstacle?: Obstacle | undefined;
  ends?: Ending | undefined;
  /** For the same transaction, such as the audit record. */
  alongside: Query[];
}

export interface Changed {
  person: Person;
  /** Where tokens were ended, when every isolate will refuse them. */
  enforcement: Enforcement | undefined;
}

const MOST_TRIES = 12;

function commit(
  { services }: PeopleContext,
  ids: string[],
  ends: Ending,
  queries: Query[],
): Promise<Enforcement> {
  const endings = ids.map(
    (value) => ({ ...ends, selector: "sub", value, iss: services.config.issuer }) as const,
  );
  return revoke(services, endings, queries);
}

async function writesFor(
  context: PeopleContext,
  { before, person, identities = [], obstacle }: Change,
): Promise<Write> {
  const writes = await Promise.all([
    writePerson(context, person, before),
    ...identities.map((identity) => writeIdentity(context.services.vault, identity)),
  ]);
  return {
    obstacles: [...writes.flatMap(({ obstacles }) => obstacles), ...(obstacle ? [obstacle] : [])],
    queries: [
      ...writes.flatMap(({ queries }) => queries),
      ...(identities[0] ? [noteDoubling(person.id)] : []),
    ],
  };
}

/**
 * Reads, decides and writes as if nothing else were running: where the person has changed since `decide`
 * read them, nothing is written and it is asked again. So a sign-in cannot slip past a suspension or a reset.
 */
export async function changePerson(
  context: PeopleContext,
  decide: (isRetry: boolean) => Promise<Change>,
): Promise<Changed> {
  const { db } = context.services;
  for (let tries = 1; ; tries++) {
    const change = await decide(tries > 1);
    const { before, person, identities, ends, alongside } = change;
    const isIdle = person === before && !identities && !ends && alongside.length === 0;
    if (isIdle) return { person, enforcement: undefined };
    const { obstacles, queries } = await writesFor(context, change);
    const transaction = [...obstacles.map(unless), ...queries, ...alongside];
    try {
      if (ends) return { person, enforcement: await commit(context, [person.id], ends, transaction) };
      await db.batch(transaction);
      return { person, enforcement: undefined };
    } catch (error) {
      if (!(await isAnyInTheWay(db, obstacles))) throw error;
      if (tries === MOST_TRIES)
        throw new Refusal("conflict", "The person is being changed by others. Try again.");
      await pause(Math.random() * 10 * tries);
    }
  }
}

export async function checkAddressIsFree(
  context: PeopleContext,
  email: string,
  ownerId: string,
): Promise<void> {
  const holder = await findPersonIdByEmail(context, email);
  if (holder && holder !== ownerId) throw new Refusal("conflict", `That address belongs to ${holder}.`);
}

/** Deletes all that is known of people but their ids, and ends their tokens, in one transaction of four statements each. */
export function erasePeople(context: PeopleContext, ids: string[], record: Query): Promise<Enforcement> {
  const queries = ids.flatMap((id) => [...deletePerson(id), deleteIdentities(id), forgetClaims(id)]);
  return commit(context, ids, { reason: "The person was erased." }, [...queries, record]);
}

export function erasePerson(context: PeopleContext, id: string, record: Query): Promise<Enforcement> {
  return erasePeople(context, [id], record);
}
