import { html } from "hono/html";
import { type App, isOutside } from "../apps/apps.ts";
import { destinationOf } from "../apps/redirects.ts";
import { redirect, withParameters } from "../browser/onward.ts";
import { submit } from "../browser/pages/form.ts";
import { render } from "../browser/pages/layout.ts";
import { Setback } from "../browser/setback.ts";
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
 * Anyone can register a site, and would then have the gateway's address lead to it by a faulty request
 * (RFC 9700, section 4.11.2). So such a site is sent no browser until somebody has allowed its app.
 */
export function mayHearUnasked({ clients }: Config, { app, redirect_uri }: Recipient): boolean {
  const isUnknown = isOutside(app) && app.sweep_at !== null && clients?.hosts === undefined;
  return !isUnknown || destinationOf(redirect_uri).kind !== "site";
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
