import type { Params } from "hono/router";
import { PatternRouter } from "hono/router/pattern-router";
import { getPath, tryDecodeURIComponent } from "hono/utils/url";
import { auditQuery } from "./audit/trail.ts";
import { tellApps } from "./backchannel/courier.ts";
import type { Call } from "./base/call.ts";
import { asRefusal, Refusal } from "./base/errors.ts";
import { refuse } from "./base/problem.ts";
import type { Config } from "./config/schema.ts";
import { allEndpoints } from "./endpoints.ts";
import { type Admin, admitAdmin } from "./http/admin-guard.ts";
import type { Endpoint, Exchange } from "./http/endpoint.ts";
import { floodsOf } from "./http/floods.ts";
import { LARGEST_BODY, parsed, readFields, readForm, readJson } from "./http/input.ts";
import { fullPath } from "./http/openapi.ts";
import { writeRateOf } from "./http/write-rate.ts";
import { cameOverPlainHttp, httpsRequired } from "./proxy/https.ts";
import type { OwnRoutes } from "./request-path.ts";
import type { Services } from "./services.ts";
import type { Strategies } from "./signin/providers/strategy.ts";

const OPEN_TO_PAGES = {
  "access-control-allow-origin": "*",
  "access-control-expose-headers": "WWW-Authenticate, Retry-After, X-Request-Id",
};

/** A year. Other hosts of the domain are not the gateway's to speak for. */
const STRICT_TRANSPORT = "max-age=31536000";

const isHttps = ({ issuer }: Config): boolean => issuer.startsWith("https:");

/** Guards, validates, handles and answers, in that order. */
async function run(
  described: Endpoint,
  arrival: Omit<Exchange, "query" | "body" | "actor" | "mayRead" | "audit">,
): Promise<Response> {
  const { services, request, call } = arrival;
  if (isHttps(services.config) && cameOverPlainHttp(request, call)) {
    // A redirect would let a client that sends secrets in the clear go on working, and no one would notice.
    if (!described.isPage || described.method !== "GET") throw httpsRequired();
    const { host, hostname } = new URL(services.config.issuer);
    const location = `https://${call.host === hostname ? host : call.host}${call.path}${call.query}`;
    return new Response(null, { status: 308, headers: { location } });
  }
  const { actor, mayRead, holder }: Admin = described.admin
    ? await admitAdmin(services, call, described.admin)
    : { actor: "anonymous", mayRead: false };
  const query =
    described.query && parsed(described.query, readFields(call.query, described.repeatable), "query");
  const read = described.isForm ? readForm : readJson;
  const body =
    described.body &&
    parsed(
      described.body,
      await read(request, described.largestBody ?? LARGEST_BODY, described.repeatable),
      "body",
    );
  const audit: Exchange["audit"] = (record) =>
    auditQuery({ actor, ...record, at: services.clock.now(), requestId: call.id });
  const { writes } = services.revocations;
  let answer: unknown;
  try {
    answer = await described.handle({ ...arrival, query, body, actor, mayRead, holder, audit });
  } finally {
    // A repeated suspension or deletion writes nothing, and the first may have died before it told the relays.
    if (described.admin && /PATCH|DELETE/.test(described.method) && services.revocations.writes === writes)
      await services.enforcer.confirmHead();
  }
  if (answer instanceof Response) return answer;
  const status = described.statuses?.[0] ?? 200;
  return answer === undefined ? new Response(null, { status }) : Response.json(answer, { status });
}

function preflight(methods: string[]): Response {
  const headers = {
    ...OPEN_TO_PAGES,
    "access-control-allow-methods": methods.join(", "),
    "access-control-allow-headers": "Authorization, Content-Type, DPoP, MCP-Protocol-Version",
    "access-control-max-age": "86400",
  };
  return new Response(null, { status: 204, headers });
}

type Handler = (request: Request, call: Call, params: Params) => Promise<Response> | Response;

function handlerOf(services: Services, described: Endpoint, route: string): Handler {
  const floods = floodsOf(services);
  const writes = writeRateOf(services);
  return async (request, call, params) => {
    const param = (name: string): string => tryDecodeURIComponent(params[name] ?? "");
    const response = await run(described, { services, floods, writes, request, call, param }).catch(
      (error: unknown) => {
        const refusal = asRefusal(error);
        services.traffic?.sampleOwn(call, route, refusal);
        return (described.refuse ?? refuse)(refusal, call, route);
      },
    );
    services.enforcer.retryPushes(call.background);
    tellApps(services, call.background);
    const { headers } = response;
    if (!headers.has("cache-control")) headers.set("cache-control", "no-store");
    headers.set("x-content-type-options", "nosniff");
    if (described.isCrossOrigin)
      for (const [name, value] of Object.entries(OPEN_TO_PAGES)) headers.set(name, value);
    return response;
  };
}

/** Routes the gateway's own endpoints. It needs no more of Hono than a router. */
export function createControlPlane(services: Services, strategies: Strategies): OwnRoutes {
  const { config } = services;
  const router = new PatternRouter<Handler>();
  const routes = Map.groupBy(allEndpoints(config, strategies), (described) => fullPath(described, config));
  for (const [route, group] of routes) {
    for (const described of group) router.add(described.method, route, handlerOf(services, described, route));
    const open = group.filter(({ isCrossOrigin }) => isCrossOrigin).map(({ method }) => method);
    if (open.length > 0) router.add("OPTIONS", route, () => preflight(open));
  }

  async function answer(request: Request, call: Call): Promise<Response> {
    const find = (path: string): [Handler, unknown] | undefined =>
      router.match(call.method === "HEAD" ? "GET" : call.method, path)[0][0];
    // A route also answers with a final slash.
    const match = find(getPath(request)) ?? find(getPath(request).replace(/\/$/, ""));
    if (match) return match[0](request, call, match[1] as Params);
    throw new Refusal(
      "not_found",
      `The gateway has no such route. ${config.base_path}/openapi.json lists its own.`,
    );
  }

  return async (request, call) => {
    const response = await answer(request, call).catch((error: unknown) =>
      refuse(asRefusal(error), call, `${config.base_path}/*`),
    );
    // RFC 6797, section 7.2, forbids it over plain HTTP.
    if (isHttps(config) && call.origin.startsWith("https:"))
      response.headers.set("strict-transport-security", STRICT_TRANSPORT);
    return call.method === "HEAD" ? new Response(null, response) : response;
  };
}
