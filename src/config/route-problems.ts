import type { Problems } from "./problems.ts";
import { resourceAddress } from "./resources.ts";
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
import { type Config, ownAudience } from "./schema.ts";
import { suggest } from "./validate.ts";
import { isSecureUrl } from "./values.ts";
import { ownDocumentPaths } from "./well-known.ts";

function* resourceProblems(route: RouteConfig, issuers: string[], config: Config): Problems {
  const { resource, host, sign_in } = route;
  if (!resource) return;
  if (host?.startsWith("*.")) yield "resource: needs one URL, so the route's host must not be a wildcard";
  else if (ownAudience(config).includes(resourceAddress(route, config).url)) {
    yield "resource: its URL is also the gateway's own audience, so any own token would open it; set another audience";
  }
  if (sign_in) yield "resource: does not go with sign_in, whose cookie is for no resource";
  for (const [index, server] of (resource === true ? [] : (resource.authorization_servers ?? [])).entries()) {
    if (issuers.includes(server) || isSecureUrl(server)) continue;
    yield `resource.authorization_servers[${index}]: must be an issuer's https URL or its name; ${suggest(server, issuers)}`;
  }
}

function* routeProblems(route: RouteConfig, issuers: string[], roles: Roles, config: Config): Problems {
  const pattern = parsePattern(route.path);
  if (coversPattern(parsePattern(`${config.base_path}/*`), pattern)) {
    yield "path: lies under base_path, and nothing there reaches the origin";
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
  yield* resourceProblems(route, issuers, config);
  for (const [index, { origin, rate_limit }] of route.choose.entries()) {
    if (!origin && !rate_limit && index === route.choose.length - 1)
      yield `choose[${index}]: needs an origin or a rate_limit`;
  }
  if (route.auth !== "none") return;
  const demands = {
    issuers: route.issuers !== undefined,
    scopes: route.scopes.length > 0,
    any_scope: route.any_scope.length > 0,
    resource: route.resource !== false,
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

function* hiddenRoutes(routes: RouteConfig[], documents: string[]): Problems {
  const parsed = routes.map((route, index) => ({ ...route, index, pattern: parsePattern(route.path) }));
  for (const { index, path, pattern, host, methods } of parsed) {
    // A route that names one of the gateway's documents is matched before all others.
    const rivals = documents.includes(path) ? parsed.filter((other) => other.path === path) : parsed;
    const wider = rivals.filter(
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
  yield* hiddenRoutes(routes, ownDocumentPaths(config));
}
