import { html } from "hono/html";
import { type Onward, pageUrl } from "../../browser/onward.ts";
import {
  EMAIL_ATTRIBUTES,
  EMAIL_FIELD,
  type FormView,
  field,
  form,
  NAME_FIELD,
  submit,
} from "../../browser/pages/form.ts";
import type { Markup } from "../../browser/pages/icons.ts";
import { type Page, quoted } from "../../browser/pages/layout.ts";
import type { Config } from "../../config/schema.ts";
import { SHORTEST_PASSWORD } from "../../people/profile.ts";

export const ERRANDS = {
  sign_up: {
    title: "Create an account",
    lead: "We will mail you a link that verifies your address. You then choose a password.",
  },
  forgot: { title: "Reset your password", lead: "We will mail you a link to choose a new one." },
};

export type Errand = keyof typeof ERRANDS;

function backToSignIn(config: Config, onward: Onward): Markup {
  return html`<p class="aside foot"><a href="${pageUrl(config, "/sign_in", onward)}">Back to sign in</a></p>`;
}

export function askForLinkPage(view: FormView, provider: string, errand: Errand, onward: Onward): Page {
  const fields = html`${field(view, EMAIL_FIELD)}${submit("Send the link")}`;
  return {
    ...ERRANDS[errand],
    body: html`${form(view, `/${provider}/${errand}`, { ...onward }, fields)}${backToSignIn(view.config, onward)}`,
  };
}

/** The same whether or not a mail was sent. */
export function linkSentPage(config: Config, path: string, email: string, onward: Onward): Page {
  return {
    title: "Check your mail",
    badge: "mail",
    lead: html`If ${quoted(email)} has an account here or may get one, a link is on its way. It works once, for 20 minutes.`,
    body: html`<p><small>Nothing came? Look in your spam folder, <a href="${pageUrl(config, path, onward)}">check the address and try again</a>, or ask whoever runs this site for an invitation.</small></p>
${backToSignIn(config, onward)}`,
  };
}

export interface PasswordChoice {
  provider: string;
  token: string;
  isReset: boolean;
  asksName: boolean;
  leadsOn: boolean;
}

export function choosePasswordPage(
  view: FormView,
  { provider, token, isReset, asksName, leadsOn }: PasswordChoice,
): Page {
  const password = {
    name: "password",
    label: isReset ? "New password" : "Password",
    attributes: `type="password" autocomplete="new-password" minlength="${SHORTEST_PASSWORD}" required`,
    hint: `At least ${SHORTEST_PASSWORD} characters. A few unrelated words work well.`,
  };
  // The address is there for password managers to file the password under.
  const fields = html`${field(view, { ...EMAIL_FIELD, attributes: `${EMAIL_ATTRIBUTES} readonly` })}
${asksName && field(view, { ...NAME_FIELD, label: "Name (optional)" })}
${field(view, password)}${submit("Save and sign in")}`;
  return {
    title: isReset ? "Choose a new password" : "Choose a password",
    lead: isReset ? "This signs you out everywhere else." : "This verifies your address and signs you in.",
    leadsOn,
    body: form(view, `/${provider}/link`, { token }, fields),
  };
}
