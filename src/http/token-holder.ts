import type { Identity } from "../access/identity.ts";
import { BUILT_IN_APP, isOutsideId } from "../apps/apps.ts";
import { Refusal } from "../base/errors.ts";
import type { Person } from "../people/person.ts";
import { activePerson } from "../people/sessions.ts";
import type { Exchange } from "./endpoint.ts";
import { withOwnToken } from "./own-guard.ts";

export function nobody(): Refusal {
  return new Refusal("token_unknown", "The token is not that of a person who has an account here.");
}

async function personOf(exchange: Exchange, identity: Identity): Promise<Person> {
  const { sub } = identity;
  // An exchanged token can carry any `sub` that another issuer chose, so it stands for no person.
  if (identity.lineageWithoutHash().length > 1)
    throw new Refusal("issuer_not_allowed", "An exchanged token does not open a person's data.");
  const person = sub && (await activePerson(exchange, sub));
  if (!person) throw nobody();
  return person;
}

export function tokenHolder(
  exchange: Exchange,
  anyScope?: string[],
): Promise<{ person: Person; scopes: string[]; roles: string[] }> {
  return withOwnToken(exchange.services, exchange.call, anyScope, async (identity) => ({
    person: await personOf(exchange, identity),
    scopes: identity.scopes,
    roles: identity.roles,
  }));
}

/** Without `personal_details_scope`, a token that was plainly made for something narrower is still refused. */
function checkIsGeneral({ key, client_id = "", scopes, claims }: Identity): void {
  // An API key is the one own token that no key signed.
  if (key === undefined || isOutsideId(client_id)) {
    const what = key === undefined ? "An API key" : "An outside app's token";
    throw new Refusal("scope_missing", `${what} does not open a person's own details.`);
  }
  // An app that asks for a role's scope gets it through the role, with no `scope` claim.
  const hasScopes = client_id === BUILT_IN_APP.client_id ? claims.scope !== undefined : scopes.length > 0;
  if (hasScopes && !scopes.includes("openid")) {
    throw new Refusal("scope_missing", "A token that has scopes needs openid among them here.", {
      scopes: ["openid"],
    });
  }
}

/** The person whose token may read, change and erase their account. */
export function accountHolder(exchange: Exchange): Promise<Person> {
  const { services, call } = exchange;
  const scope = services.config.personal_details_scope;
  return withOwnToken(services, call, scope === undefined ? undefined : [scope], async (identity) => {
    if (scope === undefined && identity.lineageWithoutHash().length === 1) checkIsGeneral(identity);
    return personOf(exchange, identity);
  });
}
