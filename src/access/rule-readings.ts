import type { Call } from "../base/call.ts";
import { Refusal } from "../base/errors.ts";
import { withBigInts } from "../config/claims.ts";
import type { Expression, Variables } from "../config/expression.ts";
import { isParameter, type RoutePattern, segmentsOf } from "../config/route-pattern.ts";
import { methodsOf } from "../proxy/method-overrides.ts";
import type { Identity } from "./identity.ts";
import { decodeAll } from "./path-readings.ts";
import { Respellings } from "./respellings.ts";

type Table = Map<string, string>;

const MOST_REPEATS = 32;
const EMPTY: Table = new Map();
const NOBODY = { sub: "", iss: "", client_id: "", tenant: "", scopes: [], roles: [], claims: {} };

/** The keys of a part of the request that an expression names, or `undefined` where it may read any. */
function keysRead({ reads }: Expression, part: string): string[] | undefined {
  const keys = reads
    .filter(([variable, field = part]) => variable === "request" && field === part)
    .map(([, , key]) => key);
  return keys.every((key) => key !== undefined) ? [...new Set(keys)] : undefined;
}

/** Each way in which an origin might read the parts of a request that one expression looks at. */
export class RuleReadings {
  readonly #uses: Expression["uses"];
  readonly #parameters: [name: string, index: number][];
  readonly #respellings: Respellings;
  readonly #headerNames: string[] | undefined;
  readonly #queryNames: string[] | undefined;
  readonly #namesHead: boolean;

  constructor(expression: Expression, { segments }: RoutePattern) {
    this.#uses = expression.uses;
    this.#parameters = segments.flatMap((name, index) => (isParameter(name) ? [[name.slice(1), index]] : []));
    this.#respellings = new Respellings(expression.pathLiterals);
    this.#headerNames = keysRead(expression, "headers");
    this.#queryNames = keysRead(expression, "query");
    this.#namesHead = expression.strings.includes("HEAD");
  }

  /** `segments` are those of one of the path's readings. The request as it was sent comes first. */
  of(identity: Identity | undefined, call: Call, segments: string[]): Variables[] {
    const spellings = this.#respellings.isEmpty
      ? [segments]
      : this.#respellings.of(`/${segments.join("/")}`).map(segmentsOf);
    if (!this.#uses.request)
      return spellings.map((spelling) => this.#variables(identity, spelling, undefined));

    const { host } = call;
    const headers = this.#headers(call);
    const queries = this.#queries(call);
    const readings: Variables[] = [];
    for (const method of this.#methods(call)) {
      for (const spelling of spellings) {
        const path = this.#uses.path ? `/${spelling.join("/")}` : "";
        for (const query of queries)
          readings.push(this.#variables(identity, spelling, { method, host, path, query, headers }));
      }
    }
    return readings;
  }

  #variables(identity: Identity | undefined, segments: string[], request: Variables["request"]): Variables {
    const params: Table = this.#uses.params ? new Map() : EMPTY;
    if (this.#uses.params) {
      for (const [name, index] of this.#parameters) params.set(name, decodeAll(segments[index] ?? ""));
    }
    const { sub = "", iss, client_id = "", tenant = "", scopes, roles, claims } = identity ?? NOBODY;
    return { sub, iss, client_id, tenant, scopes, roles, claims: withBigInts(claims), params, request };
  }

  /** Origins answer HEAD as they would GET. */
  #methods(call: Call): string[] {
    if (!this.#uses.method) return [call.method];
    return methodsOf(call, call.method).map((method) =>
      method === "HEAD" && !this.#namesHead ? "GET" : method,
    );
  }

  #headers({ headers }: Call): Table {
    if (!this.#uses.headers) return EMPTY;
    if (!this.#headerNames) return new Map(headers);
    const named: Table = new Map();
    for (const name of this.#headerNames) {
      const value = headers.get(name);
      if (value !== null) named.set(name, value);
    }
    return named;
  }

  /** Of a parameter that is repeated, one origin takes the first value, another the last, and a third all. */
  #queries({ query }: Call): Table[] {
    if (!this.#uses.query || query === "") return [EMPTY];
    const pairs = [...new URLSearchParams(query)].filter(
      ([name]) => this.#queryNames?.includes(name) ?? true,
    );
    const lists = [...Map.groupBy(pairs, ([name]) => name).values()];
    const length = Math.max(1, ...lists.map((list) => list.length));
    if (length > MOST_REPEATS)
      throw new Refusal("request_invalid", `The query repeats a parameter more than ${MOST_REPEATS} times.`);
    return Array.from(
      { length },
      (_, turn) => new Map(lists.flatMap((list) => list.slice(Math.min(turn, list.length - 1)).slice(0, 1))),
    );
  }
}
