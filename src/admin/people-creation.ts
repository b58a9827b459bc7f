import * as z from "zod/mini";
import { BUILT_IN_APP } from "../apps/apps.ts";
import { causeOf, Refusal } from "../base/errors.ts";
import { type Endpoint, type Exchange, endpoint } from "../http/endpoint.ts";
import { flag, reason, text, time } from "../http/fields.ts";
import { invalid } from "../http/input.ts";
import { type Change, changePerson, checkAddressIsFree } from "../people/changes.ts";
import { itemOf, personItem } from "../people/description.ts";
import { ADD_ON_ADVICE, lacksAddOn, readHash } from "../people/imported/matching.ts";
import { newPerson, type Person } from "../people/person.ts";
import { emailField, passwordField, profileChanges } from "../people/profile.ts";
import { findPersonEvenIfDamaged } from "../people/table.ts";
import { hashPassword } from "../vault/password.ts";
import { personStatus } from "./people.ts";
import { identityFields, identityToLink } from "./people-identities.ts";
import { roleNames } from "./roles.ts";

/** It becomes a `sub`, which OpenID Connect holds to 255 ASCII characters, and a segment of admin routes' paths. */
const personId = z
  .pipe(
    z.union([z.string(), z.int()], "must be text, or a whole number that JSON keeps exactly"),
    z.transform(String),
  )
  .check(
    z.refine(
      (id) => /^[!-~]{1,255}$/.test(id) && !/["',/\\%?#;]|^\.+$/.test(id),
      "must be up to 255 ASCII characters, with no space, quote, comma or any of / \\ % ? # ;",
    ),
    // An app's own tokens have its client_id as their subject.
    z.refine(
      (id) => id !== BUILT_IN_APP.client_id && !/^app_[\da-f]{24}$/.test(id),
      "must not be an app's id",
    ),
  );

const newcomer = z.extend(profileChanges, {
  email: emailField,
  email_verified: z._default(z.boolean(), false),
  password: z.optional(passwordField),
  roles: z._default(z.array(z.union([text(256), z.int()])).check(z.maxLength(100)), []),
  id: z
    .optional(personId)
    .check(z.describe("The person's id in your system, which stays the sub of their tokens.")),
  password_hash: z
    .optional(z.string().check(z.trim(), z.maxLength(1024)))
    .check(z.describe("bcrypt, Argon2 or PBKDF2. The first sign-in replaces it.")),
  identities: z._default(z.array(z.strictObject(identityFields)).check(z.maxLength(10)), []),
  status: z._default(personStatus, "active"),
  created_at: z.optional(time),
  reason: z.optional(reason),
});

type Invitation = Exchange<unknown, z.output<typeof newcomer>>;

async function personFor({ services, body }: Invitation): Promise<Person> {
  const { id, status, created_at, roles, password, password_hash, email, email_verified, ...rest } = body;
  const { identities, reason: _, ...corrections } = rest;
  if (password !== undefined && password_hash !== undefined)
    throw invalid("password_hash: cannot go with password");
  if (lacksAddOn(password_hash, services.passwordHashes)) throw new Refusal("add_on_missing", ADD_ON_ADVICE);
  if (password_hash !== undefined) {
    await readHash(password_hash, services.passwordHashes).catch((error: unknown) => {
      throw invalid(`password_hash: ${causeOf(error)}`);
    });
  }
  const person = newPerson(created_at ?? services.clock.now(), {
    ...{ email, email_verified, corrections },
    // Whoever has those identities may have claimed another's address, whose owner must not share an account with them.
    disputed: identities.length > 0 && !email_verified ? { email } : undefined,
    password: password ? await hashPassword(password) : password_hash,
  });
  const grants = roleNames(services, roles).map((role) => ({ role, client_id: null }));
  return { ...person, id: id ?? person.id, status, roles: grants };
}

async function creation(exchange: Invitation, person: Person): Promise<Change> {
  const { id, email, identities, password_hash, reason: why } = exchange.body;
  if (id !== undefined && (await findPersonEvenIfDamaged(exchange, id)))
    throw new Refusal("conflict", "That id is taken.");
  await checkAddressIsFree(exchange, email, person.id);
  const linked = await Promise.all(
    identities.map((named, index) => identityToLink(exchange, person.id, named, `identities[${index}].`)),
  );
  const details = {
    roles: person.roles.map(({ role }) => role),
    ...(linked.length > 0 && { providers: linked.map(({ provider }) => provider) }),
    ...(password_hash && { password_imported: true }),
  };
  const record = exchange.audit({ action: "person.invited", target: person.id, reason: why, details });
  const distinct = [...new Map(linked.map((identity) => [identity.hash, identity])).values()];
  return { before: undefined, person, identities: distinct, alongside: [record] };
}

export const personCreationEndpoint: Endpoint = endpoint({
  method: "POST",
  path: "/admin/people",
  summary: "Invite a person by their address, or bring one in from another system",
  admin: "admin",
  query: z.object({ dry_run: z.optional(flag).check(z.describe("Runs every check and writes nothing.")) }),
  body: newcomer,
  statuses: [201, 200],
  answer: personItem,
  async handle(exchange) {
    const person = await personFor(exchange);
    let change = await creation(exchange, person);
    if (exchange.query.dry_run) return Response.json(itemOf(person, change.identities ?? []));
    await changePerson(exchange, async (isRetry) => {
      if (isRetry) change = await creation(exchange, person);
      return change;
    });
    return itemOf(person, change.identities ?? []);
  },
});
