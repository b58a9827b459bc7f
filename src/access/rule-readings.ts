import type { Call } from "../base/call.ts";
import { Refusal } from "../base/errors.ts";
import { withBigInts } from "../config/claims.ts";
import type { Expression, Variables } from "../config/expression.ts";
import { canonicalHeader } from "../config/headers.ts";
import { isParameter, type RoutePattern, segmentsOf } from "../config/route-pattern.ts";
import { methodsOf } from "../proxy/method-overrides.ts";
import type { Identity } from "./identity.ts";
import { decodeAll } from "./path-readings.ts";
import { Respellings } from "./respellings.ts";

type Table = Map<string, string>;

const MOST_REPEATS = 16;
const MOST_READINGS = 1024;
const EMPTY: Table = new Map();
const NOBODY = { sub: "", iss: "", client_id: "", tenant: "", scopes: [], roles: [], claims: {} };

function tooMany(): Refusal {
  return new Refusal("request_invalid", "The request can be read in too many ways for this route's rule.");
}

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
  /** Those that the expression names, by their canonical names. */
  readonly #headerNames: Table;
  readonly #queryNames: string[] | undefined;
  readonly #namesHead: boolean;

  constructor(expression: Expression, { segments }: RoutePattern) {
    this.#uses = expression.uses;
    this.#parameters = segments.flatMap((name, index) => (isParameter(name) ? [[name.slice(1), index]] : []));
    this.#respellings = new Respellings(expression.pathLiterals);
    this.#headerNames = new Map(
      keysRead(expression, "headers")?.map((name) => [canonicalHeader(name), name]),
    );
    this.#queryNames = keysRead(expression, "query");
    this.#namesHead = expression.strings.includes("HEAD");
  }

  /** `paths` are the readings of the path that lead to the route, in segments. The request as it was sent comes first. */
  of(identity: Identity | undefined, call: Call, paths: string[][]): Variables[] {
    const spellings = this.#spellings(paths);
    if (!this.#uses.request)
      return spellings.map((spelling) => this.#variables(identity, spelling, undefined));

    const { host } = call;
    const [methods, queries, headerTables] = [this.#methods(call), this.#queries(call), this.#headers(call)];
    if (spellings.length * methods.length * queries.length * headerTables.length > MOST_READINGS)
      throw tooMany();
    const readings: Variables[] = [];
    for (const spelling of spellings) {
      const path = this.#uses.path ? `/${spelling.join("/")}` : "";
      for (const method of methods) {
        for (const query of queries) {
          for (const headers of headerTables)
            readings.push(this.#variables(identity, spelling, { method, host, path, query, headers }));
        }
      }
    }
    return readings;
  }

  #spellings(paths: string[][]): string[][] {
    if (!this.#uses.path && !this.#uses.params) return paths.slice(0, 1);
    if (this.#respellings.isEmpty) return paths;
    const spellings = new Set(paths.flatMap((segments) => this.#respellings.of(`/${segments.join("/")}`)));
    if (spellings.size > MOST_READINGS) throw tooMany();
    return [...spellings].map(segmentsOf);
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

  /** CGI, PHP and WSGI read `X_Org` as `X-Org`, and may prefer it. */
  #headers({ headers }: Call): Table[] {
    if (!this.#uses.headers) return [EMPTY];
    const sent: Table = new Map(headers);
    const tables = [sent];
    for (const [name, value] of sent) {
      const named = this.#headerNames.get(canonicalHeader(name)) ?? name;
      if (named !== name && tables.push(new Map(sent).set(named, value)) > MOST_REPEATS) throw tooMany();
    }
    return tables;
  }

  /** Of a parameter that is repeated, one origin takes the first value, another the last, and a third all. */
  #queries({ query }: Call): Table[] {
    if (!this.#uses.query || query === "") return [EMPTY];
    const pairs = [...new URLSearchParams(query)].filter(
      ([name]) => this.#queryNames?.includes(name) ?? true,
    );
    const lists = [...Map.groupBy(pairs, ([name]) => name).values()];
    const length = Math.max(1, ...lists.map((list) => list.length));
    if (length > MOST_REPEATS) throw tooMany();
    return Array.from(
      { length },
      (_, turn) => new Map(lists.flatMap((list) => list.slice(Math.min(turn, list.length - 1)).slice(0, 1))),
    );
  }
}
