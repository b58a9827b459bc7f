import { html } from "hono/html";
import { labelOf, passwordProvider } from "../browser/offer.ts";
import { LONGEST_NEXT, type Onward, pageUrl } from "../browser/onward.ts";
import { EMAIL_FIELD, type FormView, field, form, submit } from "../browser/pages/form.ts";
import { icon, LOGOS, type Markup } from "../browser/pages/icons.ts";
import { alert, type Page, quoted } from "../browser/pages/layout.ts";
import type { Config } from "../config/schema.ts";

export interface SignInView extends FormView {
  onward: Onward;
  appName?: string | undefined;
  problem?: string | undefined;
}

const PASSWORD_FIELD = {
  name: "password",
  label: "Password",
  attributes: 'type="password" autocomplete="current-password" required',
};

/** A redirect brings the fragment of the page that was asked for this far, but no server ever sees it. */
const KEEP_FRAGMENT = `
const whole = (next) => next.includes("#") || (next + location.hash).length > ${LONGEST_NEXT} ? next : next + location.hash;
for (const input of document.getElementsByName("next")) input.value = whole(input.value);
for (const link of document.links) {
  const url = new URL(link.href), next = url.searchParams.get("next");
  if (next) url.searchParams.set("next", whole(next));
  link.href = url;
}`;

/** The gateway's own pages have no use for a fragment, and must not pass one on to an app. */
function leadsToSite({ base_path }: Config, { next }: Onward): boolean {
  return (
    next !== undefined && (!next.startsWith(`${base_path}/`) || next.startsWith(`${base_path}/hand_over?`))
  );
}

function providerButtons(config: Config, onward: Onward): Markup[] {
  return Object.entries(config.providers)
    .filter(([, { type }]) => type !== "password")
    .map(
      ([name, { type }]) =>
        html`<a class="button provider" href="${pageUrl(config, `/${name}`, onward)}">${LOGOS[type] ?? icon("key")}Sign in with ${labelOf(config, name)}</a>`,
    );
}

function passwordForm(view: SignInView, provider: string): Markup {
  const { config, onward } = view;
  const link = (path: string, label: string): Markup =>
    html`<a href="${pageUrl(config, `/${provider}${path}`, onward)}">${label}</a>`;
  const isInvitedOnly = config.providers[provider]?.allow === "invited";
  const password = {
    ...PASSWORD_FIELD,
    attributes: PASSWORD_FIELD.attributes + (view.problem ? " autofocus" : ""),
  };
  const fields = html`${field(view, EMAIL_FIELD)}${field(view, password)}${submit("Sign in")}`;
  return html`${form(view, `/${provider}/callback`, { ...onward }, fields)}${
    config.mail &&
    html`<p class="aside">${link("/forgot", "Forgot your password?")}</p>
<p class="aside foot">${isInvitedOnly ? "Been invited?" : "New here?"} ${link("/sign_up", "Create an account")}</p>`
  }`;
}

export function signInPage(view: SignInView): Page {
  const { config, onward, appName, problem } = view;
  const buttons = providerButtons(config, onward);
  const provider = passwordProvider(config);
  return {
    title: "Sign in",
    lead: appName && html`to continue to ${quoted(appName)}`,
    leadsOn: onward.next !== undefined,
    script: leadsToSite(config, onward) ? KEEP_FRAGMENT : undefined,
    body: html`${alert(problem)}
${buttons.length > 0 && html`<div class="stack">${buttons}</div>`}
${buttons.length > 0 && provider && html`<p class="or">or</p>`}
${provider && passwordForm(view, provider)}`,
  };
}
