import { findCredential } from "../access/credential.ts";
import { routeName } from "../access/route.ts";
import { tellApps } from "../backchannel/courier.ts";
import type { Call } from "../base/call.ts";
import { SECOND } from "../base/clock.ts";
import { asRefusal, type Refusal } from "../base/errors.ts";
import { logRefusal } from "../base/problem.ts";
import { sessionOf } from "../browser/allowance.ts";
import { Browser } from "../browser/browser.ts";
import { otherOwnOrigin } from "../browser/hosts.ts";
import { LONGEST_NEXT, pageUrl, redirect } from "../browser/onward.ts";
import { troublePage } from "../browser/pages/trouble.ts";
import { Setback } from "../browser/setback.ts";
import { cookieName } from "../config/cookies.ts";
import type { Config } from "../config/schema.ts";
import { isNavigation } from "../proxy/navigation.ts";
import type { Rebuff } from "../request-path.ts";
import { handOverUrl } from "./hand-over.ts";
import { FLOW_LIFE } from "./providers/pending.ts";
import { cookieToken } from "./renewal.ts";

/** Puts a new access token in the browser's cookie, and answers the call as if it had come with it. */
async function renewed({ services, call }: Rebuff, browser: Browser): Promise<Call | undefined> {
  const session = await sessionOf({ services, call }, browser.cookie("session"));
  if (!session) {
    // Asking the provider again may just have ended it.
    services.enforcer.retryPushes(call.background);
    tellApps(services, call.background);
    return undefined;
  }
  const { token, expiresAt } = await cookieToken(services, call, session, browser.cookie("access"));
  browser.set("access", token, Math.ceil((expiresAt - services.clock.now()) / SECOND) * SECOND);

  const name = cookieName(services.config, "access");
  const headers = new Headers(call.headers);
  const others = (headers.get("cookie") ?? "")
    .split(";")
    .filter((pair) => !pair.trimStart().startsWith(`${name}=`));
  headers.set("cookie", [...others, ` ${name}=${token}`].join(";").trim());
  return { ...call, headers };
}

async function signInUrl(config: Config, browser: Browser, call: Call): Promise<string> {
  const { path, query } = call;
  const next = path + query;
  const origin = otherOwnOrigin(config, call);
  if (!origin) return pageUrl(config, "/sign_in", { next: next.length > LONGEST_NEXT ? path : next });
  // A hand-over's own URL, with this one encoded in it, must fit in `next`.
  return handOverUrl(
    config,
    browser,
    origin + (encodeURIComponent(next).length > LONGEST_NEXT - 400 ? path : next),
  );
}

async function otherAccountUrl(config: Config, browser: Browser, call: Call): Promise<string> {
  const { pathname, search, searchParams } = new URL(await signInUrl(config, browser, call));
  return pageUrl(config, "/sign_in", { next: searchParams.get("next") ?? pathname + search, fresh: "1" });
}

async function sendToSignIn(
  { services: { config }, call, route, refusal }: Rebuff,
  browser: Browser,
): Promise<Response> {
  const href = await signInUrl(config, browser, call);
  if (call.method === "GET" || call.method === "HEAD") {
    logRefusal(refusal, call, routeName(route));
    return redirect(href);
  }
  const setback = new Setback(refusal.code, {
    title: "You are signed out",
    advice: "What you sent was not saved. Sign in in another tab, then go back here and send it again.",
    reason: refusal.facts.reason ?? refusal.message,
    action: { label: "Sign in", href: pageUrl(config, "/sign_in") },
  });
  return troublePage(config, setback, call, routeName(route));
}

async function refused(
  { services: { config }, call, route, refuse }: Rebuff,
  browser: Browser,
  refusal: Refusal,
): Promise<Response> {
  if (refusal.status !== 403 || refusal.code === "cross_site_request" || !isNavigation(call)) {
    return refuse(refusal);
  }
  // A reload then gets a new token, with any role that has been granted meanwhile.
  browser.clear("access");
  browser.set("choose", "1", FLOW_LIFE);
  const setback = new Setback(refusal.code, {
    title: "You do not have access to this page",
    advice: "Ask whoever runs this site for access and then reload, or use another account.",
    reason: refusal.facts.reason ?? refusal.message,
    action: { label: "Sign out", href: `${config.base_path}/logout` },
    alternative: { label: "Use another account", href: await otherAccountUrl(config, browser, call) },
  });
  return troublePage(config, setback, call, routeName(route));
}

/** Renews the browser's cookie, or sends it to sign in. `undefined`: the refusal stands as on any route. */
export async function helpBrowser(rebuff: Rebuff): Promise<Response | undefined> {
  const { services, call, route, refusal, isReporting } = rebuff;
  const { config } = services;
  const source = findCredential(call, route.token_from)?.source;
  if (source !== undefined && source !== `cookie:${cookieName(config, "access")}`) return undefined;
  const browser = new Browser(config, call);
  if (refusal.status !== 401)
    return isReporting ? undefined : browser.finish(await refused(rebuff, browser, refusal));

  let again: Call | undefined;
  try {
    again = await renewed(rebuff, browser);
    if (again) return browser.finish(await rebuff.retry(again));
  } catch (error) {
    if (isReporting && !again) return undefined;
    // A session that is revoked while it is being renewed is like none.
    const failure = asRefusal(error);
    if (failure.code !== "token_revoked") return browser.finish(await refused(rebuff, browser, failure));
  }
  if (isReporting) return undefined;
  browser.clear("session", "access");
  return browser.finish(
    isNavigation(call) ? await sendToSignIn(rebuff, browser) : await rebuff.refuse(refusal),
  );
}
