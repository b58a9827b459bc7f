import type { Call } from "../base/call.ts";
import type { Clock } from "../base/clock.ts";
import type { Env } from "../base/env.ts";
import { Refusal } from "../base/errors.ts";
import type { OriginConfig } from "../config/origin.ts";
import type { Config } from "../config/schema.ts";
import { type AssertionFacts, Assertions } from "./assertion.ts";
import { type Destination, destinationOf, type ForwardedRoute } from "./destination.ts";
import { publicResponse, RequestRules } from "./header-rules.ts";
import { setIdentity } from "./identity-headers.ts";
import { fetchOrigin } from "./origin-fetch.ts";
import { callOwnOrigin, type OwnOrigin } from "./own-origin.ts";
import { withholdTokens } from "./withhold-token.ts";

/** What the decision found. `verdict` is the refusal that report mode set aside. */
export interface Passage extends AssertionFacts {
  /** The entries of `token_from` whose tokens the origin is not sent. */
  withheld: string[];
  isCacheable: boolean;
  /** Takes the response last, and may give one in its place that pipes the body. */
  watch: ((response: Response) => Response | Promise<Response>) | undefined;
}

function withoutSegments(path: string, count: number): string {
  if (count === 0) return path;
  const kept = path.split("/").slice(count + 1);
  return `/${kept.join("/")}`;
}

function setForwardingHeaders(headers: Headers, { origin, requestId }: Call): void {
  const schemeEnd = origin.indexOf("://");
  headers.set("x-forwarded-host", origin.slice(schemeEnd + 3));
  headers.set("x-forwarded-proto", origin.slice(0, schemeEnd));
  headers.set("x-request-id", requestId);
}

/** Hands a request to its origin as it came, but for the headers that speak for the gateway or hold its address. */
export class Forwarder {
  readonly #config: Config;
  readonly #env: Env;
  readonly #clock: Clock;
  readonly #ownOrigin: OwnOrigin | undefined;
  readonly #assertions: Assertions;
  /** An origin that trusts a header on one route may trust it on all, so no caller sets any of these anywhere. */
  readonly #claimHeaders: string[];
  readonly #rules = new Map<OriginConfig, RequestRules>();
  readonly #prepared = new Map<ForwardedRoute, { destination: Destination; rules: RequestRules }>();

  constructor(config: Config, env: Env, clock: Clock, ownOrigin?: OwnOrigin) {
    this.#config = config;
    this.#env = env;
    this.#clock = clock;
    this.#ownOrigin = ownOrigin;
    this.#assertions = new Assertions(config.issuer, env);
    this.#claimHeaders = [config, ...config.routes].flatMap(({ headers }) => Object.keys(headers ?? {}));
  }

  /** `request` supplies the body. Without it none is sent. It may throw as well as reject. */
  forward(
    request: Request | undefined,
    call: Call,
    route: ForwardedRoute,
    passage: Passage,
  ): Promise<Response> {
    const { origin } = route;
    if (!origin.assertion_secret) return this.#send(request, call, route, passage, undefined);
    const now = this.#clock.now();
    const ready = this.#assertions.ready(origin, passage, now);
    if (ready) return this.#send(request, call, route, passage, ready);
    return this.#assertions
      .sign(origin, origin.assertion_secret, passage, now)
      .then((signed) => this.#send(request, call, route, passage, signed));
  }

  #send(
    request: Request | undefined,
    call: Call,
    route: ForwardedRoute,
    passage: Passage,
    assertion: string | undefined,
  ): Promise<Response> {
    const { destination, rules } = this.#prepared.get(route) ?? this.#prepare(route);
    const { caller, verdict, isCacheable, watch } = passage;
    if (destination.sendsSecrets && call.method === "TRACE")
      throw new Refusal("request_invalid", "TRACE would show the caller what the gateway sends the origin.");

    const headers = rules.apply(call, destination, isCacheable);
    if (destination.alwaysWithheld.length > 0) withholdTokens(destination.alwaysWithheld, headers, "");
    const remainder =
      passage.withheld.length > 0 ? withholdTokens(passage.withheld, headers, call.query) : undefined;
    if (isCacheable) {
      // What is cached is served to everyone, so the origin must not know whom it is answering.
      headers.delete("authorization");
      headers.delete("cookie");
    }
    setIdentity(headers, caller, verdict, route.headers);
    setForwardingHeaders(headers, call);
    for (const [name, value] of destination.fixedHeaders) headers.set(name, value);
    if (assertion) headers.set("x-gatehouse-assertion", assertion);

    // The path always starts with a slash, so nothing in it can reach the host's part of the URL.
    const url =
      (destination.base ?? call.origin) +
      withoutSegments(call.path, route.stripped) +
      (remainder ?? call).query;
    const outgoing = {
      url,
      method: call.method,
      headers,
      request,
      isCacheable,
      mayBePiped: watch !== undefined,
    };
    const receive = (answer: Response): Response | Promise<Response> => {
      const response = publicResponse(answer, destination.addresses, call);
      if (remainder?.protocol && response.status === 101 && !response.headers.has("sec-websocket-protocol"))
        response.headers.set("sec-websocket-protocol", remainder.protocol);
      return watch ? watch(response) : response;
    };
    return destination.base === undefined
      ? callOwnOrigin(this.#ownOrigin, this.#env, outgoing, call, caller).then(receive)
      : fetchOrigin(route.origin, this.#env, outgoing, receive);
  }

  #prepare(route: ForwardedRoute): { destination: Destination; rules: RequestRules } {
    const { origin } = route;
    const rules =
      this.#rules.get(origin) ?? new RequestRules([...this.#claimHeaders, ...Object.keys(origin.headers)]);
    const prepared = { destination: destinationOf(route, this.#config, this.#env), rules };
    this.#rules.set(origin, rules);
    this.#prepared.set(route, prepared);
    return prepared;
  }
}
