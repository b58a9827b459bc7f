import * as z from "zod/mini";
import { Refusal } from "../base/errors.ts";
import { type Endpoint, type Exchange, endpoint } from "../http/endpoint.ts";
import { reason, text } from "../http/fields.ts";
import { invalid } from "../http/input.ts";
import { disputeOver } from "../people/addresses.ts";
import { changePerson } from "../people/changes.ts";
import {
  deleteIdentity,
  findIdentity,
  identitiesOf,
  identityHash,
  type LinkedIdentity,
} from "../people/identities.ts";
import { withRolesFrom } from "../people/person.ts";
import { noteDoubling } from "../people/writes.ts";
import { changedPerson, describeChange, namedPerson } from "./people.ts";

export const identityFields = {
  provider: text(32).check(z.describe("Its name in the configuration.")),
  uid: z
    .pipe(z.union([text(1024), z.int()]), z.transform(String))
    .check(z.describe("The provider's id for the person: an ID token's sub, or GitHub's numeric id.")),
};

/** The identity as it is to be stored for this person. `place` says where in the body it was named. */
export async function identityToLink(
  exchange: Exchange,
  personId: string,
  { provider, uid }: { provider: string; uid: string },
  place = "",
): Promise<LinkedIdentity> {
  const { config, clock } = exchange.services;
  if (!Object.hasOwn(config.providers, provider) || config.providers[provider]?.type === "password")
    throw invalid(`${place}provider: is not a configured provider that people are sent to`);
  const hash = await identityHash(exchange, provider, uid);
  const known = await findIdentity(exchange, hash);
  if (known && known.person_id !== personId)
    throw new Refusal("conflict", `That identity belongs to ${known.person_id}.`);
  return { hash, person_id: personId, provider, uid, addresses: [], used_at: clock.now(), renewed_at: null };
}

const shared = { path: "/admin/people/:id/identities", admin: "admin", answer: changedPerson } as const;

export const peopleIdentityEndpoints: Endpoint[] = [
  endpoint({
    ...shared,
    method: "POST",
    summary: "Link an identity at a provider to a person, so that it signs in as them",
    body: z.strictObject({ ...identityFields, reason: z.optional(reason) }),
    async handle(exchange) {
      const { provider, uid, reason: why } = exchange.body;
      const changed = await changePerson(exchange, async () => {
        const before = await namedPerson(exchange);
        const identity = await identityToLink(exchange, before.id, { provider, uid });
        if (await findIdentity(exchange, identity.hash)) return { before, person: before, alongside: [] };
        const refused = before.refused?.filter((each) => each.provider !== provider || each.uid !== uid);
        const record = { action: "person.linked", target: before.id, reason: why, details: { provider } };
        return {
          before,
          person: { ...before, refused },
          identities: [identity],
          alongside: [exchange.audit(record)],
        };
      });
      return describeChange(exchange, changed);
    },
  }),

  endpoint({
    ...shared,
    method: "DELETE",
    summary: "Unlink an identity, or all from one provider, and end the person's tokens",
    query: z.strictObject({
      provider: identityFields.provider,
      uid: z.optional(text(1024)).check(z.describe("Without it, every identity from that provider.")),
      reason: z.optional(reason),
    }),
    async handle(exchange) {
      const { provider, uid, reason: why } = exchange.query;
      const changed = await changePerson(exchange, async () => {
        const before = await namedPerson(exchange);
        const linked = (await identitiesOf(exchange, [before.id])).filter(
          (each) => each.provider === provider,
        );
        const taken = linked.filter((each) => uid === undefined || each.uid === uid);
        const [first] = taken;
        if (!first) throw new Refusal("not_found", "The person has no such identity.");
        // With the last one gone, no identity is left to say that the address is not the newcomer's.
        const isLast = taken.length === linked.length;
        const refused = isLast
          ? before.refused?.filter((each) => each.provider !== provider)
          : before.refused;
        const otherDispute = before.disputed?.provider === provider ? undefined : before.disputed;
        // Where one is left, the other may be a stranger's who has the mailbox, and would come back by a reset.
        const disputed = isLast ? otherDispute : disputeOver(before, first);
        const record = { action: "person.unlinked", target: before.id, reason: why, details: { provider } };
        return {
          before,
          // There is no telling which identity brought the provider's roles. The next sign-in gives back those that are due.
          person: { ...withRolesFrom(before, provider, []), refused, disputed },
          ends: { reason: "An identity was unlinked." },
          alongside: [...taken.map(deleteIdentity), noteDoubling(before.id), exchange.audit(record)],
        };
      });
      return describeChange(exchange, changed);
    },
  }),
];
