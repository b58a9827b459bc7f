import * as z from "zod";
import { findApp } from "../apps/apps.ts";
import { log } from "../base/log.ts";
import { redirect, withParameters } from "../browser/onward.ts";
import { render } from "../browser/pages/layout.ts";
import { currentSession, signOut } from "../browser/session.ts";
import { formOf, formView, page, typed, type Visit } from "../browser/visit.ts";
import { type Config, endpointUrl } from "../config/schema.ts";
import type { Endpoint } from "../http/endpoint.ts";
import { profileOf } from "../people/person.ts";
import { keysFor } from "../revocation/rules.ts";
import { readHint } from "./id-token.ts";
import { signedOutPage, signOutPage } from "./logout-pages.ts";

// OpenID Connect RP-Initiated Logout 1.0.

const logoutFields = {
  id_token_hint: typed,
  client_id: typed,
  post_logout_redirect_uri: typed,
  state: typed,
};

type Asked = z.output<z.ZodObject<typeof logoutFields>>;
type WayBack = Omit<Asked, "id_token_hint">;

/** An ID token shows that its app means it, so its session ends with no question asked. */
async function followHint(visit: Visit, asked: Asked): Promise<WayBack> {
  const { config, revocations, enforcer } = visit.services;
  const { client_id, session } = await readHint(visit, asked.id_token_hint);
  const traits = { keys: keysFor({ sid: session?.sid }), issuers: [config.issuer], position: 0 };
  // A repeat must not cost a write.
  if (session && (await revocations.findNow([traits]))) await enforcer.confirmHead();
  else if (session) await signOut(visit, session.sub, session.sid);
  return {
    client_id: asked.client_id ?? client_id,
    post_logout_redirect_uri: asked.post_logout_redirect_uri,
    state: asked.state,
  };
}

/** One of the app's redirect URIs, or another page at the origin of one. */
async function isAppsOwn({ services }: Visit, clientId: string | undefined, url: URL): Promise<boolean> {
  const registered =
    (await findApp(services.db, clientId ?? ""))?.redirect_uris.map((uri) => new URL(uri)) ?? [];
  const isWeb = /^https?:$/.test(url.protocol) && !url.username && !url.password && !url.hash;
  return registered.some(({ href, origin }) => href === url.href || (isWeb && origin === url.origin));
}

async function leave(
  visit: Visit,
  { client_id, post_logout_redirect_uri: target, state }: WayBack,
): Promise<Response> {
  visit.browser.clear("session", "access");
  const url = URL.parse(target ?? "");
  if (url && (await isAppsOwn(visit, client_id, url))) return redirect(withParameters(url.href, { state }));
  if (target)
    log("warn", "logout_not_redirected", {
      request_id: visit.call.id,
      reason: "post_logout_redirect_uri is not the app's",
    });
  return render(visit.services.config, signedOutPage(visit.services.config));
}

export function logoutEndpoints(config: Config): Endpoint[] {
  const shared = { path: "/logout", statuses: [200, 303] };
  return [
    page(config, {
      ...shared,
      method: "GET",
      summary: "Sign out. Without an ID token of the browser's session, the person is asked first",
      query: z.object(logoutFields),
      async handle(visit) {
        const wayBack = await followHint(visit, visit.query);
        const person = (await currentSession(visit))?.person;
        if (!person) return leave(visit, wayBack);
        return render(
          config,
          signOutPage(await formView(visit), person.email ?? profileOf(person).name ?? undefined, wayBack),
        );
      },
    }),
    page(config, {
      ...shared,
      method: "POST",
      summary: "Sign out, from a form on this origin or with an ID token",
      body: formOf(logoutFields),
      takesForeignForms: true,
      async handle(visit) {
        const { call, browser, body } = visit;
        const wayBack = await followHint(visit, body);
        const isMeant =
          call.headers.get("sec-fetch-site") === "same-origin" || (await browser.hasMark("form", body.csrf));
        // Another site's form comes without the session's cookie, which a GET will bring.
        if (!isMeant) return redirect(withParameters(endpointUrl(config, shared.path), wayBack));
        const session = await currentSession(visit);
        if (session) await signOut(visit, session.person.id, session.sid);
        return leave(visit, wayBack);
      },
    }),
  ];
}
