// What happens to the headers that the caller and the origin wrote. Each message is read in one pass, so a
// rule costs nothing unless its header is there.

import { type Call, isWebSocket } from "../base/call.ts";
import { canonicalHeader, HOP_BY_HOP_HEADERS, isGatewayHeader, METHOD_OVERRIDES } from "../config/headers.ts";
import { REQUEST_ADDRESSES, responseAddressForm } from "./address-headers.ts";
import type { AddressMap } from "./address-map.ts";
import { withholdOwnCookies } from "./withhold-token.ts";

type Rule =
  "pass" | "drop" | "connection" | "upgrade" | "conditional" | "caller" | "address" | "origin" | "cookie";

const NAMED_RULES = new Map<string, Rule>([
  ["connection", "connection"],
  ["upgrade", "upgrade"],
  ["if-none-match", "conditional"],
  ["if-modified-since", "conditional"],
  ["cf-connecting-ip", "caller"],
  ["origin", "origin"],
  ["cookie", "cookie"],
]);

const HOP_BY_HOP = new Set(HOP_BY_HOP_HEADERS);

/** Callers choose the names, so only so many are remembered. */
const MOST_NAMES = 256;
const LONGEST_NAME = 64;

/** What of a route bears on the caller's headers. */
export interface HeaderSettings {
  addresses: AddressMap | undefined;
  /** Whether the gateway sets cookies of its own, and whether the access cookie is this route's token. */
  hasOwnCookies: boolean;
  keepsAccessCookie: boolean;
}

/** The names that a message's `Connection` header marks as meant for one hop. */
function dropNominated(headers: Headers, connection: string): void {
  for (const name of connection.split(",")) {
    if (/^[ \t]*[\w!#$%&'*+.^`|~-]+[ \t]*$/.test(name)) headers.delete(name.trim());
  }
}

function isPlainConnection(value: string): boolean {
  return value === "keep-alive" || value === "Keep-Alive";
}

/** The rules for the caller's headers, on the way to one origin. */
export class RequestRules {
  readonly #dropped: Set<string>;
  readonly #rules = new Map<string, Rule>();

  /** `configured` are the headers that the configuration sets, which a caller may not send in any spelling. */
  constructor(configured: string[]) {
    this.#dropped = new Set([...HOP_BY_HOP_HEADERS, "host", "expect", ...configured.map(canonicalHeader)]);
  }

  /** A copy of the caller's headers without those that speak for the gateway, and with the caller's true address. */
  apply(call: Call, settings: HeaderSettings, isCacheable: boolean): Headers {
    const headers = new Headers(call.headers);
    let noted: [Rule, string][] | undefined;
    call.headers.forEach((value, name) => {
      const rule = this.#rules.get(name) ?? this.#learn(name);
      if (rule === "pass") return;
      if (rule === "drop" || rule === "upgrade" || rule === "connection") headers.delete(name);
      if (rule === "connection" && !isPlainConnection(value)) dropNominated(headers, value);
      if (rule === "drop" || rule === "connection") return;
      noted ??= [];
      noted.push([rule, name]);
    });
    // These set headers, so they come after all that is dropped.
    if (noted) for (const [rule, name] of noted) amend(headers, rule, name, call, settings, isCacheable);
    return headers;
  }

  #learn(name: string): Rule {
    const rule = this.#ruleFor(name);
    if (this.#rules.size >= MOST_NAMES) this.#rules.clear();
    if (name.length <= LONGEST_NAME) this.#rules.set(name, rule);
    return rule;
  }

  #ruleFor(name: string): Rule {
    const canonical = canonicalHeader(name);
    const named = NAMED_RULES.get(name);
    if (named === "connection" || named === "upgrade" || named === "caller") return named;
    if (this.#dropped.has(canonical) || isGatewayHeader(canonical)) return "drop";
    // The router has judged an override only in its usual spelling.
    if (canonical !== name && METHOD_OVERRIDES.includes(canonical)) return "drop";
    return named ?? (REQUEST_ADDRESSES.has(name) ? "address" : "pass");
  }
}

function amend(
  headers: Headers,
  rule: Rule,
  name: string,
  call: Call,
  { addresses, hasOwnCookies, keepsAccessCookie }: HeaderSettings,
  isCacheable: boolean,
): void {
  if (rule === "caller") {
    const address = call.headers.get(name) ?? "";
    headers.set("x-forwarded-for", address);
    headers.set("x-real-ip", address);
  } else if (rule === "upgrade") {
    if (isWebSocket(call)) headers.set(name, "websocket");
  } else if (rule === "conditional") {
    // "no-store" makes the runtime send Cache-Control: no-cache, on which many origins never answer 304.
    if (!isCacheable && !headers.has("cache-control")) headers.set("cache-control", "max-age=0");
  } else if (rule === "cookie") {
    if (hasOwnCookies) withholdOwnCookies(headers, keepsAccessCookie);
  } else if (addresses) {
    const value = headers.get(name);
    if (value === null) return;
    const mapped =
      REQUEST_ADDRESSES.get(name)?.(value, (address) => addresses.toOrigin(address, call)) ??
      addresses.pageOrigin(value, call);
    if (mapped !== value) headers.set(name, mapped);
  }
}

function mapCookies(headers: Headers, addresses: AddressMap, call: Call): void {
  const cookies = headers.getSetCookie();
  const mapped = cookies.map((cookie) => addresses.cookieToPublic(cookie, call));
  if (mapped.every((cookie, index) => cookie === cookies[index])) return;
  headers.delete("set-cookie");
  for (const cookie of mapped) headers.append("set-cookie", cookie);
}

/** The origin's answer for the caller. Its body is never read, so a compressed one passes untouched and a WebSocket stays open. */
export function publicResponse(answer: Response, addresses: AddressMap | undefined, call: Call): Response {
  const response = new Response(answer.body, answer);
  const { headers } = response;
  let setsCookies = false;
  // The runtime walks a list that it has made beforehand, so a header may be changed on the way.
  headers.forEach((value, name) => {
    if (HOP_BY_HOP.has(name)) {
      if (answer.status === 101) return;
      headers.delete(name);
      if (name === "connection" && !isPlainConnection(value)) dropNominated(headers, value);
    } else if (name === "set-cookie") {
      setsCookies = true;
    } else if (addresses) {
      const mapped = responseAddressForm(name, value)?.(value, (address) =>
        addresses.toPublic(address, call),
      );
      if (mapped !== undefined && mapped !== value && headers.has(name)) headers.set(name, mapped);
    }
  });
  if (setsCookies && addresses) mapCookies(headers, addresses, call);
  return response;
}
