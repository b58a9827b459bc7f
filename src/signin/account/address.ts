import * as z from "zod/mini";
import { MINUTE } from "../../base/clock.ts";
import { pageUrl, redirect } from "../../browser/onward.ts";
import { render } from "../../browser/pages/layout.ts";
import { currentSession, personRecord, signIn } from "../../browser/session.ts";
import { startAgain } from "../../browser/setback.ts";
import { formOf, formView, page, typed, type Visit } from "../../browser/visit.ts";
import type { Config } from "../../config/schema.ts";
import type { Endpoint } from "../../http/endpoint.ts";
import { changePerson } from "../../people/changes.ts";
import type { Session } from "../../people/sessions.ts";
import { findPersonIdByEmail } from "../../people/table.ts";
import { type Ticket, useQuery } from "../../people/tickets.ts";
import { DeadLink, findLink, type LinkContents, withLink } from "../mailed-links.ts";
import { confirmAddressPage } from "./pages.ts";

/** The address is the key to the account, so a stolen cookie or token is not enough to change it. */
const RECENT_SIGN_IN = 20 * MINUTE;

async function openAddressLink(visit: Visit, token: string): Promise<Ticket<LinkContents>> {
  const link = await findLink(visit, token, ["new_address"]);
  if (link && !(await findPersonIdByEmail(visit, link.contents.email))) return link;
  throw new DeadLink({ label: "Go to your account", href: pageUrl(visit.services.config, "/account") });
}

async function recentSession(visit: Visit): Promise<Session | undefined> {
  const session = await currentSession(visit);
  return session && visit.services.clock.now() - session.signedInAt < RECENT_SIGN_IN ? session : undefined;
}

const path = "/confirm_email";

async function askToConfirm(visit: Visit, token: string): Promise<Response> {
  const { config } = visit.services;
  const { row, contents } = await openAddressLink(visit, token);
  if ((await recentSession(visit))?.person.id === row.sub)
    return render(config, confirmAddressPage(await formView(visit), token, contents.email));
  const next = `${config.base_path}${path}?token=${token}`;
  return redirect(pageUrl(config, "/sign_in", { next, fresh: "1" }));
}

async function confirm(visit: Visit, token: string): Promise<Response> {
  let session: Session | undefined;
  const { person } = await changePerson(visit, async () => {
    session = await recentSession(visit);
    const before = session?.person;
    const link = await openAddressLink(visit, token);
    if (before?.id !== link.row.sub) throw startAgain("the link's person has not signed in lately");
    const { email } = link.contents;
    return {
      before,
      person: { ...before, email, email_verified: true, moved_by: "person", disputed: undefined },
      ends: { reason: "The person's address was changed." },
      alongside: [
        useQuery(visit, link),
        personRecord(visit, "person.changed", before.id, { fields: ["email"] }),
      ],
    };
  });
  // The new session began where and when the old one did, so that its provider can still end it.
  const via = session?.grant.terms.via ?? { provider: "confirm_email" };
  return signIn(visit, person, via, { signedInAt: session?.signedInAt });
}

export function addressEndpoints(config: Config): Endpoint[] {
  return [
    page(config, {
      method: "GET",
      path,
      summary: "Open the link that was mailed to a new address",
      query: z.object({ token: typed }),
      statuses: [200, 303],
      handle(visit) {
        const { token = "" } = visit.query;
        return withLink(visit, token, () => askToConfirm(visit, token));
      },
    }),
    page(config, {
      method: "POST",
      path,
      summary: "Confirm a new address, which ends the person's other tokens",
      body: formOf({ token: typed }),
      statuses: [303, 200],
      needs: ["session"],
      handle(visit) {
        const { token = "" } = visit.body;
        return withLink(visit, token, () => confirm(visit, token));
      },
    }),
  ];
}
