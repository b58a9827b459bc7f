// What the gateway is measured against. Nothing here comes from src/, so none of the gateway's cost can hide in it.
import { Hono } from "hono";
import { jwk } from "hono/jwk";
import { createLocalJWKSet, importJWK, type JSONWebKeySet, type JWK, type JWTPayload, jwtVerify } from "jose";

interface RivalEnv {
  RIVAL: keyof typeof rivals;
  ORIGIN: string;
  JWKS: JSONWebKeySet;
  /** The claims of a typical token. */
  CLAIMS: JWTPayload & { iss: string; aud: string };
  ALGORITHM: "ES256" | "EdDSA" | "RS256";
  KEYS: KVNamespace;
  DB: D1Database;
}

type Handler = (request: Request) => Promise<Response>;

/** Copies the request, sets the eight headers that the gateway sets, and sets one on a copy of the response. */
async function forward(request: Request, origin: string, claims: JWTPayload): Promise<Response> {
  const url = new URL(request.url);
  const id = crypto.randomUUID();
  const copy = new Request(origin + url.pathname + url.search, request);
  const { headers } = copy;
  headers.set("x-gatehouse-subject", String(claims.sub));
  headers.set("x-gatehouse-issuer", String(claims.iss));
  headers.set("x-gatehouse-token-id", String(claims.jti));
  headers.set("x-gatehouse-scopes", String(claims.scope));
  headers.set("x-gatehouse-client", String(claims.client_id));
  headers.set("x-forwarded-host", url.host);
  headers.set("x-forwarded-proto", url.protocol.slice(0, -1));
  headers.set("x-request-id", id);
  const answer = await fetch(copy, { cache: "no-store", redirect: "manual" });
  const response = new Response(answer.body, answer);
  response.headers.set("x-request-id", id);
  return response;
}

function bearerOf(request: Request): string {
  return request.headers.get("authorization")?.slice("Bearer ".length) ?? "";
}

/** A rival that refuses a token throws or answers 401, and either stops the benchmark. */
const rivals = {
  passThrough({ ORIGIN }: RivalEnv): Handler {
    return (request) =>
      fetch(ORIGIN + request.url.slice(request.url.indexOf("/", "https://".length)), request);
  },

  bare({ ORIGIN, CLAIMS }: RivalEnv): Handler {
    return (request) => forward(request, ORIGIN, CLAIMS);
  },

  hono({ ORIGIN, CLAIMS: { iss, aud }, JWKS, ALGORITHM }: RivalEnv): Handler {
    const app = new Hono()
      .use(jwk({ keys: JWKS.keys as JsonWebKey[], alg: [ALGORITHM], verification: { iss, aud } }))
      .all("*", (c) => forward(c.req.raw, ORIGIN, c.get("jwtPayload") as JWTPayload));
    return async (request) => app.fetch(request);
  },

  jose({ ORIGIN, CLAIMS, JWKS, ALGORITHM }: RivalEnv): Handler {
    const keys = createLocalJWKSet(JWKS);
    const options = { issuer: CLAIMS.iss, audience: CLAIMS.aud, algorithms: [ALGORITHM] };
    return async (request) =>
      forward(request, ORIGIN, (await jwtVerify(bearerOf(request), keys, options)).payload);
  },

  storage({ ORIGIN, CLAIMS, ALGORITHM, KEYS, DB }: RivalEnv): Handler {
    const options = { issuer: CLAIMS.iss, audience: CLAIMS.aud, algorithms: [ALGORITHM] };
    return async (request) => {
      const key = await importJWK((await KEYS.get<JWK>("key", "json")) ?? {}, ALGORITHM);
      const { payload } = await jwtVerify(bearerOf(request), key, options);
      const query = DB.prepare("SELECT 1 FROM revocations WHERE key IN (?, ?)");
      if (await query.bind(`jti:${payload.jti}`, `sub:${payload.sub}`).first())
        return new Response(null, { status: 401 });
      return forward(request, ORIGIN, payload);
    };
  },
};

let handle: Handler | undefined;

export default {
  fetch(request: Request, env: RivalEnv): Promise<Response> {
    handle ??= rivals[env.RIVAL](env);
    return handle(request);
  },
};
