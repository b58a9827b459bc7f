import { html } from "hono/html";
import type { App } from "../apps/apps.ts";
import { isOutside } from "../apps/apps.ts";
import type { Destination } from "../apps/redirects.ts";
import { type FormView, field, form, submit } from "../browser/pages/form.ts";
import type { Markup } from "../browser/pages/icons.ts";
import { type Page, quoted } from "../browser/pages/layout.ts";
import { resourcesOf } from "../config/resources.ts";
import type { Config } from "../config/schema.ts";
import { type Person, profileOf, rolesIn } from "../people/person.ts";
import type { Access } from "./person-grant.ts";

const STYLE = [
  ".asks{display:grid;gap:.5rem;padding-inline-start:1.25rem}.asks ::marker{color:var(--accent)}",
  ".caution{color:var(--ink);background:var(--tint)}",
  // A host that is broken over two lines is hard to check, so each value has the whole width.
  "dl{display:block}dt{color:var(--soft);font-weight:400}dd+dt{margin-top:.625rem}",
  "dd{color:var(--ink);font-size:1rem;text-align:start}dd small{display:block}",
  ".choice{display:grid;grid-template-columns:1fr 1fr;gap:.75rem}",
  ".code,#user_code{font:600 1.375rem ui-monospace,monospace;letter-spacing:.12em;text-align:center;text-transform:uppercase}",
].join("");

const USUAL_SENTENCES = new Map([
  ["openid", "Know who you are"],
  ["email", "See your e-mail address"],
  ["profile", "See your name, picture and language"],
  ["offline_access", "Keep its access while you are away"],
]);

/** What a person is asked about. */
export interface Question extends Access {
  app: App;
  person: Person;
  /** Scopes that the app asked for, and that need a role which the person lacks. */
  withheld?: string[];
}

type Hidden = Record<string, string | undefined>;

function sentenceOf({ clients }: Config, scope: string): string {
  const given = clients && Object.hasOwn(clients.scopes, scope) ? clients.scopes[scope] : undefined;
  return given ?? USUAL_SENTENCES.get(scope) ?? `Use the permission “${scope}”`;
}

function asks(config: Config, { app, person, scopes, withheld = [] }: Question): Markup {
  const roles = isOutside(app) ? [] : rolesIn(person, app.client_id);
  const sentences = [
    ...scopes.map((scope) => sentenceOf(config, scope)),
    ...(roles.length > 0 ? [`Act with your roles: ${roles.join(", ")}`] : []),
  ];
  if (sentences.length === 0) sentences.push("Act in your name, with no further permission");
  const lacking = withheld.map((scope) => sentenceOf(config, scope)).join("; ");
  return html`<ul class="asks">${sentences.map((sentence) => html`<li>${sentence}</li>`)}</ul>
${lacking && html`<small>It also asked for this, which your account does not have: ${lacking}</small>`}`;
}

function facts(config: Config, { app, person, audience = [] }: Question, more?: Markup): Markup {
  const resources = resourcesOf(config);
  const targets = audience.map((url) => {
    const name = resources.find((resource) => resource.url === url)?.name;
    return html`<dt>It gets access to</dt><dd>${name ? html`<strong>${name}</strong><small>${url}</small>` : url}</dd>`;
  });
  const publisher = app.source === "metadata_document" && new URL(app.client_id).host;
  return html`<dl>
<dt>You are signed in as</dt><dd><bdi>${person.email ?? profileOf(person).name ?? person.id}</bdi></dd>
${targets}${publisher ? html`<dt>The app is described by</dt><dd>${publisher}</dd>` : ""}${more}
</dl>`;
}

/** Deny comes first, so that it is what the Enter key means. */
const CHOICE = html`<div class="choice">
<button class="button plain" name="decision" value="deny">Deny</button>
<button class="button" name="decision" value="allow">Allow</button>
</div>`;

function cautionFor({ kind, name }: Destination): string {
  if (kind === "site") return `Allow it only if you trust ${name} and have just asked to connect it.`;
  return "Any program on this device could be asking, so allow it only if you have just asked this app to connect.";
}

export function consentPage(
  view: FormView,
  question: Question,
  destination: Destination,
  hidden: Hidden,
): Page {
  const { app } = question;
  const onDevice = destination.kind !== "site" && html`<small>an app on this device</small>`;
  const answerGoes = html`<dt>Your answer goes to</dt><dd><strong>${destination.name}</strong>${onDevice || ""}</dd>`;
  const caution =
    isOutside(app) &&
    html`<p class="note caution">This app chose its own name, and this site has not checked it. ${cautionFor(destination)}</p>`;
  return {
    title: "Allow this app?",
    lead: html`${quoted(app.name)} asks to do this for you:`,
    leadsOn: true,
    style: STYLE,
    body: html`${asks(view.config, question)}${facts(view.config, question, answerGoes)}${caution || ""}${form(view, "/authorize/consent", hidden, CHOICE)}`,
  };
}

export function deviceCodePage(view: FormView): Page {
  const input = field(view, {
    name: "user_code",
    label: "Code",
    attributes: 'autocomplete="off" autocapitalize="characters" spellcheck="false" required autofocus',
  });
  return {
    title: "Connect a device",
    lead: "Type the code that your device shows.",
    style: STYLE,
    body: form(view, "/device", {}, html`${input}${submit("Continue")}`),
  };
}

export function deviceConsentPage(
  view: FormView,
  question: Question,
  user_code: string,
  shown: string,
): Page {
  return {
    title: "Allow this device?",
    lead: html`${quoted(question.app.name)} asks to do this for you:`,
    style: STYLE,
    body: html`${asks(view.config, question)}${facts(view.config, question)}
<div class="note caution stack"><p class="code">${user_code}</p><p>Allow it only if a device of your own shows this code now. If someone sent you the code or a link, it would sign them in as you.</p></div>
${form(view, "/device", { user_code, shown }, CHOICE)}`,
  };
}

export function deviceDonePage(isAllowed: boolean): Page {
  return isAllowed
    ? {
        title: "Your device is connected",
        badge: "done",
        lead: "You can close this window and go back to it.",
      }
    : {
        title: "The device was not allowed",
        lead: "It has no access to your account. You can close this window.",
      };
}
