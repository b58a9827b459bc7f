import { parse as parseCookies } from "hono/utils/cookie";
import { type Call, isWebSocket } from "../base/call.ts";
import { Refusal } from "../base/errors.ts";
import { listsOrigin } from "../config/origin.ts";
import type { Config } from "../config/schema.ts";
import { methodsOf } from "../proxy/method-overrides.ts";
import { offeredProtocols, placeOf, tokenInHeader, tokenInProtocol } from "../proxy/token-places.ts";
import type { Route } from "./route.ts";

/** A token, and where in the request it was. */
export interface Credential {
  token: string;
  /** The entry of `token_from` that found it. */
  source: string;
  /** Whether it came as `Authorization: DPoP`. */
  isDpop: boolean;
  /** Whether a browser would have sent it unasked, as it does a cookie or a password that it remembers. */
  isAmbient: boolean;
}

const SAFE_METHODS = ["GET", "HEAD", "OPTIONS"];

function tokenInCookies(header: string, name: string): string | undefined {
  const whole = parseCookies(header, name)[name];
  if (whole || !header.includes(`${name}.0=`)) return whole;
  const cookies = parseCookies(header);
  let token = "";
  for (let index = 0; cookies[`${name}.${index}`]; index++) token += cookies[`${name}.${index}`];
  return token;
}

function readSource(call: Call, source: string): Credential | undefined {
  const place = placeOf(source);
  if (place.kind === "header" || place.kind === "basic") {
    const found = tokenInHeader(call.headers, place);
    return found && { token: found.token, source, isDpop: found.isDpop, isAmbient: place.kind === "basic" };
  }
  const { kind, name } = place;
  let token: string | null | undefined;
  if (kind === "cookie") token = tokenInCookies(call.headers.get("cookie") ?? "", name);
  else if (kind === "query") token = new URLSearchParams(call.query).get(name);
  else if (isWebSocket(call)) token = offeredProtocols(call.headers).map(tokenInProtocol).find(Boolean);
  return token ? { token, source, isDpop: false, isAmbient: kind === "cookie" } : undefined;
}

/** The token in the first of `sources` that holds one. */
export function findCredential(call: Call, sources: string[]): Credential | undefined {
  for (const source of sources) {
    const credential = readSource(call, source);
    if (credential) return credential;
  }
  return undefined;
}

/** A browser sends cookies whichever site asks it to, so a cookie says nothing of what its owner meant. */
export function checkSameSite(call: Call, config: Config, route?: Route): void {
  if (methodsOf(call, call.method).every((method) => SAFE_METHODS.includes(method)) && !isWebSocket(call))
    return;
  const origin = call.headers.get("origin");
  const site = call.headers.get("sec-fetch-site");
  if (site === "same-origin" || (origin === null && (site === null || site === "none"))) return;
  const own = [call.origin, new URL(config.issuer).origin];
  const { cors } = route ?? config;
  if (origin !== null && (own.includes(origin) || (cors?.credentials && listsOrigin(cors, origin)))) return;
  const expected = [...new Set([...own, ...(cors?.credentials ? cors.origins : [])])];
  throw new Refusal(
    "cross_site_request",
    "A token that a browser sends unasked does not authorise this request from another origin.",
    { mismatch: { name: "Origin", expected, found: origin ?? site } },
  );
}
