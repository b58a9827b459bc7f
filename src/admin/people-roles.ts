import * as z from "zod/mini";
import { BUILT_IN_APP, findApp } from "../apps/apps.ts";
import { type Endpoint, type Exchange, endpoint } from "../http/endpoint.ts";
import { reason, text } from "../http/fields.ts";
import { invalid, parsed } from "../http/input.ts";
import { changePerson } from "../people/changes.ts";
import type { RoleGrant } from "../people/person.ts";
import { changedPerson, describeChange, namedPerson } from "./people.ts";

const query = z.strictObject({
  client_id: z.optional(text(256)).check(z.describe("The one app that the role is for. Without it, all.")),
  reason: z.optional(reason),
});

const shared = {
  path: "/admin/people/:id/roles/:role",
  admin: "admin",
  query,
  answer: changedPerson,
} as const;

function namedGrant({ services, param, query: { client_id } }: Exchange<z.output<typeof query>>): RoleGrant {
  const reference = parsed(text(256), param("role"), "role");
  return { role: services.roles.names([reference])[0] ?? reference, client_id: client_id ?? null };
}

function checkRole({ services }: Exchange, role: string): void {
  const problem = services.roles.problemWith(role);
  if (problem) throw invalid(`role: ${problem}`);
}

export const peopleRoleEndpoints: Endpoint[] = [
  endpoint({
    ...shared,
    method: "PUT",
    summary: "Grant a person a role, for all apps or for one. It is in their next token",
    async handle(exchange) {
      const grant = namedGrant(exchange);
      const { role, client_id } = grant;
      checkRole(exchange, role);
      if (
        client_id &&
        client_id !== BUILT_IN_APP.client_id &&
        !(await findApp(exchange.services.db, client_id))
      ) {
        throw invalid("client_id: no app has that client_id");
      }
      const changed = await changePerson(exchange, async () => {
        const before = await namedPerson(exchange);
        const isHeld = before.roles.some(
          (held) => held.role === role && held.client_id === client_id && !held.provider,
        );
        const record = {
          action: "person.role_granted",
          target: before.id,
          reason: exchange.query.reason,
          details: { ...grant },
        };
        return isHeld
          ? { before, person: before, alongside: [] }
          : {
              before,
              person: { ...before, roles: [...before.roles, grant] },
              alongside: [exchange.audit(record)],
            };
      });
      return describeChange(exchange, changed);
    },
  }),

  endpoint({
    ...shared,
    method: "DELETE",
    summary: "Take a role away, in one app or wherever it was granted, and end the tokens that may carry it",
    async handle(exchange) {
      const grant = namedGrant(exchange);
      const { role, client_id } = grant;
      const changed = await changePerson(exchange, async () => {
        const before = await namedPerson(exchange);
        const held = before.roles.filter((each) => each.role === role);
        // Answering as if it had gone would leave the admin believing so.
        if (client_id && held.some((each) => each.client_id === null)) {
          throw invalid(
            "client_id: the role is granted for all apps; take that away, then grant it app by app",
          );
        }
        const taken = held.filter((each) => !client_id || each.client_id === client_id);
        if (taken.length === 0) {
          checkRole(exchange, role);
          return { before, person: before, alongside: [] };
        }
        const app = taken.length === 1 ? (taken[0]?.client_id ?? undefined) : undefined;
        // Sessions are the built-in app's. A token that outlived its session would be out of logout's reach.
        const only_client = app === BUILT_IN_APP.client_id ? undefined : app;
        const record = {
          action: "person.role_removed",
          target: before.id,
          reason: exchange.query.reason,
          details: { ...grant },
        };
        return {
          before,
          person: { ...before, roles: before.roles.filter((each) => !taken.includes(each)) },
          ends: { reason: "A role was taken away.", only_client },
          alongside: [exchange.audit(record)],
        };
      });
      return describeChange(exchange, changed);
    },
  }),
];
