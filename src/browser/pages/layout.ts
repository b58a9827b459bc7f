import { html, raw } from "hono/html";
import { utf8 } from "../../base/bytes.ts";
import type { Config } from "../../config/schema.ts";
import { siteName } from "../offer.ts";
import type { Action } from "../setback.ts";
import { type IconName, icon, type Markup } from "./icons.ts";
import { STYLE } from "./style.ts";

export interface Page {
  title: string;
  badge?: IconName;
  lead?: Markup | string | undefined;
  body?: Markup | undefined;
  /** Its form's answer redirects to an app. Browsers hold the whole chain of redirects to `form-action`. */
  leadsOn?: boolean;
  /** An inline script, and more CSS. Both are fixed text, never a user's. */
  script?: string | undefined;
  style?: string | undefined;
}

/** How a Content Security Policy names the one inline text that it allows. */
async function hashSource(text: string): Promise<string> {
  return `'sha256-${new Uint8Array(await crypto.subtle.digest("SHA-256", utf8(text))).toBase64()}'`;
}

export async function render(
  config: Config,
  page: Page,
  status = 200,
  headers = new Headers(),
): Promise<Response> {
  const { title, badge, lead, body, leadsOn, script } = page;
  const style = STYLE + (page.style ?? "");
  const policy = [
    "default-src 'none'",
    `style-src ${await hashSource(style)}`,
    "img-src data:",
    "base-uri 'none'",
    "frame-ancestors 'none'",
  ];
  if (script) policy.push(`script-src ${await hashSource(script)}`);
  if (!leadsOn) policy.push("form-action 'self'");
  headers.set("content-security-policy", policy.join("; "));
  headers.set("content-type", "text/html; charset=utf-8");
  headers.set("cache-control", "no-store");
  headers.set("x-content-type-options", "nosniff");
  // A page's URL can hold a mailed link's token. "no-referrer" would also blank a form's Origin.
  headers.set("referrer-policy", "strict-origin");
  const document = await html`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="robots" content="noindex">
<link rel="icon" href="data:,">
<title>${title} · ${siteName(config)}</title>
<style>${raw(style)}</style>
</head>
<body>
<header>${icon("gate")}${siteName(config)}</header>
<main>
${badge && html`<div class="badge ${badge}">${icon(badge)}</div>`}
<hgroup><h1>${title}</h1>${lead && html`<p>${lead}</p>`}</hgroup>
${body}
</main>
${script && html`<script>${raw(script)}</script>`}
</body>
</html>`;
  return new Response(String(document), { status, headers });
}

/** Someone's own text, set apart so that its direction cannot rearrange the sentence around it. */
export function quoted(text: string): Markup {
  return html`<strong><bdi>${text}</bdi></strong>`;
}

export function linkButton({ label, href }: Action, look = ""): Markup {
  return html`<a class="button ${look}" href="${href}">${label}</a>`;
}

export function alert(text: string | undefined): Markup {
  return html`${text && html`<p class="note wrong" role="alert">${text}</p>`}`;
}
