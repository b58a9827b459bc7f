import { html } from "hono/html";
import type { Call } from "../../base/call.ts";
import type { Refusal } from "../../base/errors.ts";
import { logRefusal, refusalHeaders } from "../../base/problem.ts";
import type { Config } from "../../config/schema.ts";
import { type Onward, pageUrl } from "../onward.ts";
import { Setback } from "../setback.ts";
import { linkButton, render } from "./layout.ts";

function wordingOf(refusal: Refusal): [title: string, advice: string] {
  if (refusal instanceof Setback) return [refusal.title, refusal.message];
  if (refusal.code === "rate_limited") return ["Too many attempts", refusal.message];
  if (refusal.code === "cross_site_request") {
    return [
      "That form cannot be accepted",
      "It came from another site, or this browser has lost its cookie. Allow cookies here, then start again.",
    ];
  }
  if (refusal.isOutage) {
    return [
      "Something went wrong on our side",
      "Try again in a moment. If it goes on, give the reference below to whoever runs this site.",
    ];
  }
  return ["That did not work", `Go back and try again. The reason was: ${refusal.message}`];
}

/** Logs a refusal, and tells the person what to do next. */
export function troublePage(
  config: Config,
  refusal: Refusal,
  call: Call,
  route: string,
  onward?: Onward,
): Promise<Response> {
  logRefusal(refusal, call, route);
  const [title, lead] = wordingOf(refusal);
  const action = (refusal instanceof Setback && refusal.action) || {
    label: "Back to sign in",
    href: pageUrl(config, "/sign_in", onward),
  };
  const alternative = refusal instanceof Setback && refusal.alternative;
  const body = html`<div class="stack">${linkButton(action)}${alternative && linkButton(alternative, "plain")}</div><p class="aside foot">Reference<br>${call.requestId}</p>`;
  return render(config, { title, badge: "trouble", lead, body }, refusal.status, refusalHeaders(refusal));
}
