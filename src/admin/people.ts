import * as z from "zod";
import { Refusal } from "../base/errors.ts";
import { type Endpoint, type Exchange, endpoint } from "../http/endpoint.ts";
import { describeEnforcement, enforcementFields } from "../http/enforcement.ts";
import { pageOf, paging, reason, text, timeText } from "../http/fields.ts";
import {
  type Changed,
  changePerson,
  checkAddressIsFree,
  type Ending,
  erasePerson,
} from "../people/changes.ts";
import { describePeople, describePerson, personItem } from "../people/description.ts";
import { newPerson, type Person, withProfile } from "../people/person.ts";
import { emailField, passwordField, profileChanges } from "../people/profile.ts";
import { findPerson, listPeople } from "../people/table.ts";
import { hashPassword } from "../vault/password.ts";
import { roleNames } from "./roles.ts";

const status = z.enum(["active", "suspended"]);

export const changedPerson = personItem.extend({
  ...enforcementFields,
  enforced_by: timeText.optional().describe("Where the change ended tokens, when that holds everywhere."),
});

export async function describeChange(
  exchange: Exchange,
  { person, enforcement }: Changed,
): Promise<z.output<typeof changedPerson>> {
  return {
    ...(await describePerson(exchange, person)),
    ...(enforcement && describeEnforcement(exchange, enforcement)),
  };
}

export async function namedPerson(exchange: Exchange): Promise<Person> {
  const person = await findPerson(exchange, exchange.param("id"));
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

function actionFor(before: Person, person: Person): string {
  if (person.status === before.status) return "person.changed";
  return person.status === "suspended" ? "person.suspended" : "person.reinstated";
}

export const peopleEndpoints: Endpoint[] = [
  endpoint({
    method: "POST",
    path: "/admin/people",
    summary: "Invite a person: add their address, so that they may sign in",
    admin: "admin",
    body: profileChanges.extend({
      email: emailField,
      email_verified: z.boolean().default(false),
      password: passwordField.optional(),
      roles: z
        .array(z.union([text(256), z.int()]))
        .max(100)
        .default([]),
      reason: reason.optional(),
    }),
    statuses: [201],
    answer: personItem,
    async handle(exchange) {
      const { services, body, audit } = exchange;
      const { email, email_verified, password, roles: references, reason: why, ...corrections } = body;
      const roles = roleNames(services, references);
      const details = {
        email,
        email_verified,
        corrections,
        password: password && (await hashPassword(password)),
      };
      const person = {
        ...newPerson(services.clock.now(), details),
        roles: roles.map((role) => ({ role, client_id: null })),
      };
      await changePerson(exchange, async () => {
        await checkAddressIsFree(exchange, email, person.id);
        const record = audit({
          action: "person.invited",
          target: person.id,
          reason: why,
          details: { roles },
        });
        return { before: undefined, person, alongside: [record] };
      });
      return describePerson(exchange, person);
    },
  }),

  endpoint({
    method: "GET",
    path: "/admin/people",
    summary: "List people, or find one by address",
    admin: "read",
    query: z.strictObject({ ...paging, email: emailField.optional(), status: status.optional() }),
    answer: pageOf(personItem),
    async handle(exchange) {
      const { items, next_cursor } = await listPeople(exchange, exchange.query, exchange.query);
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
    body: profileChanges.extend({
      email: emailField.optional(),
      email_verified: z.boolean().optional(),
      password: passwordField.nullish(),
      status: status.optional(),
      reason: reason.optional(),
    }),
    answer: changedPerson,
    async handle(exchange) {
      const { reason: why, ...changes } = exchange.body;
      const { email, email_verified, password, status: newStatus, ...corrections } = changes;
      const hash = password ? await hashPassword(password) : undefined;
      const changed = await changePerson(exchange, async () => {
        const before = await namedPerson(exchange);
        const isMoving = email !== undefined && email !== before.email;
        if (isMoving) await checkAddressIsFree(exchange, email, before.id);
        const person = {
          ...withProfile(before, { corrections }),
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
    query: z.strictObject({ reason: reason.optional() }),
    answer: z.object({ id: z.string(), ...enforcementFields }),
    async handle(exchange) {
      const { id } = await namedPerson(exchange);
      const record = exchange.audit({ action: "person.erased", target: id, reason: exchange.query.reason });
      return { id, ...describeEnforcement(exchange, await erasePerson(exchange, id, record)) };
    },
  }),
];
