// V8 compiles a function when it is first called, which is most of what an isolate's first request costs.
// Start-up has CPU time of its own, so a made-up request is decided there, by parts that are then thrown away.
import { ApiKeys } from "./access/api-keys.ts";
import { type Decision, Gate } from "./access/gate.ts";
import { Identifier } from "./access/identifier.ts";
import { loadIssuers } from "./access/issuers.ts";
import { compileRoute } from "./access/route.ts";
import { TokenMemory } from "./access/token-memory.ts";
import { Verifier } from "./access/verifier.ts";
import { toBase64url, utf8 } from "./base/bytes.ts";
import type { Call } from "./base/call.ts";
import { routeWithDefaults } from "./config/routes.ts";
import { trustedIssuer } from "./config/trust.ts";
import { Forwarder } from "./proxy/forwarder.ts";
import { type LogSource, START } from "./revocation/log.ts";
import { RevocationView } from "./revocation/view.ts";
import type { Services } from "./services.ts";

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

function madeUpCall(): Call {
  const parts = [HEADER, CLAIMS].map((part) => toBase64url(utf8(JSON.stringify(part))));
  const headers = new Headers({ accept: "*/*", authorization: `Bearer ${[...parts, SIGNATURE].join(".")}` });
  const place = { origin: "https://a.invalid", host: "a.invalid", path: "/a/b", query: "" };
  return { id: "", requestId: "", method: "GET", ...place, headers, background: { waitUntil() {} } };
}

async function throwawayGate(real: Services): Promise<Gate> {
  const { env, cache, roles } = real;
  const trust = [
    trustedIssuer.parse({ name: "a", issuer: CLAIMS.iss, audience: CLAIMS.aud, jwks: { keys: [KEY] } }),
  ];
  const config = { ...real.config, trust };
  const clock = { ...real.clock, now: () => 0 };
  const revocations = new RevocationView({ ...real, config, clock }, EMPTY_LOG, () => undefined);
  const services = { ...real, config, clock, revocations };
  const issuers = await loadIssuers(config, real.ownKeys, env, cache, clock);
  const verifier = new Verifier(services, issuers, roles, new ApiKeys(services, undefined));
  return new Gate(services, new Identifier(services, verifier, new TokenMemory()), env);
}

/** It does no I/O, and changes nothing in `services` that a decision depends on. */
export async function warmUp(services: Services): Promise<Decision> {
  const { config, env, clock, roles, router } = services;
  const call = madeUpCall();
  router.match(call);
  const origin = { binding: "NOWHERE" };
  const written = routeWithDefaults({
    path: "/*",
    scopes: ["a"],
    token_from: ["header:Authorization"],
    origin,
  });
  const route = compileRoute(written, config, roles);
  const gate = await throwawayGate(services);
  const decision = await gate.decide(call, [{ route, segments: [] }]);

  const NOWHERE = { fetch: () => new Promise(() => undefined) };
  const forwarder = new Forwarder(config, { ...env, ...{ NOWHERE } }, clock);
  const passage = {
    caller: decision.identity,
    verdict: undefined,
    withheld: [],
    isCacheable: false,
    mayBePiped: false,
  };
  // Start-up allows no timer, so this ends where the wait for the origin would begin.
  forwarder.forward(undefined, call, route, passage).catch(() => undefined);
  return decision;
}
