// V8 compiles a function when it is first called, which is most of what an isolate's first request costs.
// Start-up has CPU time of its own, so a made-up request is served there, by parts that are then thrown away.
import { ApiKeys } from "./access/api-keys.ts";
import { Gate } from "./access/gate.ts";
import { Identifier } from "./access/identifier.ts";
import { loadIssuers } from "./access/issuers.ts";
import { Router } from "./access/router.ts";
import { TokenMemory } from "./access/token-memory.ts";
import { Verifier } from "./access/verifier.ts";
import { toBase64url, utf8 } from "./base/bytes.ts";
import { type Call, readCall } from "./base/call.ts";
import { configSchema } from "./config/schema.ts";
import { Forwarder } from "./proxy/forwarder.ts";
import { Nearby } from "./relay/nearby.ts";
import { Relays } from "./relay/relays.ts";
import { RequestPath } from "./request-path.ts";
import { type LogSource, START } from "./revocation/log.ts";
import { RevocationView } from "./revocation/view.ts";
import type { Services } from "./services.ts";
import { SharedCache } from "./storage/shared-cache.ts";
import { TABLES } from "./storage/tables.generated.ts";
import { TableCheck } from "./storage/tables.ts";
import { TrafficCounter } from "./traffic/counter.ts";
import { concat } from "./vault/bytes.ts";
import { writeHeader } from "./vault/header.ts";

/** This key signed these claims, and its private half was not kept. No gateway trusts it. */
const KEY = {
  kty: "EC",
  crv: "P-256",
  x: "DbdRWhJeqwWVtnoAr1apXpTKr3DGDHBQ3dcYc8YqYAs",
  y: "48SXCoVmck5uTO11Zxc6bqiUmmifLMB-wcuWnbXjWZA",
};
const HEADER = { alg: "ES256", kid: "a", typ: "JWT" };
const CLAIMS = { iss: "rehearsal", aud: "nothing", sub: "a", jti: "a", scope: "a b", iat: 0, exp: 1 };
const SIGNATURE = "YOhs0xV-UZcClIvqm8hwv9rJR6X48w8REMR8rNQ7Yw0XYpjMfETKfuvTZVp5xvTKGzmj49CFxnYR0aRCb2vZ4A";

const EMPTY_LOG: LogSource = {
  read: async () => ({ head: START, isContinuous: true, tail: [], matches: [] }),
};

const SITE = "https://rehearsal.invalid";

const nothing = async (): Promise<undefined> => undefined;
/** Start-up allows no timer and no random value, so some of the work is cut short. */
const background = { waitUntil: (work: Promise<unknown>): void => void work.catch(nothing) };

function madeUpRequest(): Request {
  const parts = [HEADER, CLAIMS].map((part) => toBase64url(utf8(JSON.stringify(part))));
  const headers = { authorization: `Bearer ${[...parts, SIGNATURE].join(".")}`, "cf-connecting-ip": "::1" };
  return new Request(`${SITE}/a/b`, { headers });
}

async function throwawayServices(real: Services): Promise<Services> {
  const { env, roles } = real;
  const cache = new SharedCache(env, real.vault);
  cache.get = async () => utf8(JSON.stringify({ fetched_at: 0, keys: [{ material: KEY }] }));
  const config = configSchema.parse({
    issuer: SITE,
    require_https: true,
    revocation: { end_connections: "revoked" },
    trust: [{ name: "a", issuer: CLAIMS.iss, audience: CLAIMS.aud, jwks_url: SITE }],
    routes: [{ path: "/a/:b", methods: ["GET"], scopes: ["a"] }],
  });
  const clock = { now: () => 0, sleepUntil: nothing };
  const revocations = new RevocationView({ ...real, config, clock }, EMPTY_LOG, nothing);
  const services = { ...real, config, clock, revocations };
  const issuers = await loadIssuers(config, real.ownKeys, env, cache, clock);
  const verifier = new Verifier(services, issuers, roles, new ApiKeys(services, undefined));
  return {
    ...services,
    relays: undefined,
    router: new Router(config, roles),
    tables: new TableCheck(async () => [...TABLES], clock),
    traffic: new TrafficCounter(config, clock, nothing),
    gate: new Gate(services, new Identifier(services, verifier, new TokenMemory()), env),
  };
}

/** The ways to a relay, to KV's seals and to an origin elsewhere. Each is meant to fail where its wait would begin. */
function startOutward(real: Services, services: Services, request: Request, call: Call): Promise<unknown>[] {
  const { config, router } = services;
  const env = { ...real.env, RELAY: undefined, NOWHERE: { fetch: () => new Promise(nothing) } };
  // Before time 0 a relay is resting already, so that its failure is not logged.
  const clock = { ...services.clock, now: () => -1 };
  const { route } = router.match(call)[0];
  const elsewhere = { ...route, origin: { ...route.origin, url: SITE, binding: "NOWHERE" } };
  const passage = {
    caller: undefined,
    verdict: undefined,
    withheld: [],
    isCacheable: false,
    watch: undefined,
  };
  return [
    new Nearby(new Relays(env, config, clock), real.db, clock).hashKey(async () => []),
    real.vault.decrypt(concat(writeHeader(real.vault.current), new Uint8Array(32)), { context: "a" }),
    new Forwarder(config, env, clock).forward(request, call, elsewhere, passage),
  ];
}

/** It does no I/O, and changes nothing in `real`. The answer's `x-seen` is the subject that the origin was told. */
export async function warmUp(real: Services): Promise<Response> {
  const services = await throwawayServices(real);
  const request = madeUpRequest();
  const call = readCall(request.method, request.url, request.headers, background, "a");
  const answer = await new RequestPath(services, {
    ownRoutes: async () => new Response(),
    helpBrowser: nothing,
    onRefusal: undefined,
    origin: ({ headers }) =>
      new Response(null, { headers: { "x-seen": `${headers.get("x-gatehouse-subject")}` } }),
  }).serve(request, call);
  await Promise.allSettled(startOutward(real, services, request, call));
  return answer;
}
