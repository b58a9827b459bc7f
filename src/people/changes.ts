import { pause } from "../base/clock.ts";
import { Refusal } from "../base/errors.ts";
import type { Enforcement } from "../revocation/enforcer.ts";
import type { Query } from "../storage/database.ts";
import { type RevocationRequest, revoke } from "../tokens/revoke.ts";
import { forgetClaims } from "../tokens/table.ts";
import { deleteIdentities } from "./identities.ts";
import type { Person } from "./person.ts";
import { deletePerson, findPersonByEmail, type PeopleContext, writePerson } from "./table.ts";

/** Ends the tokens that a person holds: all of them, or one app's. */
export type Ending = Pick<RevocationRequest, "reason" | "only_client">;

export interface Change {
  /** The person as read. A new one has none. */
  before: Person | undefined;
  person: Person;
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
  id: string,
  ends: Ending,
  queries: Query[],
): Promise<Enforcement> {
  const ending = { ...ends, selector: "sub", value: id, iss: services.config.issuer } as const;
  return revoke(services, [ending], queries);
}

/**
 * Reads, decides and writes as if nothing else were running: where the person has changed since `decide`
 * read them, nothing is written and it is asked again. So a sign-in cannot slip past a suspension or a reset.
 */
export async function changePerson(context: PeopleContext, decide: () => Promise<Change>): Promise<Changed> {
  for (let tries = 1; ; tries++) {
    const { before, person, ends, alongside } = await decide();
    const queries = [await writePerson(context, person, before), ...alongside];
    try {
      if (ends) return { person, enforcement: await commit(context, person.id, ends, queries) };
      await context.services.db.batch(queries);
      return { person, enforcement: undefined };
    } catch (error) {
      if (!(error instanceof Refusal) || error.code !== "conflict") throw error;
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
  const holder = await findPersonByEmail(context, email);
  if (holder && holder.id !== ownerId) throw new Refusal("conflict", `That address belongs to ${holder.id}.`);
}

/** Deletes all that is known of a person but their id, and ends their tokens. Answers when that is enforced. */
export function erasePerson(context: PeopleContext, id: string, record: Query): Promise<Enforcement> {
  const queries = [deletePerson(id), deleteIdentities(id), forgetClaims(id), record];
  return commit(context, id, { reason: "The person was erased." }, queries);
}
