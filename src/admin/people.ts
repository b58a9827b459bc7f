import * as z from "zod/mini";
import { Refusal } from "../base/errors.ts";
import { type Endpoint, type Exchange, endpoint } from "../http/endpoint.ts";
import { describeEnforcement, enforcementFields } from "../http/enforcement.ts";
import { flag, pageOf, paging, reason, text, timeText } from "../http/fields.ts";
import { invalid } from "../http/input.ts";
import {
  type Changed,
  changePerson,
  checkAddressIsFree,
  type Ending,
  erasePerson,
} from "../people/changes.ts";
import { describePeople, describePerson, personItem } from "../people/description.ts";
import { NO_DETAILS, type Person, withProfile } from "../people/person.ts";
import { emailField, passwordField, profileChanges } from "../people/profile.ts";
import { findPersonEvenIfDamaged, listPeople } from "../people/table.ts";
import { hashPassword } from "../vault/password.ts";

export const personStatus = z.enum(["active", "suspended"]);

export const changedPerson = z.extend(personItem, {
  ...enforcementFields,
  enforced_by: z
    .optional(timeText)
    .check(z.describe("Where the change ended tokens, when that holds everywhere.")),
});

export async function describeChange(
  exchange: Exchange,
  { person, enforcement }: Changed,
): Promise<z.output<typeof changedPerson>> {
  return {
    ...(await describePerson(exchange, person)),
    ...(enforcement && describeEnforcement(enforcement)),
  };
}

export async function namedPerson(exchange: Exchange): Promise<Person> {
  const person = await findPersonEvenIfDamaged(exchange, exchange.param("id"));
  if (!person) throw new Refusal("not_found", "No person has that id.");
  return person;
}

/** Tokens carry the address and rest on the password, and mailed links on both. */
function endingFor(before: Person, person: Person): Ending | undefined {
  if (person.status === "suspended" && before.status !== "suspended")
    return { reason: "The person was suspended." };
  if (person.password !== before.password) return { reason: "The person's password was changed." };
  if (person.email !== before.email) return { reason: "The person's address was changed." };
  return undefined;
}

/** The person to apply changes to. Of a damaged one only the status can change, until it is started again. */
function editable(person: Person, startAgain: true | undefined, changes: object): Person {
  const isDamaged = person.damage !== undefined;
  if (startAgain) {
    if (!isDamaged)
      throw new Refusal("conflict", "The person is not damaged, so start_again does not apply.");
    if (!("email" in changes)) throw invalid("email: is required with start_again");
    return { ...person, ...NO_DETAILS, damage: undefined };
  }
  if (!isDamaged || Object.keys(changes).every((field) => field === "status")) return person;
  throw new Refusal(
    "conflict",
    `The person's record is damaged. ${person.damage} Put the vault key back, erase the person, or send start_again with an email.`,
  );
}

function actionFor(before: Person, person: Person): string {
  if (person.damage !== before.damage) return "person.started_again";
  if (person.status === before.status) return "person.changed";
  return person.status === "suspended" ? "person.suspended" : "person.reinstated";
}

export const peopleEndpoints: Endpoint[] = [
  endpoint({
    method: "GET",
    path: "/admin/people",
    summary: "List people, by status or role too, or find one by address",
    admin: "read",
    query: z.strictObject({
      ...paging,
      email: z.optional(emailField),
      status: z.optional(personStatus),
      role: z.optional(text(256)).check(z.describe("A role's name or id, granted for any app.")),
      doubled: z.optional(flag).check(z.describe("People who have several identities from one provider.")),
    }),
    answer: pageOf(personItem),
    async handle(exchange) {
      const { services, query } = exchange;
      const [role] = services.roles.names(query.role === undefined ? [] : [query.role]);
      const { items, next_cursor } = await listPeople(exchange, { ...query, role }, query);
      // A role that has left the configuration can still be held, so only an empty answer is taken for a slip.
      const problem = role && items.length === 0 && !query.cursor && services.roles.problemWith(role);
      if (problem) throw invalid(`role: ${problem}`);
      return { items: await describePeople(exchange, items), next_cursor };
    },
  }),

  endpoint({
    method: "GET",
    path: "/admin/people/:id",
    summary: "Show a person",
    admin: "read",
    answer: personItem,
    handle: async (exchange) => describePerson(exchange, await namedPerson(exchange)),
  }),

  endpoint({
    method: "PATCH",
    path: "/admin/people/:id",
    summary:
      "Change, suspend or reinstate a person. Suspension, a new address or a new password ends their tokens",
    admin: "admin",
    body: z.extend(profileChanges, {
      email: z.optional(emailField),
      email_verified: z.optional(z.boolean()),
      password: z.nullish(passwordField),
      status: z.optional(personStatus),
      start_again: z
        .optional(z.literal(true))
        .check(
          z.describe("For a damaged person: throws away the details that will not open. Needs an email."),
        ),
      reason: z.optional(reason),
    }),
    answer: changedPerson,
    async handle(exchange) {
      const { reason: why, start_again, ...changes } = exchange.body;
      const { email, email_verified, password, status: newStatus, ...corrections } = changes;
      const hash = password ? await hashPassword(password) : undefined;
      const changed = await changePerson(exchange, async () => {
        const before = await namedPerson(exchange);
        const base = editable(before, start_again, changes);
        const isMoving = email !== undefined && email !== before.email;
        if (isMoving) await checkAddressIsFree(exchange, email, before.id);
        const person: Person = {
          ...withProfile(base, { corrections }),
          moved_by: isMoving ? "admin" : before.moved_by,
          // An admin who names or verifies the address has looked into whose it is.
          ...((email !== undefined || email_verified) && { disputed: undefined, refused: undefined }),
          email: email ?? before.email,
          email_verified: email_verified ?? (before.email_verified && !isMoving),
          password: password === undefined ? before.password : hash,
          status: newStatus ?? before.status,
        };
        const record = exchange.audit({
          action: actionFor(before, person),
          target: person.id,
          reason: why,
          details: { fields: Object.keys(changes) },
        });
        return { before, person, ends: endingFor(before, person), alongside: [record] };
      });
      return describeChange(exchange, changed);
    },
  }),

  endpoint({
    method: "DELETE",
    path: "/admin/people/:id",
    summary: "Erase a person, and end their tokens",
    admin: "admin",
    query: z.strictObject({ reason: z.optional(reason) }),
    answer: z.object({ id: z.string(), ...enforcementFields }),
    async handle(exchange) {
      const { id } = await namedPerson(exchange);
      const record = exchange.audit({ action: "person.erased", target: id, reason: exchange.query.reason });
      return { id, ...describeEnforcement(await erasePerson(exchange, id, record)) };
    },
  }),
];
