import { html } from "hono/html";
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
import { linkButton, type Page, quoted } from "../../browser/pages/layout.ts";
import type { PersonItem } from "../../people/description.ts";

export function accountPage(view: FormView, person: PersonItem, news?: string): Page {
  const { config } = view;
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
