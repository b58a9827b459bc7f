import * as z from "zod/mini";
import { suggest } from "./validate.ts";
import { nonEmpty, scopeName } from "./values.ts";

export const role = z.strictObject({
  id: z.optional(z.union([nonEmpty, z.int()])),
  name: nonEmpty,
  scopes: z._default(z.array(scopeName), []),
});

export type RoleConfig = z.output<typeof role>;

/** The configured roles, found by id or name. A role that is not configured is just a name. */
export class Roles {
  readonly #byReference = new Map<string, RoleConfig>();

  constructor(roles: RoleConfig[]) {
    for (const role of roles) {
      this.#byReference.set(role.name, role);
      if (role.id !== undefined) this.#byReference.set(String(role.id), role);
    }
  }

  has(reference: string): boolean {
    return this.#byReference.has(reference);
  }

  names(references: string[]): string[] {
    if (references.length === 0) return references;
    return [...new Set(references.map((reference) => this.#byReference.get(reference)?.name ?? reference))];
  }

  scopes(references: string[]): string[] {
    return references.flatMap((reference) => this.#byReference.get(reference)?.scopes ?? []);
  }

  /** Once roles are configured, naming any other is taken for a slip. */
  problemWith(reference: string): string | undefined {
    if (this.#byReference.size === 0 || this.has(reference)) return undefined;
    return `unknown role; ${suggest(reference, [...this.#byReference.keys()])}`;
  }
}
