import type { LinkedIdentity } from "./identities.ts";
import type { Person } from "./person.ts";
import { findPersonIdByEmail, type PeopleContext } from "./table.ts";

/** A person as a provider's word leaves their address. */
export interface Addressed {
  person: Person;
  /** For the audit trail. */
  actions: string[];
  /** Why their tokens must end, if they must. */
  reason?: string | undefined;
}

/** The person's address may be someone else's mailbox. Until that is settled, the address opens nothing. */
export function isDisputed({ email, disputed }: Person): boolean {
  return email !== undefined && email === disputed?.email;
}

/**
 * The dispute that arises when two identities at one provider have had the person's address, `linked` among them.
 * An address that the person chose, and that `linked` never had, does not depend on the provider's word.
 */
export function disputeOver(
  { email, moved_by, disputed }: Person,
  linked: LinkedIdentity,
): Person["disputed"] {
  const isAside = email === undefined || (moved_by === "person" && !linked.addresses?.includes(email));
  return isAside ? disputed : { email, provider: linked.provider };
}

/** Whether the person's address came from this identity, which now has only others. */
function isAbandoned(person: Person, known: LinkedIdentity | undefined, addresses: string[]): boolean {
  const { email, moved_by } = person;
  if (!known || email === undefined || moved_by === "person") return false;
  // An identity stored without its addresses was joined by the address that the person has had since.
  const earlier = known.addresses ?? (moved_by === null && !known.isDamaged ? [email] : []);
  return addresses.length > 0 && earlier.includes(email) && !addresses.includes(email);
}

/** Whoever knew a password that was set before the address was proven need not be its owner. */
function proven(person: Person, email: string): Addressed {
  const isRemoved = !person.email_verified && person.password !== undefined;
  return {
    person: {
      ...person,
      ...{ email, email_verified: true },
      disputed: person.disputed?.email === email ? undefined : person.disputed,
      password: isRemoved ? undefined : person.password,
    },
    actions: isRemoved ? ["person.password_removed"] : [],
    reason: isRemoved ? "A password from before the address was verified was removed." : undefined,
  };
}

/**
 * Proves the person's address, gives them one, or follows its change, by the `addresses` that a provider has
 * verified. The one to prefer comes first.
 */
export async function withProvidersAddress(
  context: PeopleContext,
  person: Person,
  known: LinkedIdentity | undefined,
  provider: string,
  addresses: string[],
): Promise<Addressed> {
  const { email, disputed } = person;
  const believed = addresses.filter(
    (address) => address !== disputed?.email || (disputed.provider ?? provider) === provider,
  );
  if (email !== undefined && believed.includes(email)) return proven(person, email);
  if (email !== undefined && !isAbandoned(person, known, addresses)) return { person, actions: [] };
  const [preferred] = believed;
  const isFree = preferred !== undefined && (await findPersonIdByEmail(context, preferred)) === undefined;
  // Where the new address is another person's, the old one must still stop opening the account.
  const next = isFree
    ? proven(person, preferred)
    : { person: { ...person, email: undefined, email_verified: false }, actions: [] };
  if (email === undefined) return next;
  return {
    ...next,
    person: { ...next.person, moved_by: "provider", disputed: { email, provider } },
    actions: [...next.actions, "person.address_followed"],
  };
}
