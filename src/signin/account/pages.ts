import { html } from "hono/html";
import type { AuthorizedApp } from "../../apps/authorized.ts";
import { DAY, HOUR, MINUTE } from "../../base/clock.ts";
import { labelOf, passwordProvider } from "../../browser/offer.ts";
import { pageUrl } from "../../browser/onward.ts";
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
import { linkButton, type Page, quoted } from "../../browser/pages/layout.ts";
import type { OwnItem } from "../../people/description.ts";
import type { BrowserSession } from "./browser-sessions.ts";

export interface Account {
  person: OwnItem;
  /** This browser's. */
  sid: string;
  sessions: BrowserSession[];
  apps: AuthorizedApp[];
  news: string | undefined;
  now: number;
}

/** The page does not know the reader's time zone. */
function ago(time: number, now: number): string {
  const age = now - time;
  if (age < MINUTE) return "just now";
  const [unit, length] = age < HOUR ? ["minute", MINUTE] : age < DAY ? ["hour", HOUR] : ["day", DAY];
  const count = Math.floor(age / length);
  return `${count} ${unit}${count === 1 ? "" : "s"} ago`;
}

/** Its label names what it ends, for those who hear the buttons apart from their rows. */
function endButton(verb: string, what: string): Markup {
  return html`<button class="button plain" aria-label="${verb} ${what}">${verb}</button>`;
}

function sessionList(view: FormView, { sessions, sid: own, now }: Account): Markup {
  const ownFirst = sessions.toSorted((left, right) => Number(right.sid === own) - Number(left.sid === own));
  const items = ownFirst.map(({ sid, device = "A browser", provider, signedInAt, lastActiveAt }) => {
    const type = view.config.providers[provider ?? ""]?.type;
    const way =
      provider && type && ` with ${type === "password" ? "a password" : labelOf(view.config, provider)}`;
    const state = sid === own ? "This browser" : `Active ${ago(lastActiveAt, now)}`;
    return html`<li><div>${quoted(device)}<small>${state}</small><small>Signed in ${ago(signedInAt, now)}${way}</small></div>
${sid !== own && form(view, "/account/end_session", { sid }, endButton("End", `the session in ${device}`))}</li>`;
  });
  return html`<section><h2>Where you are signed in</h2><ul class="items">${items}</ul></section>`;
}

function appList(view: FormView, { apps, now }: Account): Markup {
  const items = apps.map(
    ({ client_id, name, is_outside, host, scopes, since }) =>
      html`<li><div>${quoted(name)}${is_outside && html`<small>An outside app${host && html`, at ${host}`}</small>`}
${scopes.length > 0 && html`<small>May use: ${scopes.join(", ")}</small>`}<small>Let in ${ago(since, now)}</small></div>
${form(view, "/account/end_app", { client_id }, endButton("End", `the access of ${name}`))}</li>`,
  );
  return html`${items.length > 0 && html`<section><h2>Apps with access</h2><ul class="items">${items}</ul></section>`}`;
}

export function accountPage(view: FormView, account: Account): Page {
  const { config } = view;
  const { person, news } = account;
  const provider = config.mail && person.email ? passwordProvider(config) : undefined;
  const ways = [
    ...new Set(person.providers.map(({ name }) => labelOf(config, name))),
    ...(person.has_password ? ["Password"] : []),
  ];
  const roles = [...new Set(person.roles.map(({ role }) => role))];
  const email = { ...EMAIL_FIELD, attributes: `${EMAIL_ATTRIBUTES}${config.mail ? "" : " readonly"}` };
  const erasure = html`<label class="check"><input type="checkbox" name="sure" required>Erase my data and sign me out everywhere. This cannot be undone.</label>${submit("Erase my account", "danger")}`;
  return {
    title: "Your account",
    lead: "You are signed in.",
    body: html`${news && html`<p class="note" role="status">${news}</p>`}
${form(view, "/account", {}, html`${field(view, NAME_FIELD)}${field(view, email)}${submit("Save")}`)}
<dl>
<dt>Signs in with</dt><dd>${ways.join(", ")}</dd>
${roles.length > 0 && html`<dt>Roles</dt><dd>${roles.join(", ")}</dd>`}
<dt>Joined</dt><dd>${person.created_at.slice(0, 10)}</dd>
</dl>
${sessionList(view, account)}
${appList(view, account)}
<div class="stack">
${provider && linkButton({ label: person.has_password ? "Change password" : "Set a password", href: pageUrl(config, `/${provider}/forgot`) }, "plain")}
${form(view, "/logout", {}, submit("Sign out", "plain"))}
</div>
<details><summary>Erase this account</summary>${form(view, "/account/erase", {}, erasure)}</details>`,
  };
}

export function confirmAddressPage(view: FormView, token: string, email: string): Page {
  return {
    title: "Change your address?",
    badge: "mail",
    lead: html`Your account will go by ${quoted(email)} from now on. This signs you out everywhere else.`,
    body: form(view, "/confirm_email", { token }, submit("Change my address")),
  };
}

export const ERASED_PAGE: Page = {
  title: "Your account is erased",
  badge: "done",
  lead: "Your details are gone, and you are signed out everywhere.",
};
