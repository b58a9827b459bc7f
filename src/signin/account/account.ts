import * as z from "zod/mini";
import { endAuthorizedApp, listAuthorizedApps } from "../../apps/authorized.ts";
import { pageUrl, redirect, withParameters } from "../../browser/onward.ts";
import type { FormView } from "../../browser/pages/form.ts";
import { render } from "../../browser/pages/layout.ts";
import { currentSession, personRecord, signOut } from "../../browser/session.ts";
import { fieldErrors, formOf, formView, page, typed, type Visit } from "../../browser/visit.ts";
import type { Config } from "../../config/schema.ts";
import type { Endpoint } from "../../http/endpoint.ts";
import { describeSelf } from "../../people/description.ts";
import { profileOf } from "../../people/person.ts";
import { emailField, nameField } from "../../people/profile.ts";
import type { Session } from "../../people/sessions.ts";
import { addressEndpoints } from "./address.ts";
import { browserSessions } from "./browser-sessions.ts";
import { accountPage, ERASED_PAGE } from "./pages.ts";
import { correct, eraseSelf } from "./personal-details.ts";

const details = z.object({ name: z.nullable(nameField), email: z.optional(emailField) });

const ENDED = new Map([
  ["session", "That browser is signed out."],
  ["app", "That app's access has ended."],
]);

async function showAccount(
  visit: Visit,
  { person, sid }: Pick<Session, "person" | "sid">,
  news?: string,
  shown?: Pick<FormView, "values" | "errors">,
): Promise<Response> {
  const [item, sessions, apps] = await Promise.all([
    describeSelf(visit, person),
    browserSessions(visit, person.id),
    listAuthorizedApps(visit.services, person.id),
  ]);
  const view = {
    ...(await formView(visit)),
    values: { name: item.name ?? "", email: item.email ?? "" },
    ...shown,
  };
  const account = { person: item, sid, sessions, apps, news, now: visit.services.clock.now() };
  return render(view.config, accountPage(view, account), shown ? 400 : 200);
}

/** Lets `handle` answer someone who is signed in, and sends anyone else to sign in. */
function signedIn<QueryValues, Body>(
  handle: (visit: Visit<QueryValues, Body>, session: Session) => Promise<Response>,
): (visit: Visit<QueryValues, Body>) => Promise<Response> {
  return async (visit) => {
    const session = await currentSession(visit);
    return session ? handle(visit, session) : redirect(pageUrl(visit.services.config, "/sign_in"));
  };
}

/** What is not on the person's own list is taken to have ended already, so a form that is sent twice does no harm. */
function endingEndpoints(config: Config): Endpoint[] {
  const done = (ended: string): Response => redirect(withParameters(pageUrl(config, "/account"), { ended }));
  return [
    page(config, {
      method: "POST",
      path: "/account/end_session",
      summary: "End one of the signed-in person's sessions",
      needs: ["session"],
      body: formOf({ sid: z.string() }),
      statuses: [303],
      handle: signedIn(async (visit, { person }) => {
        const { sid } = visit.body;
        const isLive = (await browserSessions(visit, person.id)).some((session) => session.sid === sid);
        await (isLive ? signOut(visit, person.id, sid) : visit.services.enforcer.confirmHead());
        return done("session");
      }),
    }),
    page(config, {
      method: "POST",
      path: "/account/end_app",
      summary: "End an app's access for the signed-in person",
      needs: ["session"],
      body: formOf({ client_id: z.string() }),
      statuses: [303],
      handle: signedIn(async (visit, { person }) => {
        const { services, body } = visit;
        const { client_id } = body;
        const isLive = (await listAuthorizedApps(services, person.id)).some(
          (app) => app.client_id === client_id,
        );
        const record = personRecord(visit, "person.app_ended", person.id, { client_id });
        await (isLive
          ? endAuthorizedApp(services, person.id, client_id, record)
          : services.enforcer.confirmHead());
        return done("app");
      }),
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
      needs: ["session"],
      query: z.object({ ended: typed }),
      handle: signedIn((visit, session) => showAccount(visit, session, ENDED.get(visit.query.ended ?? ""))),
    }),
    page(config, {
      method: "POST",
      path: "/account",
      summary: "Correct the signed-in person's name or address",
      body: formOf({ name: typed, email: typed }),
      needs: ["session"],
      handle: signedIn(async (visit, session) => {
        const known = session.person;
        const checked = details.safeParse({ ...visit.body, name: visit.body.name?.trim() || null });
        if (checked.error)
          return showAccount(visit, session, undefined, {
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
        return showAccount(visit, { ...session, person }, news ?? "Saved.");
      }),
    }),
    page(config, {
      method: "POST",
      path: "/account/erase",
      summary: "Erase the signed-in person",
      body: formOf({ sure: z.string() }),
      needs: ["session"],
      handle: signedIn(async (visit, { person }) => {
        await eraseSelf(visit, person);
        visit.browser.clear("session", "access");
        return render(config, ERASED_PAGE);
      }),
    }),
    ...endingEndpoints(config),
    ...(config.mail ? addressEndpoints(config) : []),
  ];
}
