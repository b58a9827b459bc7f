import * as z from "zod/mini";
import { isOutsideId } from "../apps/apps.ts";
import { isRegistered } from "../apps/redirects.ts";
import { log } from "../base/log.ts";
import { redirect, withParameters } from "../browser/onward.ts";
import { render } from "../browser/pages/layout.ts";
import { currentSession, signOut, signOutBrowser } from "../browser/session.ts";
import { formOf, formView, page, typed, type Visit } from "../browser/visit.ts";
import { type Config, endpointUrl } from "../config/schema.ts";
import type { Endpoint } from "../http/endpoint.ts";
import { tooManyFailures } from "../http/floods.ts";
import type { Need } from "../http/needs.ts";
import { profileOf } from "../people/person.ts";
import { keysFor } from "../revocation/rules.ts";
import { directoryOf } from "./directory.ts";
import { readHint } from "./id-token.ts";
import { signedOutPage, signOutPage } from "./logout-pages.ts";

// OpenID Connect RP-Initiated Logout 1.0.

const logoutFields = {
  id_token_hint: typed,
  client_id: typed,
  post_logout_redirect_uri: typed,
  state: typed,
};

type Asked = z.output<z.ZodMiniObject<typeof logoutFields>>;
type WayBack = Omit<Asked, "id_token_hint">;

/** Others' repeats from the same address must not block a sign-out, so past the limit only ended sessions are refused. */
async function endHinted(visit: Visit, sub: string, sid: string): Promise<void> {
  const { services, floods, call } = visit;
  const traits = { keys: keysFor({ sid }), issuers: [services.config.issuer], position: 0 };
  const screen = async (): Promise<void> => {
    if (await services.revocations.find([traits], call.background)) throw tooManyFailures();
  };
  const risk = { kind: "logout", credential: sid, isFailure: (isNew: boolean) => !isNew, screen };
  await floods.attempt(call, risk, () => signOut(visit, sub, sid));
}

/** An ID token shows that its app means it, so its session ends with no question asked. */
async function followHint(visit: Visit, asked: Asked): Promise<WayBack> {
  const { client_id, session } = await readHint(visit, asked.id_token_hint);
  if (session) await endHinted(visit, session.sub, session.sid);
  return {
    client_id: asked.client_id ?? client_id,
    post_logout_redirect_uri: asked.post_logout_redirect_uri,
    state: asked.state,
  };
}

/** One of the app's redirect URIs, or another page at the origin of one. A stranger's app could make this an open redirect. */
async function isAppsOwn(
  { services, call }: Visit,
  clientId: string | undefined,
  url: URL,
): Promise<boolean> {
  if (!clientId || isOutsideId(clientId)) return false;
  const uris = (await directoryOf(services).lookUp(call, clientId))?.redirect_uris ?? [];
  const registered = uris.map((uri) => new URL(uri));
  const isWeb = /^https?:$/.test(url.protocol) && !url.username && !url.password && !url.hash;
  const hrefs = registered.map(({ href }) => href);
  return isRegistered(hrefs, url.href) || (isWeb && registered.some(({ origin }) => origin === url.origin));
}

async function leave(
  visit: Visit,
  { client_id, post_logout_redirect_uri: target, state }: WayBack,
): Promise<Response> {
  await signOutBrowser(visit);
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
  const shared = { path: "/logout", statuses: [200, 303], needs: ["session", "nothing"] satisfies Need[] };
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
        return leave(visit, wayBack);
      },
    }),
  ];
}
