import { HMAC_ALGORITHMS } from "../base/algorithms.ts";
import { canonicalHeader, HOP_BY_HOP_HEADERS } from "./headers.ts";
import { Roles } from "./roles.ts";
import {
  coversHost,
  coversMethod,
  coversPattern,
  literalPrefix,
  parameterNamedBy,
  parsePattern,
} from "./route-pattern.ts";
import {
  acceptedIssuers,
  type Config,
  type RouteConfig,
  TENANT_PLACEHOLDER,
  type TrustConfig,
  wellKnownPaths,
} from "./schema.ts";
import { signInProblems } from "./sign-in.ts";
import { suggest } from "./validate.ts";
import { isSecureUrl } from "./values.ts";

type Problems = Generator<string, void>;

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

function* trustProblems(trust: TrustConfig): Problems {
  const sources = [trust.jwks_url, trust.jwks, trust.secret].filter((source) => source !== undefined);
  if (sources.length > 1) yield "jwks_url: give only one of jwks_url, jwks and secret";
  if (sources.length === 0 && !isSecureUrl(trust.issuer)) {
    yield "issuer: must be an https URL for discovery; otherwise give jwks_url, jwks or secret";
  }
  if (trust.issuer.includes(TENANT_PLACEHOLDER) !== (trust.tenants !== undefined)) {
    yield `tenants: is needed when, and only when, the issuer holds ${TENANT_PLACEHOLDER}`;
  }
  for (const [index, algorithm] of trust.algorithms?.entries() ?? []) {
    if (HMAC_ALGORITHMS.some((name) => name === algorithm) !== (trust.secret !== undefined)) {
      yield `algorithms[${index}]: a secret goes with the HMAC algorithms, and a key set with the others`;
    }
  }
  for (const [claim, values] of Object.entries(trust.claims)) {
    if (values.some(parameterNamedBy)) yield `claims.${claim}: only a route has path parameters`;
  }
}

/** Names each item that repeats a name of an earlier item, or one that is `taken`. */
function* repeats(namesByItem: string[][], where: (index: number) => string, taken: string[] = []): Problems {
  const seen = new Set(taken);
  for (const [index, names] of namesByItem.entries()) {
    if (names.some((name) => seen.has(name))) yield `${where(index)}: is already in use`;
    for (const name of names) seen.add(name);
  }
}

function* headerProblems(names: string[]): Problems {
  const reserved = [
    ...HOP_BY_HOP_HEADERS,
    "host",
    "content-length",
    "content-encoding",
    "authorization",
    "cookie",
  ];
  for (const name of names) {
    const canonical = canonicalHeader(name);
    if (
      reserved.includes(canonical) ||
      /^x-(gatehouse-|request-id$|forwarded-(for|host|proto)$)/.test(canonical)
    ) {
      yield `headers.${name}: is a header that HTTP or the gateway needs for itself`;
    }
  }
  yield* repeats(
    names.map((name) => [canonicalHeader(name)]),
    (index) => `headers.${names[index]}`,
  );
}

/** What is wrong between keys that are each valid alone. */
export function* consistencyProblems(config: Config): Problems {
  const { routes, trust, cors, tokens } = config;
  const roles = new Roles(config.roles);
  const issuers = ["self", ...trust.map(({ name }) => name)];
  for (const [index, route] of routes.entries()) {
    for (const problem of routeProblems(route, issuers, roles, config)) yield `routes[${index}].${problem}`;
  }
  yield* hiddenRoutes(routes);
  for (const [index, issuer] of trust.entries()) {
    for (const problem of trustProblems(issuer)) yield `trust[${index}].${problem}`;
  }
  yield* repeats(
    trust.map(({ name }) => [name]),
    (index) => `trust[${index}].name`,
    ["self"],
  );
  const issuerUrls = trust.map((issuer) => acceptedIssuers(issuer).map(({ iss }) => iss));
  yield* repeats(issuerUrls, (index) => `trust[${index}].issuer`, [config.issuer]);
  const roleNames = config.roles.map(({ id, name }) => [name, String(id ?? name)]);
  yield* repeats(roleNames, (index) => `roles[${index}] (its id or name)`);
  yield* headerProblems(Object.keys(config.headers));
  yield* signInProblems(config);
  if (tokens.ttl > tokens.max_ttl) yield "tokens.ttl: must not be longer than tokens.max_ttl";
  if (cors?.credentials && cors.origins.includes("*")) {
    yield 'cors.origins: "*" with credentials would let any site act as your users; list the origins';
  }
}
