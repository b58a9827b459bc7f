import * as z from "zod/mini";
import { MINUTE } from "../../base/clock.ts";
import { countShowing } from "../../browser/allowance.ts";
import { pageUrl, redirect } from "../../browser/onward.ts";
import { render } from "../../browser/pages/layout.ts";
import { currentSession, personRecord, signIn } from "../../browser/session.ts";
import { startAgain } from "../../browser/setback.ts";
import { formOf, formView, page, typed, type Visit } from "../../browser/visit.ts";
import type { Config } from "../../config/schema.ts";
import type { Endpoint } from "../../http/endpoint.ts";
import { changePerson } from "../../people/changes.ts";
import type { Via } from "../../people/provider-sessions.ts";
import type { Session } from "../../people/sessions.ts";
import { findPersonIdByEmail } from "../../people/table.ts";
import { type Ticket, useQuery } from "../../people/tickets.ts";
import { deadLink, findLink, LINK_COST, type LinkContents } from "../mailed-links.ts";
import { confirmAddressPage } from "./pages.ts";

/** The address is the key to the account, so a stolen cookie or token is not enough to change it. */
const RECENT_SIGN_IN = 20 * MINUTE;

async function openAddressLink(visit: Visit, token: string): Promise<Ticket<LinkContents>> {
  const link = await findLink(visit, token, ["new_address"]);
  if (link && !(await findPersonIdByEmail(visit, link.contents.email))) return link;
  throw deadLink({ label: "Go to your account", href: pageUrl(visit.services.config, "/account") });
}

async function recentSession(visit: Visit): Promise<Session | undefined> {
  const session = await currentSession(visit);
  return session && visit.services.clock.now() - session.signedInAt < RECENT_SIGN_IN ? session : undefined;
}

export function addressEndpoints(config: Config): Endpoint[] {
  const path = "/confirm_email";
  return [
    page(config, {
      method: "GET",
      path,
      summary: "Open the link that was mailed to a new address",
      query: z.object({ token: typed }),
      async handle(visit) {
        const { token = "" } = visit.query;
        await countShowing(visit, "link", token, LINK_COST);
        const { row, contents } = await openAddressLink(visit, token);
        if ((await recentSession(visit))?.person.id === row.sub) {
          return render(config, confirmAddressPage(await formView(visit), token, contents.email));
        }
        return redirect(
          pageUrl(config, "/sign_in", { next: `${config.base_path}${path}?token=${token}`, fresh: "1" }),
        );
      },
    }),
    page(config, {
      method: "POST",
      path,
      summary: "Confirm a new address, which ends the person's other tokens",
      body: formOf({ token: typed }),
      statuses: [303],
      needs: ["session"],
      async handle(visit) {
        await countShowing(visit, "link", visit.body.token, LINK_COST);
        let via: Via | undefined;
        const { person } = await changePerson(visit, async () => {
          const session = await recentSession(visit);
          const before = session?.person;
          via = session?.grant.terms.via;
          const link = await openAddressLink(visit, visit.body.token ?? "");
          if (before?.id !== link.row.sub) throw startAgain("the link's person has not signed in lately");
          return {
            before,
            person: { ...before, email: link.contents.email, email_verified: true, moved_by: "hand" },
            ends: { reason: "The person's address was changed." },
            alongside: [
              useQuery(visit, link),
              personRecord(visit, "person.changed", before.id, { fields: ["email"] }),
            ],
          };
        });
        // The new session began where the old one did, so that its provider can still end it.
        return signIn(visit, person, via ?? { provider: "confirm_email" });
      },
    }),
  ];
}
