import { type Call, callerAddress, isWebSocket } from "../base/call.ts";
import type { Clock } from "../base/clock.ts";
import type { Env } from "../base/env.ts";
import type { ClaimPath } from "../config/claims.ts";
import { canonicalHeader, HOP_BY_HOP_HEADERS, isGatewayHeader, METHOD_OVERRIDES } from "../config/headers.ts";
import type { OriginConfig } from "../config/origin.ts";
import type { Config } from "../config/schema.ts";
import { type AssertionFacts, Assertions } from "./assertion.ts";
import { identityHeaders } from "./identity-headers.ts";
import { fetchOrigin } from "./origin-fetch.ts";
import { withheldEverywhere, withholdOwnCookies, withholdTokens } from "./withhold-token.ts";

export interface Destination {
  origin: OriginConfig;
  /** How many leading segments of the path the origin is not sent. */
  stripped: number;
  /** Whether the access cookie is this route's token, and so may go on. */
  sign_in: boolean;
}

/** What the decision found. `verdict` is the refusal that report mode set aside. */
export interface Passage extends AssertionFacts {
  /** The entries of `token_from` whose tokens the origin is not sent. */
  withheld: string[];
}

/** The names that a message's `Connection` header marks as meant for one hop. */
function dropNominated(headers: Headers): void {
  for (const name of headers.get("connection")?.split(",") ?? []) {
    if (/^[ \t]*[\w!#$%&'*+.^`|~-]+[ \t]*$/.test(name)) headers.delete(name.trim());
  }
}

function dropHopByHop(headers: Headers): void {
  dropNominated(headers);
  for (const name of HOP_BY_HOP_HEADERS) headers.delete(name);
}

function withoutSegments(path: string, count: number): string {
  return count === 0
    ? path
    : `/${path
        .split("/")
        .slice(count + 1)
        .join("/")}`;
}

/** Hands a request to its origin as it came, but for the headers that speak for the gateway. */
export class Forwarder {
  readonly #config: Config;
  readonly #env: Env;
  readonly #clock: Clock;
  readonly #assertions: Assertions;
  readonly #mapped: [string, ClaimPath][];
  readonly #dropped: Set<string>;
  readonly #alwaysWithheld: string[];
  readonly #setsCookies: boolean;

  constructor(config: Config, env: Env, clock: Clock) {
    this.#config = config;
    this.#env = env;
    this.#clock = clock;
    this.#assertions = new Assertions(config.issuer, env);
    this.#mapped = Object.entries(config.headers);
    this.#alwaysWithheld = withheldEverywhere(config);
    this.#setsCookies = Object.keys(config.providers).length > 0;
    this.#dropped = new Set([
      ...HOP_BY_HOP_HEADERS,
      "host",
      "expect",
      ...Object.keys(config.headers).map(canonicalHeader),
    ]);
  }

  /** `request` supplies the body. Without it none is sent. */
  async forward(
    request: Request | undefined,
    call: Call,
    { origin, stripped, sign_in }: Destination,
    passage: Passage,
  ): Promise<Response> {
    const headers = this.#callersHeaders(call);
    if (this.#setsCookies) withholdOwnCookies(headers, sign_in);
    withholdTokens(this.#alwaysWithheld, headers, "");
    const { query, protocol } = withholdTokens(passage.withheld, headers, call.query);
    this.#addOwnHeaders(call, headers, passage);
    if (origin.assertion_secret) {
      headers.set(
        "x-gatehouse-assertion",
        await this.#assertions.for(origin, origin.assertion_secret, passage, this.#clock.now()),
      );
    }

    // The path always starts with a slash, so nothing in it can reach the host's part of the URL.
    const base = origin.url ?? new URL(this.#config.issuer).origin;
    const url =
      (base.endsWith("/") ? base.slice(0, -1) : base) + withoutSegments(call.path, stripped) + query;
    const answer = await fetchOrigin(origin, this.#env, { url, method: call.method, headers, request });

    // The body is never read, so a compressed one passes untouched and a WebSocket stays open.
    const response = new Response(answer.body, answer);
    if (response.status !== 101) {
      dropHopByHop(response.headers);
    } else if (protocol && !response.headers.has("sec-websocket-protocol")) {
      response.headers.set("sec-websocket-protocol", protocol);
    }
    return response;
  }

  #callersHeaders(call: Call): Headers {
    const headers = new Headers(call.headers);
    for (const name of call.headers.keys()) {
      const canonical = canonicalHeader(name);
      if (name === "connection") dropNominated(headers);
      if (this.#dropped.has(canonical) || isGatewayHeader(canonical)) headers.delete(name);
      // The router has judged an override only in its usual spelling.
      else if (canonical !== name && METHOD_OVERRIDES.includes(canonical)) headers.delete(name);
      // "no-store" makes the runtime send Cache-Control: no-cache, on which many origins never answer 304.
      if ((name === "if-none-match" || name === "if-modified-since") && !headers.has("cache-control")) {
        headers.set("cache-control", "max-age=0");
      }
    }
    if (isWebSocket(call)) headers.set("upgrade", "websocket");
    return headers;
  }

  #addOwnHeaders(call: Call, headers: Headers, { caller, verdict }: Passage): void {
    if (caller) {
      caller.readyHeaders ??= identityHeaders(caller, this.#mapped);
      for (const [name, value] of caller.readyHeaders) headers.set(name, value);
    }
    if (verdict) headers.set("x-gatehouse-verdict", verdict);
    const address = callerAddress(call);
    if (address) headers.set("x-forwarded-for", address);
    const schemeEnd = call.origin.indexOf("://");
    headers.set("x-forwarded-host", call.origin.slice(schemeEnd + 3));
    headers.set("x-forwarded-proto", call.origin.slice(0, schemeEnd));
    headers.set("x-request-id", call.id);
  }
}
