import { BUILT_IN_APP } from "../apps/apps.ts";
import type { Config } from "../config/schema.ts";
import type { Services } from "../services.ts";
import type { Query } from "../storage/database.ts";
import type { Grant } from "../tokens/grant.ts";
import { revokeOnce } from "../tokens/revoke.ts";
import { claimsAbout, type Person, rolesIn } from "./person.ts";
import { blockTraits, type Via } from "./provider-sessions.ts";
import { findPerson, type PeopleContext } from "./table.ts";
import { findTicket, type Ticket } from "./tickets.ts";

/** Renewing a session may take a call to its provider. */
export interface SessionContext extends PeopleContext {
  services: Services;
}

/** A browser's sign-in. Every token that comes of it, in any app, has its `sid`. */
export interface Session extends Ticket<undefined> {
  person: Person;
  sid: string;
  signedInAt: number;
}

export function sessionGrant(sub: string, sid: string, signedInAt: number, via: Via): Grant {
  return {
    sub,
    sid,
    client_id: BUILT_IN_APP.client_id,
    terms: { scopes: [], roles: [], signed_in_at: signedInAt, via },
  };
}

export async function activePerson(context: PeopleContext, id: string): Promise<Person | undefined> {
  const person = await findPerson(context, id);
  return person?.status === "active" ? person : undefined;
}

/** The provider vouched for the person at the sign-in, so nothing is due until `recheck` has passed since. */
function mayBeDue({ providers }: Config, { terms: { via, signed_in_at = 0 } }: Grant, now: number): boolean {
  const possible = via ? [providers[via.provider]] : Object.values(providers);
  return possible.some((settings) => now - signed_in_at >= (settings?.recheck ?? Infinity));
}

/** The person whose sign-in a grant came of, if they are active and, where `recheck` asks, still vouched for. */
export async function vouchedPerson(context: SessionContext, grant: Grant): Promise<Person | undefined> {
  const { services, call } = context;
  const { provider = "", identity } = grant.terms.via ?? {};
  // A sign-in that raced its identity's block was not among the sessions that the block ended.
  const block = identity && services.config.providers[provider]?.events && blockTraits(provider, identity);
  if (block && (await services.revocations.find([block], call.background))) return undefined;
  const isDue = mayBeDue(services.config, grant, services.clock.now());
  // The person is read last: the provider may take seconds, in which their roles can change.
  return isDue && !(await services.recheck(context, grant)) ? undefined : activePerson(context, grant.sub);
}

export async function findSession(
  context: SessionContext,
  token: string | undefined,
): Promise<Session | undefined> {
  const ticket = await findTicket<undefined>(context, "session", token);
  const person = ticket && (await vouchedPerson(context, ticket.grant));
  if (!ticket || !person) return undefined;
  return { ...ticket, person, sid: ticket.row.sid ?? "", signedInAt: ticket.grant.terms.signed_in_at ?? 0 };
}

/** Answers false for a repeat, which writes nothing. */
export async function endSession(
  { services }: PeopleContext,
  sid: string,
  reason: string,
  record: Query,
): Promise<boolean> {
  const ending = { selector: "sid", value: sid, iss: services.config.issuer, reason } as const;
  return (await revokeOnce(services, ending, [record])) !== undefined;
}

/**
 * A grant with the roles that the person has in its app. Issue it on the basis of an older token of that
 * app: if a role goes after the person was read, that token is revoked, and so nothing is issued.
 */
export function withRoles(grant: Grant, person: Person): Grant {
  return { ...grant, terms: { ...grant.terms, roles: rolesIn(person, grant.client_id) } };
}

/** An access token says only who its holder is. It rides on every request, and must fit in a cookie. */
export function withPersonalClaims(grant: Grant, person: Person): Grant {
  const { email, email_verified, name } = claimsAbout(person, grant.terms.scopes);
  return { ...grant, claims: { email, email_verified, name } };
}
