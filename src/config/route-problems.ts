import type { Problems } from "./problems.ts";
import { Roles } from "./roles.ts";
import {
  coversHost,
  coversMethod,
  coversPattern,
  literalPrefix,
  parameterNamedBy,
  parsePattern,
} from "./route-pattern.ts";
import type { RouteConfig } from "./routes.ts";
import type { Config } from "./schema.ts";
import { wellKnownPaths } from "./schema.ts";
import { suggest } from "./validate.ts";

function* routeProblems(route: RouteConfig, issuers: string[], roles: Roles, config: Config): Problems {
  const pattern = parsePattern(route.path);
  if (coversPattern(parsePattern(`${config.base_path}/*`), pattern)) {
    yield "path: lies under base_path, and nothing there reaches the origin";
  }
  if (Object.values(wellKnownPaths(config)).flat().includes(route.path)) {
    yield "path: is answered by the gateway itself, and never reaches the origin";
  }
  for (const [index, name] of route.issuers?.entries() ?? []) {
    if (!issuers.includes(name)) yield `issuers[${index}]: unknown issuer; ${suggest(name, issuers)}`;
  }
  for (const [index, reference] of route.roles.entries()) {
    const problem = roles.problemWith(reference);
    if (problem) yield `roles[${index}]: ${problem}`;
  }
  for (const [claim, values] of Object.entries(route.claims)) {
    for (const name of values.map(parameterNamedBy)) {
      if (name && !pattern.segments.includes(`:${name}`)) yield `claims.${claim}: the path has no ":${name}"`;
    }
  }
  const prefix = `/${literalPrefix(pattern).join("/")}/`;
  if (typeof route.strip_prefix === "string" && !prefix.startsWith(`${route.strip_prefix}/`)) {
    yield "strip_prefix: must be the first literal segments of the route's path";
  }
  if (route.auth !== "none") return;
  const demands = {
    issuers: route.issuers !== undefined,
    scopes: route.scopes.length > 0,
    roles: route.roles.length > 0,
    claims: Object.keys(route.claims).length > 0,
    one_time: route.one_time,
    proof: route.proof === "required",
    revocation: route.revocation === "strict",
  };
  for (const [key, isSet] of Object.entries(demands)) {
    if (isSet) yield `${key}: would guard nothing, since auth = "none" looks at no token`;
  }
}

function* hiddenRoutes(routes: RouteConfig[]): Problems {
  const parsed = routes.map((route, index) => ({ ...route, index, pattern: parsePattern(route.path) }));
  for (const { index, pattern, host, methods } of parsed) {
    const wider = parsed.filter(
      (other) => other.index < index && coversPattern(other.pattern, pattern) && coversHost(other.host, host),
    );
    const hiders = (methods ?? ["any"]).map((method) =>
      wider.find((other) => coversMethod(other.methods, method)),
    );
    if (hiders.includes(undefined)) continue;
    const names = new Set(hiders.map((other) => `routes[${other?.index}] (${other?.path})`));
    yield `routes[${index}]: is never reached, since ${[...names].join(" and ")} would match first; move it up`;
  }
}

export function* routesProblems(config: Config): Problems {
  const { routes, trust } = config;
  const roles = new Roles(config.roles);
  const issuers = ["self", ...trust.map(({ name }) => name)];
  for (const [index, route] of routes.entries()) {
    for (const problem of routeProblems(route, issuers, roles, config)) yield `routes[${index}].${problem}`;
  }
  yield* hiddenRoutes(routes);
}
