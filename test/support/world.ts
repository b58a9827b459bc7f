import { applyD1Migrations, reset } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { exportJWK, generateKeyPair, SignJWT } from "jose";
import { onTestFinished, vi } from "vitest";
import { createGateway } from "../../src/index.ts";
import { createRelays } from "./relays.ts";
import { type Fault, intercepted, type Part } from "./storage.ts";

export const GATEWAY = "https://api.test";
export const ORIGIN = "https://origin.test";
export const { ADMIN_TOKEN } = env;

/** Starts ahead of the real time, so that the keyring's alarm never rings by itself. */
function fakeClock() {
  let time = Math.ceil(Date.now() / 1000) * 1000 + 3_600_000;
  return {
    now: () => time,
    seconds: () => Math.floor(time / 1000),
    advance: (milliseconds: number) => (time += milliseconds),
    async sleepUntil(until: number) {
      // A real pause lets concurrent requests arrive while this one waits.
      if (until > time) await scheduler.wait(5);
      time = Math.max(time, until);
    },
  };
}

async function echo(request: Request) {
  const { method, url } = request;
  return Response.json({
    method,
    url,
    headers: Object.fromEntries(request.headers),
    body: await request.text(),
  });
}

/** One isolate: a gateway of its own over the shared storage. It has relays where `bindings.RELAY` is `true`. */
function createIsolate(world, config, bindings, options) {
  const gateway = createGateway(config, { clock: world.clock, ...options });
  /** Each storage call that it made, as "PART what". */
  const calls: string[] = [];
  const faults: Partial<Record<Part, Fault>> = {};
  const intercept = (part, what, real) => {
    calls.push(`${part} ${what}`);
    const fault = faults[part] ?? world.faults[part];
    return fault ? fault(real, what) : real();
  };
  const storage = intercepted(intercept);
  const RELAY = bindings.RELAY === true ? world.relays.binding(intercept) : bindings.RELAY;
  // Tests of AUTH_LIMIT pass it in: its counters outlive a test.
  const isolateEnv = { ...env, AUTH_LIMIT: undefined, ...storage, ...bindings, RELAY };
  const pending: Promise<unknown>[] = [];
  const context = { waitUntil: (work) => pending.push(work) };
  const settle = async () => {
    while (pending.length > 0) await Promise.allSettled(pending.splice(0));
    await world.relays.settle();
  };

  /** Answers as soon as the gateway does, with its background work still running. */
  const send = (path: string, init?: RequestInit) =>
    gateway.fetch(new Request(path.startsWith("/") ? GATEWAY + path : path, init), isolateEnv, context);

  /** Sends a request and waits for its background work too. */
  async function request(path: string, { token, json, form, ...init }: any = {}) {
    const headers = new Headers(init.headers);
    if (token) headers.set("authorization", `Bearer ${token}`);
    const body = form ? new URLSearchParams(form) : json !== undefined ? JSON.stringify(json) : init.body;
    const response = await send(path, {
      method: body === undefined ? "GET" : "POST",
      ...init,
      headers,
      body,
    });
    const text = await response.text();
    await settle();
    const parsed =
      text && /json\b/.test(response.headers.get("content-type") ?? "") ? JSON.parse(text) : undefined;
    return { status: response.status, headers: response.headers, body: parsed, text };
  }

  const admin = (method: string, path: string, json?, token = ADMIN_TOKEN) =>
    request(`/auth/admin${path}`, { method, json, token });
  const created = async (path: string, json) => {
    const { status, body } = await admin("POST", path, json);
    if (status >= 300) throw new Error(`POST ${path} answered ${status}: ${JSON.stringify(body)}`);
    return body;
  };

  return {
    gateway,
    env: isolateEnv,
    calls,
    faults,
    settle,
    send,
    request,
    admin,
    /** Posts to an admin route, and throws unless it succeeds. */
    created,
    issue: (body = {}) => created("/tokens", { sub: "alice", ...body }),
    token: async (body = {}) => (await created("/tokens", { sub: "alice", ...body })).access_token,
    revoke: (body) => created("/revocations", body),
    /** "ok" where the request reaches the origin, and otherwise the refusal's code. */
    async verdict(token?: string, path = "/data", init = {}) {
      const { status, body } = await request(path, { token, ...init });
      return status === 200 ? "ok" : (body?.code ?? status);
    },
    cron: () => gateway.scheduled({}, isolateEnv, context),
  };
}

/** Another issuer, with discovery and a key set on the test's network. */
async function createIssuer(world, url: string, alg: string) {
  const keys = [];
  const issuer = {
    url,
    /** What it publishes, oldest first. It signs with the last. */
    keys,
    fetches: 0,
    trust: { name: new URL(url).hostname.split(".")[0], issuer: url, audience: "api" },
    async addKey(keyAlg = alg) {
      const { privateKey, publicKey } = await generateKeyPair(keyAlg, { extractable: true });
      const kid = crypto.randomUUID();
      keys.push({
        kid,
        alg: keyAlg,
        privateKey,
        jwk: { ...(await exportJWK(publicKey)), kid, alg: keyAlg, use: "sig" },
      });
      return keys.at(-1);
    },
    sign(claims = {}, header = {}, key = keys.at(-1)) {
      const iat = world.clock.seconds();
      return new SignJWT({
        iss: url,
        aud: "api",
        sub: "bob",
        iat,
        exp: iat + 3600,
        jti: crypto.randomUUID(),
        ...claims,
      })
        .setProtectedHeader({ alg: key.alg, kid: key.kid, ...header })
        .sign(key.privateKey);
    },
  };
  await issuer.addKey();
  const { origin } = new URL(url);
  world.network[origin] = (request: Request) => {
    if (request.url.endsWith("/.well-known/openid-configuration"))
      return Response.json({ issuer: url, jwks_uri: `${origin}/keys` });
    issuer.fetches++;
    return Response.json({ keys: keys.map(({ jwk }) => jwk) });
  };
  return issuer;
}

/** Empty, migrated storage, a clock that moves only when told, and a network on which only the test's hosts exist. */
export async function createWorld() {
  await reset();
  await applyD1Migrations(env.DB, env.MIGRATIONS);
  const world = {
    clock: fakeClock(),
    /** Faults for every isolate. Each isolate has its own `faults` too. */
    faults: {} as Partial<Record<Part, Fault>>,
    relays: createRelays(() => world.faults),
    /** Handlers by URL origin. */
    network: { [ORIGIN]: echo } as Record<string, (request: Request) => Response | Promise<Response>>,
    /** Each request that left the gateway. */
    sent: [] as Request[],
    /** Each line that was logged, parsed. */
    logs: [] as any[],
    isolate: (config = {}, bindings = {}, options = {}) =>
      createIsolate(
        world,
        config === null ? undefined : { issuer: GATEWAY, origin: ORIGIN, ...config },
        bindings,
        options,
      ),
    issuer: (url = "https://idp.test", alg = "ES256") => createIssuer(world, url, alg),
  };
  vi.spyOn(globalThis, "fetch").mockImplementation(async (input, init) => {
    const request = new Request(input, init);
    world.sent.push(request);
    const handler = world.network[new URL(request.url).origin];
    if (!handler) throw new Error("No such host.");
    const aborted = new Promise((_, reject) =>
      init?.signal?.addEventListener("abort", () => reject(init.signal.reason)),
    );
    return Promise.race([handler(request), aborted]);
  });
  for (const level of ["info", "warn", "error"]) {
    vi.spyOn(console, level).mockImplementation((line) => world.logs.push(JSON.parse(line)));
  }
  onTestFinished(() => vi.restoreAllMocks());
  return world;
}
