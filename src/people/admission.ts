import { HOUR } from "../base/clock.ts";
import type { ProviderConfig } from "../config/sign-in.ts";
import type { Query } from "../storage/database.ts";
import { disputeOver, isDisputed, withProvidersAddress } from "./addresses.ts";
import { type Change, changePerson } from "./changes.ts";
import {
  type Credentials,
  findIdentity,
  identitiesOf,
  isAnothersAt,
  type LinkedIdentity,
  unlinking,
} from "./identities.ts";
import { hasLostRole, newPerson, type Person, withProfile, withRolesFrom } from "./person.ts";
import type { Profile } from "./profile.ts";
import { findHolder, findPerson, type PeopleContext } from "./table.ts";

/** Someone whom a provider vouches for. */
export interface Newcomer {
  provider: string;
  uid: string;
  /** As `identityHash` makes it. */
  hash: string;
  /** Only those that the provider has verified, in their normal spelling, the main one first. */
  addresses: string[];
  profile: Profile;
  credentials: Credentials | undefined;
  /** The roles that the provider's groups stand for. `undefined`: it could not say just now. */
  roles: string[] | undefined;
  /** The provider failed to say all that it knows, so the lack of an address shows nothing. */
  isIncomplete: boolean;
}

/**
 * - `no_account`: there is none, and `allow` gives none.
 * - `address_taken`: the address is that of a person who is someone else at the provider.
 * - `incomplete`: what the provider left unsaid is needed.
 */
export type Rejection = "no_account" | "address_taken" | "incomplete";

export interface Doorkeeper {
  turnAway(why: Rejection): Error;
  record(action: string, personId: string, details?: Record<string, unknown>): Query;
  /** Throws where a person who exists is signing in too often. */
  beforeWriting(personId: string): Promise<void>;
}

const MOST_REFUSED = 3;

/** Whether the holder of this verified address may have an account without an invitation. */
export function isAllowed(allow: ProviderConfig["allow"], email: string): boolean {
  if (typeof allow === "string") return allow === "anyone";
  return allow.includes(email) || allow.includes(email.slice(email.indexOf("@")));
}

function allowOf({ services }: PeopleContext, { provider }: Newcomer): ProviderConfig["allow"] {
  return services.config.providers[provider]?.allow ?? "invited";
}

function register(context: PeopleContext, newcomer: Newcomer, keeper: Doorkeeper): Person {
  const allow = allowOf(context, newcomer);
  const email = newcomer.addresses.find((address) => isAllowed(allow, address));
  if (newcomer.isIncomplete && newcomer.addresses.length === 0) throw keeper.turnAway("incomplete");
  // An address that is not verified is not kept: it would let its claimant sit in its owner's place.
  if (email === undefined && allow !== "anyone") throw keeper.turnAway("no_account");
  return newPerson(context.services.clock.now(), { email, email_verified: email !== undefined });
}

/**
 * The holder as they are to be kept if the newcomer must not join them, or else `undefined`.
 * A provider hands an address that someone has given up to someone else, who must not inherit the account.
 */
async function barring(
  context: PeopleContext,
  holder: Person,
  { provider, uid }: Newcomer,
): Promise<Person | undefined> {
  if (isDisputed(holder)) return holder;
  for (const linked of await identitiesOf(context, [holder.id])) {
    if (await isAnothersAt(context, provider, uid, linked))
      return { ...holder, disputed: disputeOver(holder, linked) };
  }
  return undefined;
}

/** Keeps who was turned away, for an admin to link. A repeat within the hour writes nothing. */
function refusal(holder: Person, { provider, uid }: Newcomer, now: number, keeper: Doorkeeper): Change {
  const refused = holder.refused ?? [];
  const earlier = refused.find((each) => each.provider === provider && each.uid === uid);
  if (earlier && now - earlier.at < HOUR) return { before: holder, person: holder, alongside: [] };
  const kept = [{ provider, uid, at: now }, ...refused.filter((each) => each !== earlier)];
  return {
    before: holder,
    person: { ...holder, refused: kept.slice(0, MOST_REFUSED) },
    alongside: [keeper.record("person.link_refused", holder.id)],
  };
}

function identityOf(
  { provider, uid, hash, addresses, credentials }: Newcomer,
  known: LinkedIdentity | undefined,
  person_id: string,
  used_at: number,
): LinkedIdentity {
  return {
    ...{ hash, person_id, provider, uid, used_at, renewed_at: null },
    // Google sends a refresh token only with the first consent.
    credentials: credentials && {
      ...credentials,
      refresh_token: credentials.refresh_token ?? known?.credentials?.refresh_token,
    },
    addresses: addresses.length > 0 || !known ? addresses : known.addresses,
  };
}

async function welcome(
  context: PeopleContext,
  newcomer: Newcomer,
  keeper: Doorkeeper,
  { known, before }: { known: LinkedIdentity | undefined; before: Person | undefined },
): Promise<Change> {
  const { provider, profile, addresses, roles } = newcomer;
  const informed = withProfile(before ?? register(context, newcomer, keeper), { provided: profile });
  const allow = allowOf(context, newcomer);
  const allowedFirst = [...addresses.filter((address) => isAllowed(allow, address)), ...addresses];
  const addressed = await withProvidersAddress(context, informed, known, provider, allowedFirst);
  const person = withRolesFrom(addressed.person, provider, roles ?? []);
  const isDemoted = hasLostRole(informed, person);
  // An outage neither keeps a role that may have gone, nor takes one that may have stayed.
  if (isDemoted && roles === undefined) throw keeper.turnAway("incomplete");

  const record = (action: string, details?: Record<string, unknown>): Query =>
    keeper.record(action, person.id, details);
  const only = (one: Person, other: Person): Record<string, unknown>[] =>
    one.roles.flatMap(({ role, provider: giver }) =>
      giver === provider && !other.roles.some((held) => held.provider === provider && held.role === role)
        ? [{ role, client_id: null }]
        : [],
    );
  const reason = addressed.reason ?? (isDemoted ? "A provider no longer gives a role." : undefined);
  return {
    before,
    person,
    identities: [identityOf(newcomer, known, person.id, context.services.clock.now())],
    obstacle: known && unlinking(known.hash, known.person_id),
    ends: reason === undefined ? undefined : { reason },
    alongside: [
      ...(known ? [] : [record(before ? "person.linked" : "person.signed_up")]),
      ...addressed.actions.map((action) => record(action)),
      ...only(person, informed).map((grant) => record("person.role_granted", grant)),
      ...only(informed, person).map((grant) => record("person.role_removed", grant)),
    ],
  };
}

/** Finds the person by their identity, failing that by a verified address, or else makes one if `allow` lets it. */
export async function admit(context: PeopleContext, newcomer: Newcomer, keeper: Doorkeeper): Promise<Person> {
  let isRefused = false;
  const { person } = await changePerson(context, async (isRetry) => {
    const known = await findIdentity(context, newcomer.hash);
    const before = known
      ? await findPerson(context, known.person_id)
      : await findHolder(context, newcomer.addresses);
    const barred = before && !known ? await barring(context, before, newcomer) : undefined;
    isRefused = barred !== undefined;
    if (barred) return refusal(barred, newcomer, context.services.clock.now(), keeper);
    if (before?.status === "suspended") return { before, person: before, alongside: [] };
    if (before && !isRetry) await keeper.beforeWriting(before.id);
    return welcome(context, newcomer, keeper, { known, before });
  });
  if (isRefused) throw keeper.turnAway("address_taken");
  return person;
}
