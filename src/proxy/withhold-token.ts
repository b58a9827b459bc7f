import { ownCookieNamed } from "../config/cookies.ts";
import type { Config } from "../config/schema.ts";
import {
  type HeaderPlace,
  isPartOfCookie,
  offeredProtocols,
  placeOf,
  tokenInHeader,
  tokenInProtocol,
} from "./token-places.ts";

export interface Remainder {
  query: string;
  /** The subprotocol to agree to where the origin names none: a browser that offered some insists on one. */
  protocol: string | undefined;
}

/** Names that clients offer beside a token only so that the server has one to choose. */
const MARKER_PROTOCOLS = /^(bearer|access_token)$/i;

/** The query without the parameters of some names. The other bytes stay as they are. */
export function withoutParameters(query: string, isRemoved: (name: string) => boolean): string {
  const holdsOne = (pairs: string): boolean => [...new URLSearchParams(pairs).keys()].some(isRemoved);
  if (!holdsOne(query)) return query;
  const kept = query
    .slice(1)
    .split("&")
    .filter((pair) => !holdsOne(`?${pair}`));
  return kept.length > 0 ? `?${kept.join("&")}` : "";
}

function setOrDelete(headers: Headers, name: string, value: string): void {
  if (value) headers.set(name, value);
  else headers.delete(name);
}

function removeHeader(headers: Headers, place: HeaderPlace): void {
  const found = tokenInHeader(headers, place);
  if (found) headers.delete(place.name);
  if (found?.isDpop) headers.delete("dpop");
}

function removeCookies(headers: Headers, isRemoved: (name: string) => boolean): void {
  const pairs = headers.get("cookie")?.split(";") ?? [];
  const kept = pairs.filter((pair) => !isRemoved(pair.split("=", 1)[0]?.trim() ?? ""));
  if (kept.length < pairs.length) setOrDelete(headers, "cookie", kept.join(";").trim());
}

/** A browser sends these to every path, and with the session's an origin could enter any app as its visitor. */
export function withholdOwnCookies(headers: Headers, keepsAccess: boolean): void {
  if (!headers.get("cookie")?.includes("gatehouse_")) return;
  removeCookies(headers, (name) => {
    const cookie = ownCookieNamed(name);
    return cookie !== undefined && !(keepsAccess && cookie === "access");
  });
}

function removeSubprotocol(headers: Headers): string | undefined {
  const offered = offeredProtocols(headers);
  if (!offered.some(tokenInProtocol)) return undefined;
  const kept = offered.filter((protocol) => !tokenInProtocol(protocol) && !MARKER_PROTOCOLS.test(protocol));
  setOrDelete(headers, "sec-websocket-protocol", kept.join(", "));
  return (
    offered.find((protocol) => MARKER_PROTOCOLS.test(protocol)) ??
    (kept.length === 0 ? offered[0] : undefined)
  );
}

/** Clients send a header or a cookie to every route, also to those that look for their token elsewhere. */
export function withheldEverywhere({ forward_token, token_from, routes }: Config): string[] {
  if (forward_token) return [];
  const sources = new Set([...token_from, ...routes.flatMap((route) => route.token_from ?? [])]);
  return [...sources].filter((source) => /^(header:|cookie:|basic$)/.test(source));
}

/** Empties each of `sources`, and not only the one that was used: a token in another has not been checked. */
export function withholdTokens(sources: string[], headers: Headers, query: string): Remainder {
  const remainder: Remainder = { query, protocol: undefined };
  for (const source of sources) {
    const place = placeOf(source);
    const { name } = place;
    if (place.kind === "header" || place.kind === "basic") removeHeader(headers, place);
    else if (place.kind === "cookie") removeCookies(headers, (cookie) => isPartOfCookie(cookie, name));
    else if (place.kind === "query")
      remainder.query = withoutParameters(remainder.query, (key) => key === name);
    else remainder.protocol ??= removeSubprotocol(headers);
  }
  return remainder;
}
