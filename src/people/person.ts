import { randomHex } from "../base/bytes.ts";
import { type Corrections, PROFILE_FIELDS, type Profile, type ProfileField } from "./profile.ts";

export interface RoleGrant {
  role: string;
  /** `null`: every app. */
  client_id: string | null;
  /** The provider whose groups give it. An admin's grant has none. */
  provider?: string | undefined;
}

/** An identity that came with a person's address, and was not joined to them. */
export interface RefusedIdentity {
  provider: string;
  uid: string;
  at: number;
}

/** The sealed part of a person. */
export interface Details {
  email?: string | undefined;
  email_verified: boolean;
  /** As `hashPassword` made it, or as it was imported. */
  password?: string | undefined;
  /** What providers last said. */
  provided: Profile;
  /** What the person or an admin said. It is kept apart, so that no sign-in can overwrite it. */
  corrections: Corrections;
  /** The latest first. */
  refused?: RefusedIdentity[] | undefined;
  /**
   * An address that may be someone else's mailbox. Only the word of `provider`, which cast the doubt, settles that:
   * another may have verified the address years ago. With no `provider`, any of the person's identities does.
   */
  disputed?: { email: string; provider?: string } | undefined;
}

export const NO_DETAILS: Details = { email_verified: false, provided: {}, corrections: {} };

export interface Person extends Details {
  id: string;
  revision: string;
  status: "active" | "suspended";
  roles: RoleGrant[];
  created_at: number;
  last_sign_in_at: number | null;
  /** Who last changed the address. No provider moves one that the person chose. */
  moved_by: "person" | "admin" | "provider" | null;
  /** Why the row will not open. The person then has no details. */
  damage?: string | undefined;
}

export function newPerson(now: number, details: Partial<Details>): Person {
  return {
    id: `person_${randomHex(12)}`,
    revision: crypto.randomUUID(),
    status: "active",
    roles: [],
    created_at: now,
    last_sign_in_at: null,
    moved_by: null,
    ...NO_DETAILS,
    ...details,
  };
}

export function profileOf({ provided, corrections }: Person): Record<ProfileField, string | null> {
  const valueFor = (field: ProfileField): string | null =>
    corrections[field] === undefined ? (provided[field] ?? null) : corrections[field];
  return Object.fromEntries(PROFILE_FIELDS.map((field) => [field, valueFor(field)])) as Record<
    ProfileField,
    string | null
  >;
}

/** What a correction replaces is not kept. */
export function withProfile(person: Person, news: { provided?: Profile; corrections?: Corrections }): Person {
  const corrections = { ...person.corrections, ...news.corrections };
  const provided = { ...person.provided, ...news.provided };
  for (const field of PROFILE_FIELDS) if (corrections[field] !== undefined) delete provided[field];
  return { ...person, provided, corrections };
}

/** The person with exactly these roles from one provider. Those from anyone else stay. */
export function withRolesFrom(person: Person, provider: string, roles: string[]): Person {
  const kept = person.roles.filter((held) => held.provider !== provider || roles.includes(held.role));
  const added = roles
    .filter((role) => !kept.some((held) => held.provider === provider && held.role === role))
    .map((role) => ({ role, client_id: null, provider }));
  return { ...person, roles: [...kept, ...added] };
}

/** Whether a token from before may carry a role that the person no longer has. */
export function hasLostRole(before: Person, after: Person): boolean {
  return before.roles.some(
    ({ role, client_id }) =>
      !after.roles.some((held) => held.role === role && (held.client_id ?? client_id) === client_id),
  );
}

export function rolesIn({ roles }: Person, clientId: string): string[] {
  return [
    ...new Set(roles.filter(({ client_id }) => (client_id ?? clientId) === clientId).map(({ role }) => role)),
  ];
}

/** The claims about a person that the scopes `email` and `profile` open (OpenID Connect Core, section 5.4). */
export function claimsAbout(person: Person, scopes: string[]): Record<string, string | boolean> {
  const { email, email_verified } = person;
  const profile = Object.entries(profileOf(person)).flatMap(([field, value]) =>
    value === null ? [] : [[field, value]],
  );
  return {
    ...(scopes.includes("email") && email !== undefined && { email, email_verified }),
    ...(scopes.includes("profile") && Object.fromEntries(profile)),
  };
}
