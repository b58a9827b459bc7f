import { canonicalHeader, HOP_BY_HOP_HEADERS } from "./headers.ts";
import type { CorsConfig, OriginConfig } from "./origin.ts";
import { type Problems, repeats } from "./problems.ts";
import { coversHost, coversMethod, coversPattern, parsePattern } from "./route-pattern.ts";
import type { RouteConfig } from "./routes.ts";
import type { Config } from "./schema.ts";

const FRAMING = [...HOP_BY_HOP_HEADERS, "host", "content-length", "content-encoding"];
const SET_BY_THE_GATEWAY = /^x-(gatehouse-|request-id$|forwarded-(for|host|proto)$)/;

/** Every origin in a configuration, with the key that holds it. */
export function* originsOf(config: Config): Generator<[origin: OriginConfig, at: string]> {
  yield [config.origin, "origin"];
  for (const [index, route] of config.routes.entries()) {
    if (route.origin) yield [route.origin, `routes[${index}].origin`];
    for (const [place, { origin }] of route.choose.entries())
      if (origin) yield [origin, `routes[${index}].choose[${place}].origin`];
  }
}

function* headerProblems(headers: object, at: string, reserved: string[]): Problems {
  const names = Object.keys(headers);
  for (const name of names) {
    const canonical = canonicalHeader(name);
    if (reserved.includes(canonical) || SET_BY_THE_GATEWAY.test(canonical))
      yield `${at}headers.${name}: is a header that HTTP or the gateway needs for itself`;
  }
  yield* repeats(
    names.map((name) => [canonicalHeader(name)]),
    (index) => `${at}headers.${names[index]}`,
  );
}

function* sharedKeyProblems(headers: object, cors: CorsConfig | false | undefined, at: string): Problems {
  yield* headerProblems(headers, at, [...FRAMING, "authorization", "cookie"]);
  if (typeof cors === "object" && cors.credentials && cors.origins.includes("*"))
    yield `${at}cors.origins: "*" with credentials would let any site act as your users; list the origins`;
}

/** Whether a path on this gateway, asked for with no token, would be refused. */
function needsToken(url: string, { routes, base_path }: Config, host: string | undefined): boolean {
  const path = url.replace(/[?#].*/, "");
  if (path.startsWith(`${base_path}/`)) return false;
  const page = parsePattern(path);
  const takers = routes.filter(
    (route) => coversMethod(route.methods, "GET") && coversPattern(parsePattern(route.path), page),
  );
  const reachable = takers.filter((route) => host === undefined || coversHost(route.host, host));
  return reachable.every((route) => route.auth === "required" && route.mode !== "report");
}

function* routeProblems(route: RouteConfig, config: Config, at: string): Problems {
  yield* sharedKeyProblems(route.headers ?? {}, route.cors, at);
  if (route.cache && route.auth !== "none")
    yield `${at}cache: needs auth = "none", or one caller's answer could be served to another`;
  if (route.login_url === undefined) return;
  if (route.sign_in) yield `${at}login_url: cannot be used with sign_in, which has a sign-in page of its own`;
  else if (route.auth === "none" || route.auth === "lenient")
    yield `${at}login_url: would never be used, since auth = "${route.auth}" refuses no token`;
  else if (
    route.login_url.startsWith("/") &&
    !config.forward_auth &&
    needsToken(route.login_url, config, route.host)
  )
    yield `${at}login_url: is itself a path that needs a token; open it with an earlier route that has auth = "none"`;
}

export function* forwardingProblems(config: Config): Problems {
  yield* sharedKeyProblems(config.headers, config.cors, "");
  for (const [index, route] of config.routes.entries())
    yield* routeProblems(route, config, `routes[${index}].`);
  for (const [origin, at] of originsOf(config)) yield* headerProblems(origin.headers, `${at}.`, FRAMING);
}
