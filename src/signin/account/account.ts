import * as z from "zod";
import { MINUTE } from "../../base/clock.ts";
import { pageUrl, redirect } from "../../browser/onward.ts";
import type { FormView } from "../../browser/pages/form.ts";
import { render } from "../../browser/pages/layout.ts";
import { currentSession, personRecord, signIn } from "../../browser/session.ts";
import { startAgain } from "../../browser/setback.ts";
import { fieldErrors, formOf, formView, page, typed, type Visit } from "../../browser/visit.ts";
import type { Config } from "../../config/schema.ts";
import type { Endpoint } from "../../http/endpoint.ts";
import { changePerson } from "../../people/changes.ts";
import { describePerson } from "../../people/description.ts";
import { type Person, profileOf } from "../../people/person.ts";
import { emailField, nameField } from "../../people/profile.ts";
import { findPersonByEmail } from "../../people/table.ts";
import { type Ticket, useQuery } from "../../people/tickets.ts";
import { deadLink, findLink, type LinkContents } from "../mailed-links.ts";
import { accountPage, confirmAddressPage, ERASED_PAGE } from "./pages.ts";
import { correct, eraseSelf } from "./personal-details.ts";

/** The address is the key to the account, so a stolen cookie or token is not enough to change it. */
const RECENT_SIGN_IN = 20 * MINUTE;

const details = z.object({ name: nameField.nullable(), email: emailField.optional() });

async function showAccount(
  visit: Visit,
  person: Person,
  news?: string,
  shown?: Pick<FormView, "values" | "errors">,
): Promise<Response> {
  const item = await describePerson(visit, person);
  const view = {
    ...(await formView(visit)),
    values: { name: item.name ?? "", email: item.email ?? "" },
    ...shown,
  };
  return render(view.config, accountPage(view, item, news), shown ? 400 : 200);
}

/** Lets `handle` answer someone who is signed in, and sends anyone else to sign in. */
function signedIn<Body>(
  handle: (visit: Visit<unknown, Body>, person: Person) => Promise<Response>,
): (visit: Visit<unknown, Body>) => Promise<Response> {
  return async (visit) => {
    const session = await currentSession(visit);
    return session ? handle(visit, session.person) : redirect(pageUrl(visit.services.config, "/sign_in"));
  };
}

async function openAddressLink(visit: Visit, token: string): Promise<Ticket<LinkContents>> {
  const link = await findLink(visit, token, ["new_address"]);
  if (link && !(await findPersonByEmail(visit, link.contents.email))) return link;
  throw deadLink({ label: "Go to your account", href: pageUrl(visit.services.config, "/account") });
}

async function recentlySignedIn(visit: Visit): Promise<Person | undefined> {
  const session = await currentSession(visit);
  return session && visit.services.clock.now() - session.signedInAt < RECENT_SIGN_IN
    ? session.person
    : undefined;
}

function addressEndpoints(config: Config): Endpoint[] {
  const path = "/confirm_email";
  return [
    page(config, {
      method: "GET",
      path,
      summary: "Open the link that was mailed to a new address",
      query: z.object({ token: typed }),
      async handle(visit) {
        const { token = "" } = visit.query;
        const { row, contents } = await openAddressLink(visit, token);
        if ((await recentlySignedIn(visit))?.id === row.sub) {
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
      async handle(visit) {
        const { person } = await changePerson(visit, async () => {
          const before = await recentlySignedIn(visit);
          const link = await openAddressLink(visit, visit.body.token ?? "");
          if (before?.id !== link.row.sub) throw startAgain("the link's person has not signed in lately");
          return {
            before,
            person: { ...before, email: link.contents.email, email_verified: true },
            ends: { reason: "The person's address was changed." },
            alongside: [
              useQuery(visit, link),
              personRecord(visit, "person.changed", before.id, { fields: ["email"] }),
            ],
          };
        });
        return signIn(visit, person, "confirm_email");
      },
    }),
  ];
}

/** A person's own data as pages, for sites whose scripts never see a token. */
export function accountEndpoints(config: Config): Endpoint[] {
  return [
    page(config, {
      method: "GET",
      path: "/account",
      summary: "Show the signed-in person their account",
      handle: signedIn(showAccount),
    }),
    page(config, {
      method: "POST",
      path: "/account",
      summary: "Correct the signed-in person's name or address",
      body: formOf({ name: typed, email: typed }),
      handle: signedIn(async (visit, known) => {
        const checked = details.safeParse({ ...visit.body, name: visit.body.name?.trim() || null });
        if (checked.error)
          return showAccount(visit, known, undefined, {
            values: visit.body,
            errors: fieldErrors(checked.error),
          });
        const { name, email } = checked.data;
        const { person, pending_email } = await correct(
          visit,
          known,
          name === profileOf(known).name ? { email } : { name, email },
        );
        const news =
          pending_email &&
          `If ${pending_email} is free, a link is on its way there. Open it to change your address.`;
        return showAccount(visit, person, news ?? "Saved.");
      }),
    }),
    page(config, {
      method: "POST",
      path: "/account/erase",
      summary: "Erase the signed-in person",
      body: formOf({ sure: z.string() }),
      handle: signedIn(async (visit, person) => {
        await eraseSelf(visit, person);
        visit.browser.clear("session", "access");
        return render(config, ERASED_PAGE);
      }),
    }),
    ...(config.mail ? addressEndpoints(config) : []),
  ];
}
