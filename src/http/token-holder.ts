import { Refusal } from "../base/errors.ts";
import type { Person } from "../people/person.ts";
import { activePerson } from "../people/sessions.ts";
import type { Exchange } from "./endpoint.ts";
import { requireOwnToken } from "./own-guard.ts";

export function nobody(): Refusal {
  return new Refusal("token_unknown", "The token is not that of a person who has an account here.");
}

/** An exchanged token can carry any `sub` that another issuer chose, so it stands for no person. */
export async function tokenHolder(
  exchange: Exchange,
  anyScope?: string[],
): Promise<{ person: Person; scopes: string[]; roles: string[] }> {
  const { sub, scopes, roles, lineage } = await requireOwnToken(exchange.services, exchange.call, anyScope);
  if (lineage.length > 1)
    throw new Refusal("issuer_not_allowed", "An exchanged token does not open a person's data.");
  const person = sub && (await activePerson(exchange, sub));
  if (!person) throw nobody();
  return { person, scopes, roles };
}
