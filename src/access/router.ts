import type { Call } from "../base/call.ts";
import { Refusal } from "../base/errors.ts";
import type { Roles } from "../config/roles.ts";
import { coversHost, coversMethod, fitsGlob, isParameter, segmentsOf } from "../config/route-pattern.ts";
import { type CompiledRules, compileRules } from "../config/route-rules.ts";
import { routeWithDefaults } from "../config/routes.ts";
import type { Config } from "../config/schema.ts";
import { ownDocumentPaths } from "../config/well-known.ts";
import { methodsOf } from "../proxy/method-overrides.ts";
import { isPlain, readingsOf, stepsBack } from "./path-readings.ts";
import { compileRoute, type Route, type RouteMatch } from "./route.ts";
import { RouteTree } from "./route-tree.ts";

/** Every route that a request may mean. It must satisfy them all, and goes where the first one says. */
export type RouteMatches = [RouteMatch, ...RouteMatch[]];

const HOST = /^(?:[\w-]+(?:\.[\w-]+)*|\[[\da-f:.]+\])$/;

function hasSameCase({ pattern }: Route, segments: string[]): boolean {
  return pattern.segments.every(
    (literal, index) =>
      literal === segments[index] ||
      literal === "" ||
      isParameter(literal) ||
      fitsGlob(literal, segments[index] ?? ""),
  );
}

function hasSameSlash({ pattern }: Route, segments: string[]): boolean {
  return pattern.isPrefix || pattern.segments.length === segments.length;
}

function hasSameDestination(left: Route, right: Route): boolean {
  const hasOneOrigin = ({ choose }: Route): boolean => choose.every(({ origin }) => !origin);
  if (left === right) return true;
  return (
    left.origin === right.origin && left.stripped === right.stripped && [left, right].every(hasOneOrigin)
  );
}

export class Router {
  readonly #tree: RouteTree;
  readonly #own: Route[];
  readonly #mindsMethods: boolean;
  readonly #mindsHosts: boolean;

  constructor(config: Config, roles: Roles, rules?: CompiledRules) {
    const builtIn = (path: string): Route =>
      compileRoute({ ...routeWithDefaults({ path: "/" }), path }, config, roles);
    const documents = ownDocumentPaths(config);
    this.#own = [`${config.base_path}/*`, ...documents].map(builtIn);
    const configured = config.routes.map((route, index) =>
      compileRoute(route, config, roles, index, rules?.byRoute.get(route)),
    );
    // A route that names one of the gateway's documents takes it over, for its own host and methods.
    const takeovers = configured.filter(({ path }) => documents.includes(path));
    const others = configured.filter((route) => !takeovers.includes(route));
    this.#tree = new RouteTree([...takeovers, ...this.#own, ...others, builtIn("/*")]);
    this.#mindsMethods = configured.some(({ methods }) => methods !== undefined);
    this.#mindsHosts = configured.some(({ host }) => host !== undefined);
  }

  /** Whether the gateway answers this route itself. */
  isOwn(route: Route): boolean {
    return route.index === undefined && this.#own.includes(route);
  }

  /** Throws where the path is one that no route may take. */
  match(call: Call, method = call.method): RouteMatches {
    // An origin could read "user@admin.example.com" as a host that no route here has matched.
    if (this.#mindsHosts && !HOST.test(call.host)) {
      throw new Refusal("request_invalid", "The Host header is not a host name.");
    }
    const plain = isPlain(call.path);
    const readings = plain ? [call.path] : readingsOf(call.path);
    const methods = this.#mindsMethods ? methodsOf(call, method) : [method];
    const found: RouteMatch[] = [];
    for (const reading of readings) this.#addMatches(found, reading, methods, call.host);
    // The default route takes every path, so there is always a first.
    const matches = found as RouteMatches;
    const { route } = matches[0];
    if (this.isOwn(route)) return matches;

    if (!plain && route.stripped > 0) {
      // The origin reads what is left after the prefix as a path of its own.
      const prefix = `/${route.pattern.segments.slice(0, route.stripped).join("/")}`;
      for (const rest of readingsOf(`/${segmentsOf(call.path).slice(route.stripped).join("/")}`)) {
        this.#addMatches(matches, prefix + rest, methods, call.host);
      }
    }
    if (matches.length === 1) return matches;
    if (matches.some((match) => this.isOwn(match.route))) {
      throw new Refusal("not_found", "The path is another spelling of one of the gateway's own.");
    }
    if (readings.some(stepsBack) && !matches.every((match) => hasSameDestination(match.route, route))) {
      throw new Refusal("path_invalid", 'The path leaves its origin\'s part of the API by "..".');
    }
    return matches;
  }

  /** Adds the first exact match, then each earlier route that an origin lax about case or a final slash could mean. */
  #addMatches(matches: RouteMatch[], reading: string, methods: string[], host: string): void {
    const segments = segmentsOf(reading);
    const candidates = this.#tree.candidates(segments);
    for (const method of methods) {
      const start = matches.length;
      let isSlashSettled = false;
      for (const route of candidates) {
        if (!coversMethod(route.methods, method) || !coversHost(route.host, host)) continue;
        const isSameCase = hasSameCase(route, segments);
        const isSameSlash = hasSameSlash(route, segments);
        if (isSameCase && isSameSlash) {
          if (matches.length === start) matches.push({ route, segments });
          else matches.splice(start, 0, { route, segments });
          break;
        }
        // An origin may mind the case of one segment and not of the next, so no match in another case is the last.
        if (isSameSlash || !isSlashSettled) matches.push({ route, segments });
        isSlashSettled ||= isSameCase;
      }
    }
  }
}

export async function loadRouter(config: Config, roles: Roles): Promise<Router> {
  const rules = await compileRules(config);
  // An expression with a mistake is left out of `rules`, and a route must never run without its rule.
  if (rules.problems.length > 0) throw new Error(rules.problems.join("; "));
  return new Router(config, roles, rules);
}
