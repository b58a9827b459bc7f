import { html } from "hono/html";
import { type App, isOutside } from "../apps/apps.ts";
import { consentsOf } from "../apps/consents.ts";
import { destinationOf } from "../apps/redirects.ts";
import { redirect, withParameters } from "../browser/onward.ts";
import { submit } from "../browser/pages/form.ts";
import { render } from "../browser/pages/layout.ts";
import { currentSession } from "../browser/session.ts";
import { Setback } from "../browser/setback.ts";
import type { Visit } from "../browser/visit.ts";
import type { Config } from "../config/schema.ts";
import { type Asked, postsAnswer } from "./authorization-request.ts";

/** An app, and the redirect URI of its own that a request names. */
export interface Recipient {
  app: App;
  redirect_uri: string;
}

/** For a request that has nowhere safe to send the browser (RFC 6749, section 4.1.2.1). */
export function cannotAnswer(reason: string): Setback {
  return new Setback("request_invalid", {
    title: "This app cannot sign you in",
    advice: `Go back to the app and try again. If it goes on, tell whoever runs it that ${reason}.`,
    reason,
  });
}

/**
 * A faulty request would make the gateway's address lead to any place that a stranger registers (RFC 9700, section
 * 4.11.2), and tell that place who is signed in. Another person's consent vouches for nothing: it may be the stranger's.
 */
export async function mayHearUnasked(visit: Visit, { app, redirect_uri }: Recipient): Promise<boolean> {
  const { config, db } = visit.services;
  const { kind, name } = destinationOf(redirect_uri);
  if (!isOutside(app) || kind === "loopback" || (kind === "site" && config.clients?.hosts)) return true;
  const session = await currentSession(visit);
  const consents = session ? await consentsOf(db, session.person.id, app.client_id) : [];
  return consents.some(({ destination }) => destination === name);
}

/** Sends the browser back to the app, in the way that the app asked for. */
export async function answerApp(
  config: Config,
  { redirect_uri }: Recipient,
  asked: Asked,
  outcome: Record<string, string>,
): Promise<Response> {
  const parameters = { ...outcome, state: asked.state, iss: config.issuer };
  if (!postsAnswer(asked, redirect_uri)) return redirect(withParameters(redirect_uri, parameters));
  const inputs = Object.entries(parameters).map(
    ([name, value]) => value && html`<input type="hidden" name="${name}" value="${value}">`,
  );
  return render(config, {
    title: "Going back to the app",
    leadsOn: true,
    script: "document.forms[0].submit()",
    body: html`<form method="post" action="${redirect_uri}">${inputs}${submit("Continue")}</form>`,
  });
}
