import { Hono } from "hono";
import { describe, expect, test } from "vitest";
import { createWorld, GATEWAY, ORIGIN } from "../support/world.ts";

describe("an origin in the same Worker", () => {
  const routes = [
    { path: "/open/*", auth: "none" },
    { path: "/admin", scopes: ["admin"] },
    { path: "/far/*", origin: ORIGIN },
    { path: "/v1/*", strip_prefix: true },
  ];

  test("a Hono app gets what has passed, with the public URL, its bindings and the true identity", async () => {
    const world = await createWorld();
    const app = new Hono().all("*", async ({ req, env, executionCtx, json }) => {
      executionCtx.waitUntil(Promise.resolve());
      const seen = [
        req.method,
        req.url,
        req.header("x-gatehouse-subject"),
        req.raw.cf?.country,
        env.GREETING,
      ];
      return json([...seen, await req.text()]);
    });
    const gateway = world.isolate({ origin: undefined, routes }, { GREETING: "hi" }, { origin: app.fetch });
    const token = await gateway.token();
    const init = { token, headers: { "x-gatehouse-subject": "root" }, cf: { country: "GB" } };
    expect((await gateway.request("/v1/a?b", { ...init, body: "text" })).body).toEqual([
      "POST",
      `${GATEWAY}/a?b`,
      "alice",
      "GB",
      "hi",
      "text",
    ]);
    expect((await gateway.request("https://other.test/open/a", init)).body).toEqual([
      "GET",
      "https://other.test/open/a",
      null,
      "GB",
      "hi",
      "",
    ]);
    expect([await gateway.verdict(), await gateway.verdict(token, "/admin")]).toEqual([
      "token_missing",
      "scope_missing",
    ]);
    expect(world.sent).toEqual([]);

    expect((await gateway.request("/far/a", { token })).body.url).toBe(`${ORIGIN}/far/a`);
    await gateway.revoke({ token });
    expect(await gateway.verdict(token)).toBe("token_revoked");
  });

  test("is told the caller, and cannot change what the gateway knows of them", async () => {
    const callers = [];
    const origin = (_request, _env, _context, caller) => {
      callers.push(caller);
      if (caller) expect(() => caller.scopes.push("admin")).toThrow();
      return Response.redirect("https://third.test/");
    };
    const gateway = (await createWorld()).isolate({ routes }, {}, { origin });
    const token = await gateway.token({ scope: "read", claims: { name: "Zoë" } });
    expect((await gateway.request("/a", { token })).status).toBe(302);
    await gateway.request("/open/a");
    expect(callers).toMatchObject([
      { iss: GATEWAY, sub: "alice", scopes: ["read"], claims: { name: "Zoë" } },
      undefined,
    ]);
    expect(await gateway.verdict(token, "/admin")).toBe("scope_missing");
  });

  test.each([
    [() => Promise.reject(new RangeError("zoe@example.com")), /threw RangeError/],
    [() => undefined, /gave no Response/],
  ])("that fails is a 500 that quotes nothing", async (origin, reason) => {
    const world = await createWorld();
    const { status, text } = await world.isolate({ routes }, {}, { origin }).request("/open/a");
    expect([status, world.logs]).toMatchObject([500, [{ reason: expect.stringMatching(reason) }]]);
    expect(text + JSON.stringify(world.logs)).not.toContain("zoe");
  });

  test("or another origin is required", async () => {
    const { body } = await (await createWorld()).isolate({ origin: undefined }).request("/auth/health");
    expect(body.faults).toEqual([{ part: "config", problem: "origin: is required" }]);
  });
});

describe("onRefusal", () => {
  test("gives the API's own format, with the challenge, CORS, the id and the log line kept", async () => {
    const world = await createWorld();
    const onRefusal = async (problem) => Response.json({ error: problem }, { status: problem.status });
    const gateway = world.isolate({ cors: { origins: "*" } }, {}, { onRefusal });
    const { status, body, headers } = await gateway.request("/a", {
      headers: { origin: "https://app.test" },
    });
    expect([status, body.error]).toMatchObject([
      401,
      { code: "token_missing", request_id: headers.get("x-request-id") },
    ]);
    expect(Object.fromEntries(headers)).toMatchObject({
      "www-authenticate": 'Bearer realm="gatehouse"',
      "access-control-allow-origin": "*",
      "cache-control": "no-store",
    });
    expect(world.logs).toMatchObject([{ event: "refused", code: "token_missing" }]);

    delete world.network[ORIGIN];
    expect((await gateway.request("/a", { token: await gateway.token() })).body.error.code).toBe(
      "origin_unreachable",
    );
    expect((await gateway.request("/auth/admin/tokens")).body.code).toBe("token_missing");
  });

  test("can answer gRPC-web with a 200 and a status of its own, and leave other callers be", async () => {
    const world = await createWorld();
    const onRefusal = (_problem, { headers }) =>
      headers.has("x-grpc-web") ? new Response(null, { headers: { "grpc-status": "16" } }) : undefined;
    const gateway = world.isolate({}, {}, { onRefusal });
    const { status, headers } = await gateway.request("/a", { headers: { "x-grpc-web": "1" } });
    expect([status, headers.get("grpc-status"), headers.get("www-authenticate")]).toEqual([200, "16", null]);
    expect([await gateway.verdict(), world.sent]).toEqual(["token_missing", []]);
  });

  test.each([() => Promise.reject(new Error("secret")), () => ({ status: 200 })])(
    "that fails leaves the usual refusal",
    async (onRefusal) => {
      const world = await createWorld();
      expect(await world.isolate({}, {}, { onRefusal }).verdict()).toBe("token_missing");
      expect(world.logs.map(({ event }) => event)).toEqual(["refused", "on_refusal_failed"]);
      expect(JSON.stringify(world.logs)).not.toContain("secret");
    },
  );
});

describe("/auth/decide", () => {
  const config = {
    forward_auth: true,
    origin: undefined,
    headers: { "X-User": "sub" },
    token_from: ["header:Authorization", "cookie:token", "query:token"],
    routes: [
      { path: "/*", host: "open.test", auth: "none" },
      { path: "/trial", mode: "report" },
      { path: "/page", login_url: "https://login.test/?next={return}" },
      { path: "/users/:id", require: "params.id == sub" },
    ],
  };
  const about = (uri, more = {}) => ({
    "x-forwarded-method": "GET",
    "x-forwarded-host": "app.test",
    "x-forwarded-uri": uri,
    ...more,
  });

  test("answers 200 with every identity header, and no assertion", async () => {
    const world = await createWorld();
    const origin = { url: ORIGIN, assertion_secret: "ADMIN_TOKEN" };
    const gateway = world.isolate({ ...config, origin });
    const token = await gateway.token();
    for (const path of ["/auth/decide", "/auth/decide/users/alice", "/auth/decide?/users/alice"]) {
      const { status, headers } = await gateway.request(path, {
        headers: about(`/users/alice?token=${token}`),
      });
      expect([status, headers.get("x-gatehouse-assertion")]).toEqual([200, null]);
      expect(Object.fromEntries(headers)).toMatchObject({
        "x-gatehouse-subject": "alice",
        "x-user": "alice",
        "x-gatehouse-roles": "",
        "cache-control": "no-store",
      });
    }
    const trial = await gateway.request("/auth/decide", { headers: about("/trial") });
    expect([trial.status, trial.headers.get("x-gatehouse-verdict"), trial.headers.get("x-user")]).toEqual([
      200,
      "token_missing",
      "",
    ]);
    expect(world.sent).toEqual([]);
  });

  test("judges the request that is described, and onRefusal cannot turn a no into a 200", async () => {
    const gateway = (await createWorld()).isolate(config, {}, { onRefusal: () => new Response("fine") });
    const token = await gateway.token();
    const fromAfar = { cookie: `token=${token}`, origin: "https://third.test" };
    const preflight = {
      "x-forwarded-method": "OPTIONS",
      origin: "https://app.test",
      "access-control-request-method": "GET",
    };
    for (const [headers, expected] of [
      [about("/a"), "token_missing"],
      [about("/a", { "x-forwarded-host": "Open.Test:8443" }), "ok"],
      [about(`/users/bob?token=${token}`), "rule_failed"],
      [about(`/users/alice/../bob?token=${token}`), "rule_failed"],
      [about("/a", fromAfar), "ok"],
      [about("/a", { ...fromAfar, "x-forwarded-method": "post" }), "cross_site_request"],
      [about("/a", { ...fromAfar, "sec-websocket-key": "a" }), "cross_site_request"],
      [about("/a", preflight), "token_missing"],
      [about("/auth/health", { "x-forwarded-host": "open.test" }), "not_found"],
    ])
      expect(await gateway.verdict(undefined, "/auth/decide", { headers }), JSON.stringify(headers)).toBe(
        expected,
      );
  });

  test("says where a person would log in, on a 401", async () => {
    const gateway = (await createWorld()).isolate(config);
    const { status, headers } = await gateway.request("/auth/decide", {
      headers: about("/page", { accept: "text/html" }),
    });
    expect([status, headers.get("location")]).toEqual([
      401,
      "https://login.test/?next=https%3A%2F%2Fapp.test%2Fpage",
    ]);
  });

  test("names a header that is missing or could mean two things", async () => {
    const gateway = (await createWorld()).isolate(config);
    for (const [name, value] of [
      ...["Method", "Host", "Uri"].map((part) => [`X-Forwarded-${part}`, undefined]),
      ["X-Forwarded-Host", "open.test/@app.test"],
      ["X-Forwarded-Host", "open.test, app.test"],
      ["X-Forwarded-Uri", "@open.test/a"],
      ["X-Forwarded-Uri", "/trial#/../a"],
    ]) {
      const headers = new Headers(about("/trial"));
      if (value) headers.set(name, value);
      else headers.delete(name);
      const { status, body } = await gateway.request("/auth/decide", { headers });
      expect([status, body.detail]).toEqual([400, expect.stringContaining(name)]);
    }
  });

  test("is off by default, and alone forwards nothing", async () => {
    const world = await createWorld();
    expect(await world.isolate().verdict(undefined, "/auth/decide", { headers: about("/a") })).toBe(
      "not_found",
    );
    expect(await world.isolate(config).verdict(undefined, "https://open.test/a")).toBe("not_found");
    expect(world.sent).toEqual([]);
  });
});
