import * as z from "zod/mini";
import { type Endpoint, endpoint } from "../http/endpoint.ts";
import { pageOf } from "../http/fields.ts";
import { invalid } from "../http/input.ts";
import type { Services } from "../services.ts";

/** The names of roles that an admin gave by id or name. */
export function roleNames({ roles }: Services, given: (string | number)[]): string[] {
  const references = given.map(String);
  for (const [index, reference] of references.entries()) {
    const problem = roles.problemWith(reference);
    if (problem) throw invalid(`roles[${index}]: ${problem}`);
  }
  return roles.names(references);
}

export const roleEndpoints: Endpoint[] = [
  endpoint({
    method: "GET",
    path: "/admin/roles",
    summary: "List the configured roles",
    admin: "read",
    answer: pageOf(
      z.object({
        id: z.optional(z.union([z.string(), z.int()])),
        name: z.string(),
        scopes: z.array(z.string()),
      }),
    ),
    handle: async ({ services }) => ({ items: services.config.roles, next_cursor: null }),
  }),
];
