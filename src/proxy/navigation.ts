import { type Call, isWebSocket } from "../base/call.ts";
import { withholdTokens } from "./withhold-token.ts";

/**
 * Whether a person is looking at the answer. Browsers say so themselves over https. Failing that, a request for HTML
 * is a person's unless a script library has signed it.
 */
export function isNavigation(call: Call): boolean {
  const { headers } = call;
  if (isWebSocket(call)) return false;
  const mode = headers.get("sec-fetch-mode");
  // The second is a navigation that a service worker has passed on.
  if (mode === "navigate" || (mode === "same-origin" && headers.has("upgrade-insecure-requests")))
    return true;
  // Node's fetch says "cors" whatever it is used for.
  const isNode = headers.get("accept-language") === "*" && !headers.has("sec-fetch-dest");
  if ((mode !== null && !isNode) || headers.has("x-requested-with")) return false;
  return /\btext\/html\b/i.test(headers.get("accept") ?? "");
}

/** Where a browser without a valid token is sent. A redirect would lose a form, so only a plain visit is. */
export function loginAddress(call: Call, loginUrl: string, tokenFrom: string[]): string | undefined {
  if ((call.method !== "GET" && call.method !== "HEAD") || !isNavigation(call)) return undefined;
  const page = loginUrl.replace(/[?#].*/, "");
  if (page === call.path || page === call.origin + call.path) return undefined;
  const { query } = withholdTokens(tokenFrom, new Headers(), call.query);
  const asked = encodeURIComponent((call.origin + call.path + query).toWellFormed());
  return loginUrl.replaceAll("{return}", asked);
}
