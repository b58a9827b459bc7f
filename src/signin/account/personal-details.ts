import * as z from "zod/mini";
import { personRecord } from "../../browser/session.ts";
import type { Config } from "../../config/schema.ts";
import { type Endpoint, type Exchange, endpoint } from "../../http/endpoint.ts";
import { describeEnforcement, enforcementFields } from "../../http/enforcement.ts";
import { invalid } from "../../http/input.ts";
import { accountHolder, nobody } from "../../http/token-holder.ts";
import { changePerson, erasePerson } from "../../people/changes.ts";
import { describeSelf, ownItem } from "../../people/description.ts";
import { type Person, withProfile } from "../../people/person.ts";
import { type Corrections, emailField, profileChanges } from "../../people/profile.ts";
import { activePerson } from "../../people/sessions.ts";
import { findPersonIdByEmail } from "../../people/table.ts";
import type { Enforcement } from "../../revocation/enforcer.ts";
import { mailLink } from "../mailed-links.ts";

/** A new address is only mailed a link. Answers the person, and the address that awaits its confirmation. */
export async function correct(
  exchange: Exchange,
  { id, email: current }: Person,
  { email, ...corrections }: Corrections & { email?: string | undefined },
): Promise<{ person: Person; pending_email: string | undefined }> {
  await exchange.writes.take(exchange.call, id);
  const pending_email = email === current ? undefined : email;
  if (pending_email) {
    if (!exchange.services.config.mail)
      throw invalid("email: this gateway sends no mail, so only an admin can change an address");
    const letter = { sub: id, purpose: "new_address", email: pending_email, path: "/confirm_email" } as const;
    await mailLink(exchange, pending_email, async () =>
      (await findPersonIdByEmail(exchange, pending_email)) ? undefined : letter,
    );
  }
  const fields = Object.keys(corrections);
  const { person } = await changePerson(exchange, async () => {
    const before = await activePerson(exchange, id);
    if (!before) throw nobody();
    const alongside = fields.length > 0 ? [personRecord(exchange, "person.changed", id, { fields })] : [];
    return { before, person: withProfile(before, { corrections }), alongside };
  });
  return { person, pending_email };
}

export function eraseSelf(exchange: Exchange, { id }: Person): Promise<Enforcement> {
  return erasePerson(exchange, id, personRecord(exchange, "person.erased", id));
}

export function personalDetailsEndpoints({ personal_details_scope: scope }: Config): Endpoint[] {
  const shared = { path: "/personal_details", isCrossOrigin: true, needs: [{ token: scope ? [scope] : [] }] };
  return [
    endpoint({
      ...shared,
      method: "GET",
      summary: "Show the person whose access token this is all that is kept about them",
      answer: ownItem,
      handle: async (exchange) => describeSelf(exchange, await accountHolder(exchange)),
    }),

    endpoint({
      ...shared,
      method: "PATCH",
      summary: "Correct one's own details. A new address counts once its mailed link is confirmed",
      body: z.extend(profileChanges, { email: z.optional(emailField) }),
      answer: z.extend(ownItem, { pending_email: z.optional(z.string()) }),
      async handle(exchange) {
        const { person, pending_email } = await correct(
          exchange,
          await accountHolder(exchange),
          exchange.body,
        );
        return { ...(await describeSelf(exchange, person)), pending_email };
      },
    }),

    endpoint({
      ...shared,
      method: "DELETE",
      summary: "Erase oneself, which ends all one's tokens",
      answer: z.object({ id: z.string(), ...enforcementFields }),
      async handle(exchange) {
        const person = await accountHolder(exchange);
        return { id: person.id, ...describeEnforcement(await eraseSelf(exchange, person)) };
      },
    }),
  ];
}
