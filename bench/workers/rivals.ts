import { Hono } from "hono";
import { jwk } from "hono/jwk";
import { createLocalJWKSet, importJWK, type JSONWebKeySet, type JWK, type JWTPayload, jwtVerify } from "jose";
import { readCall } from "../../src/base/call.ts";
import { systemClock } from "../../src/base/clock.ts";
import type { Background, Env } from "../../src/base/env.ts";
import { configSchema } from "../../src/config/schema.ts";
import { Forwarder } from "../../src/proxy/forwarder.ts";
import type { Caller } from "../../src/proxy/identity-headers.ts";

interface RivalEnv extends Env {
  RIVAL: keyof typeof rivals;
  JWKS: JSONWebKeySet;
  /** The claims of a typical token. */
  CLAIMS: JWTPayload & { iss: string; aud: string };
  ALGORITHM: "ES256" | "EdDSA" | "RS256";
}

type Handler = (request: Request, background: ExecutionContext) => Promise<Response>;

function callerOf(claims: JWTPayload): Caller {
  const { iss = "", sub, jti, client_id, scope } = claims;
  return {
    iss,
    sub,
    jti,
    client_id: String(client_id),
    tenant: undefined,
    scopes: String(scope).split(" "),
    roles: [],
    claims,
    readyHeaders: undefined,
    assertion: undefined,
  };
}

/** The gateway's own forwarding, so that a rival differs from it only in how it decides. */
function forwarding(
  env: RivalEnv,
): (request: Request, background: Background, caller: Caller) => Promise<Response> {
  const config = configSchema.parse(env.GATEWAY);
  const forwarder = new Forwarder(config, env, systemClock);
  const destination = { origin: config.origin, stripped: 0, sign_in: false };
  return async (request, background, caller) => {
    const call = readCall(request.method, request.url, request.headers, background);
    const response = await forwarder.forward(request, call, destination, {
      withheld: [],
      caller,
      verdict: undefined,
    });
    response.headers.set("x-request-id", call.id);
    return response;
  };
}

const bearerOf = (request: Request): string =>
  request.headers.get("authorization")?.slice("Bearer ".length) ?? "";

/** A rival that refuses a token throws or answers 401, and either stops the benchmark. */
const rivals = {
  passThrough(env: RivalEnv): Handler {
    const { url } = configSchema.parse(env.GATEWAY).origin;
    return (request) => fetch(url + request.url.slice(request.url.indexOf("/", "https://".length)), request);
  },

  bare(env: RivalEnv): Handler {
    const forward = forwarding(env);
    const caller = callerOf(env.CLAIMS);
    return (request, background) => forward(request, background, caller);
  },

  hono(env: RivalEnv): Handler {
    const forward = forwarding(env);
    const { iss, aud } = env.CLAIMS;
    const app = new Hono()
      .use(jwk({ keys: env.JWKS.keys as JsonWebKey[], alg: [env.ALGORITHM], verification: { iss, aud } }))
      .all("*", (c) => forward(c.req.raw, c.executionCtx, callerOf(c.get("jwtPayload") as JWTPayload)));
    return async (request, background) => app.fetch(request, env, background);
  },

  jose(env: RivalEnv): Handler {
    const forward = forwarding(env);
    const keys = createLocalJWKSet(env.JWKS);
    const options = { issuer: env.CLAIMS.iss, audience: env.CLAIMS.aud, algorithms: [env.ALGORITHM] };
    return async (request, background) =>
      forward(request, background, callerOf((await jwtVerify(bearerOf(request), keys, options)).payload));
  },

  storage(env: RivalEnv): Handler {
    const forward = forwarding(env);
    const options = { issuer: env.CLAIMS.iss, audience: env.CLAIMS.aud, algorithms: [env.ALGORITHM] };
    return async (request, background) => {
      const key = await importJWK((await env.KEYS.get<JWK>("key", "json")) ?? {}, env.ALGORITHM);
      const { payload } = await jwtVerify(bearerOf(request), key, options);
      const query = env.DB.prepare("SELECT 1 FROM revocations WHERE key IN (?, ?)");
      if (await query.bind(`jti:${payload.jti}`, `sub:${payload.sub}`).first())
        return new Response(null, { status: 401 });
      return forward(request, background, callerOf(payload));
    };
  },
};

// wrangler.toml names the class, so the bundle must have it.
export { Keyring } from "../../src/keys/keyring.ts";

let handle: Handler | undefined;

export default {
  fetch(request: Request, env: RivalEnv, background: ExecutionContext): Promise<Response> {
    handle ??= rivals[env.RIVAL](env);
    return handle(request, background);
  },
};
