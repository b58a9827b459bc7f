import { html, raw } from "hono/html";
import type { Config } from "../../config/schema.ts";
import type { Markup } from "./icons.ts";

/** What a page with a form is drawn from. */
export interface FormView {
  config: Config;
  csrf: string;
  /** What was typed, and what is wrong with it, by field. */
  values?: Record<string, string | undefined>;
  errors?: Record<string, string | undefined>;
}

interface Field {
  name: string;
  label: string;
  /** Fixed text, never a user's. */
  attributes: string;
  hint?: string;
}

/** Browsers refuse `type="email"` with letters outside ASCII before the @, which are valid. */
export const EMAIL_ATTRIBUTES =
  'inputmode="email" autocomplete="username" autocapitalize="none" spellcheck="false"';
export const EMAIL_FIELD: Field = {
  name: "email",
  label: "E-mail address",
  attributes: `${EMAIL_ATTRIBUTES} required`,
};
export const NAME_FIELD: Field = {
  name: "name",
  label: "Name",
  attributes: 'autocomplete="name" dir="auto"',
};

/** A password is never sent back. */
export function field({ values, errors }: FormView, { name, label, attributes, hint }: Field): Markup {
  const error = errors?.[name];
  const note = error ?? hint;
  return html`<div class="field">
<label for="${name}">${label}</label>
<input id="${name}" name="${name}" value="${name === "password" ? "" : values?.[name]}" ${raw(attributes)}${note && html` aria-describedby="${name}-note"`}${error && html` aria-invalid="true"`}>
${error ? html`<small id="${name}-note" class="wrong" role="alert">${error}</small>` : hint && html`<small id="${name}-note">${hint}</small>`}
</div>`;
}

export function form(
  { config, csrf }: FormView,
  path: string,
  hidden: Record<string, string | undefined>,
  content: Markup,
): Markup {
  const inputs = Object.entries({ ...hidden, csrf }).map(
    ([name, value]) => value && html`<input type="hidden" name="${name}" value="${value}">`,
  );
  return html`<form method="post" action="${config.base_path}${path}">${inputs}${content}</form>`;
}

export function submit(label: string, look = ""): Markup {
  return html`<button class="button ${look}">${label}</button>`;
}
