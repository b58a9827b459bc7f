import { html } from "hono/html";
import { pageUrl } from "../browser/onward.ts";
import { type FormView, form, submit } from "../browser/pages/form.ts";
import { linkButton, type Page, quoted } from "../browser/pages/layout.ts";
import type { Config } from "../config/schema.ts";

export function signOutPage(
  view: FormView,
  who: string | undefined,
  hidden: Record<string, string | undefined>,
): Page {
  return {
    title: "Sign out?",
    lead: html`${who && html`You are signed in as ${quoted(who)}. `}This signs you out of every app that you opened in this browser.`,
    leadsOn: hidden.post_logout_redirect_uri !== undefined,
    body: form(view, "/logout", hidden, submit("Sign out")),
  };
}

export function signedOutPage(config: Config): Page {
  return {
    title: "You are signed out",
    badge: "done",
    lead: "You can close this window.",
    body: linkButton({ label: "Sign in again", href: pageUrl(config, "/sign_in") }, "plain"),
  };
}
