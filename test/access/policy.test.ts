import { env } from "cloudflare:workers";
import { describe, expect, test } from "vitest";
import { allowing } from "../support/issuers.ts";
import { createWorld } from "../support/world.ts";

const roles = [
  { id: 2, name: "admin", scopes: ["orders:read", "orders:write"] },
  { id: 6, name: "subscriber", scopes: ["orders:read"] },
  { name: "Team Lead" },
];

async function setUp(config, bindings = {}) {
  const world = await createWorld();
  const idp = await world.issuer();
  const gateway = world.isolate({ trust: [idp.trust], roles, ...config }, bindings);
  const as = async (claims, path = "/a") => gateway.verdict(await idp.sign(claims), path);
  return { world, idp, gateway, as };
}

describe("what a route asks for", () => {
  test("every scope is needed, and the challenge names them", async () => {
    const { gateway, idp, as } = await setUp({ routes: [{ path: "/a", scopes: ["read", "write"] }] });
    expect(await as({ scope: "write other read" })).toBe("ok");
    for (const scope of [undefined, "read", "read,write", "READ write", "reader writer"]) {
      expect(await as({ scope }), scope).toBe("scope_missing");
    }
    const { status, headers, body } = await gateway.request("/a", {
      token: await idp.sign({ scope: "read" }),
    });
    expect([status, body.detail]).toEqual([403, "The token lacks the scope write."]);
    expect(headers.get("www-authenticate")).toMatch(
      /^Bearer error="insufficient_scope".*scope="read write"$/,
    );
  });

  test("one role is enough, by id or name, in a list or a separated string", async () => {
    const { as } = await setUp({ routes: [{ path: "/a", roles: [2, "Team Lead"] }] });
    for (const held of [
      ["admin"],
      [2],
      ["x", "2"],
      2,
      "2,6",
      "6, admin",
      "6 2",
      "Team Lead",
      "6;Team Lead",
    ]) {
      expect(await as({ roles: held }), `${held}`).toBe("ok");
    }
    for (const held of [undefined, [], "6", "26", ["Admin"], ["6,2"], [["admin"]], { admin: true }, true]) {
      expect(await as({ roles: held }), `${held}`).toBe("role_missing");
    }
  });

  test("a role grants its scopes, and the origin is told names", async () => {
    const { gateway, idp, as } = await setUp({ routes: [{ path: "/a", scopes: ["orders:write"] }] });
    expect(await as({ roles: "6" })).toBe("scope_missing");
    expect(await gateway.verdict(await gateway.token({ roles: ["admin"] }), "/a")).toBe("ok");
    const { body } = await gateway.request("/a", {
      token: await idp.sign({ roles: "2,6,guest", scope: "own" }),
    });
    expect(body.headers).toMatchObject({
      "x-gatehouse-roles": "admin,subscriber,guest",
      "x-gatehouse-scopes": "own orders:read orders:write",
    });
  });

  test("issuers keep other issuers' tokens out, also once those are remembered", async () => {
    const routes = [
      { path: "/own", issuers: ["self"] },
      { path: "/theirs", issuers: ["idp"] },
    ];
    const { gateway, idp } = await setUp({ routes });
    const verdicts = [];
    for (const token of [await gateway.token(), await idp.sign()]) {
      for (const path of ["/any", "/own", "/theirs"]) verdicts.push(await gateway.verdict(token, path));
    }
    expect(verdicts).toEqual(["ok", "ok", "issuer_not_allowed", "ok", "issuer_not_allowed", "ok"]);
  });

  test("every claim must have an accepted value", async () => {
    const claims = { "org.plan": ["pro", "team"], "https://a.test/verified": true, level: 3 };
    const { as } = await setUp({ routes: [{ path: "/a", claims }] });
    const good = { org: { plan: "pro" }, "https://a.test/verified": true, level: 3 };
    for (const change of [{}, { org: { plan: ["free", "team"] } }, { level: "3" }]) {
      expect(await as({ ...good, ...change })).toBe("ok");
    }
    const changes = [
      { org: "pro" },
      { org: { plan: "Pro" } },
      { level: null },
      { level: [[3]] },
      { level: undefined },
    ];
    for (const change of [...changes, { "https://a.test/verified": false }]) {
      expect(await as({ ...good, ...change }), JSON.stringify(change)).toBe("claim_mismatch");
    }
  });

  test("a path's parameter opens it to that user alone, under every reading", async () => {
    const { as } = await setUp({ routes: [{ path: "/users/:id/*", claims: { sub: "{id}" } }] });
    for (const path of ["/users/bob", "/users/bob/a%2Fb", "/users/%62ob/a", "/USERS/bob"]) {
      expect(await as({}, path), path).toBe("ok");
    }
    expect(await as({ sub: "auth0|1" }, "/users/auth0%7C1/a")).toBe("ok");
    expect(await as({ sub: "zoë@a.test" }, "/users/zo%C3%AB%40a.test")).toBe("ok");
    const others = [
      "/users/eve",
      "/users/Bob",
      "/Users/eve",
      "/users//eve",
      "/users/bob/..%2feve",
      "/users/bob/..;/eve",
    ];
    for (const path of others) expect(await as({}, path), path).toBe("claim_mismatch");
    for (const sub of [undefined, "{id}", "eve/x", "eve;x", "%65ve"]) {
      expect(await as({ sub }, "/users/eve"), sub).toBe("claim_mismatch");
    }
    for (const sub of ["eve/x", "eve;x", "%65ve", "eve "]) {
      expect(await as({ sub }, `/users/${encodeURIComponent(sub)}`), sub).toBe("claim_mismatch");
    }
  });

  test("optional lets nobody in and refuses a bad token, and none looks at no token", async () => {
    const routes = [
      { path: "/optional", auth: "optional" },
      { path: "/none", auth: "none" },
    ];
    const { gateway, idp, world } = await setUp({ routes });
    const [good, expired] = [await idp.sign(), await idp.sign({ exp: world.clock.seconds() - 100 })];
    const seenAs = async (path, token?) => {
      const { body } = await gateway.request(path, { token });
      return body.code ?? body.headers["x-gatehouse-subject"] ?? "nobody";
    };
    const on = async (path) => [await seenAs(path), await seenAs(path, good), await seenAs(path, expired)];
    expect(await on("/optional")).toEqual(["nobody", "bob", "token_expired"]);
    expect(await on("/none")).toEqual(["nobody", "nobody", "nobody"]);
  });
});

describe("a rate limit", () => {
  const routes = [
    { path: "/a", rate_limit: "LIMIT" },
    { path: "/open", auth: "none", rate_limit: "LIMIT" },
  ];

  test("counts per subject of an issuer, whatever the token", async () => {
    const { gateway, as } = await setUp({ routes }, { LIMIT: allowing(2) });
    expect([await as({}), await as({}), await as({})]).toEqual(["ok", "ok", "rate_limited"]);
    expect([await as({ sub: "eve" }), await as({}, "/other")]).toEqual(["ok", "ok"]);
    expect(await gateway.verdict(await gateway.token({ sub: "bob" }), "/a")).toBe("ok");
  });

  test("counts nobody per address, an IPv6 /64 as one, and every spelling of the path", async () => {
    const { gateway } = await setUp(
      { routes: [...routes, { path: "/*", auth: "none" }] },
      { LIMIT: allowing(1) },
    );
    const from = (address, path = "/open") =>
      gateway.verdict(undefined, path, { headers: { "cf-connecting-ip": address } });
    expect([await from("192.0.2.1"), await from("192.0.2.2"), await from("2001:db8::1")]).toEqual([
      "ok",
      "ok",
      "ok",
    ]);
    expect(await from("192.0.2.1", "/%6fpen/")).toBe("rate_limited");
    expect(await from("2001:db8:0:0:1::2")).toBe("rate_limited");
  });

  test("a real binding gives a 429 with Retry-After", async () => {
    const { gateway, idp } = await setUp({ routes }, { LIMIT: env.AUTH_LIMIT });
    const token = await idp.sign({ sub: crypto.randomUUID() });
    let answer = await gateway.request("/a", { token });
    expect(answer.status).toBe(200);
    // The limit is 20, and its window may turn over on the way.
    for (let count = 0; count < 100 && answer.status === 200; count++)
      answer = await gateway.request("/a", { token });
    expect([answer.status, answer.headers.get("retry-after")]).toEqual([429, "60"]);
  });

  test("a failing binding is an outage", async () => {
    const { as } = await setUp({ routes }, { LIMIT: { limit: () => Promise.reject(new Error("down")) } });
    expect(await as({})).toBe("storage_unavailable");
  });

  test("report mode elsewhere does not lift it", async () => {
    const enforced = [{ ...routes[1], mode: "enforce" }];
    const { gateway } = await setUp({ mode: "report", routes: enforced }, { LIMIT: allowing(0) });
    expect(await gateway.verdict(undefined, "/%6fpen")).toBe("token_missing");
    expect(await gateway.verdict(await gateway.token(), "/%6fpen")).toBe("rate_limited");
  });
});

describe("report mode", () => {
  const routes = [
    { path: "/scoped", scopes: ["write"] },
    { path: "/enforced/*", mode: "enforce" },
  ];

  test("forwards what it would refuse, as nobody's, and says so", async () => {
    const { gateway, idp, world } = await setUp({ mode: "report", routes, headers: { "X-User": "sub" } });
    const cases = { token_missing: undefined, token_malformed: "junk", scope_missing: await idp.sign() };
    for (const [code, token] of Object.entries(cases)) {
      world.logs.length = 0;
      const { body, headers } = await gateway.request("/scoped", { token, headers: { "x-user": "root" } });
      const told = Object.entries(body.headers).filter(([name]) => /^x-(gatehouse|user)/.test(name));
      expect(told).toEqual([["x-gatehouse-verdict", code]]);
      expect(world.logs).toMatchObject([
        { event: "would_refuse", code, route: "/scoped", request_id: headers.get("x-request-id") },
      ]);
    }
  });

  test("forwards what it would allow as usual", async () => {
    const { gateway, idp, world } = await setUp({ mode: "report" });
    const { body } = await gateway.request("/a", { token: await idp.sign() });
    expect(body.headers["x-gatehouse-subject"]).toBe("bob");
    expect(body.headers).not.toHaveProperty("x-gatehouse-verdict");
    expect(world.logs).toEqual([]);
  });

  test("leaves enforcing routes, their other spellings and the gateway's own routes closed", async () => {
    const { gateway } = await setUp({ mode: "report", routes });
    for (const path of ["/enforced/a", "/Enforced", "/a/..%2fenforced", "/auth/admin/tokens"]) {
      expect(await gateway.verdict(undefined, path), path).toBe("token_missing");
    }
    expect(await gateway.verdict(undefined, "/..%2fa")).toBe("path_invalid");
  });

  test("can be tried on one route", async () => {
    const { gateway } = await setUp({ routes: [{ path: "/new/*", mode: "report" }] });
    expect(await gateway.verdict(undefined, "/new/a")).toBe("ok");
    expect(await gateway.verdict(undefined, "/new/..%2fold")).toBe("token_missing");
  });
});

test("on a strict route a lifting shows at once, unless the token has been refused three times running", async () => {
  const config = { routes: [{ path: "/a", revocation: "strict" }] };
  const { world, gateway } = await setUp(config);
  const elsewhere = world.isolate(config);
  const token = await gateway.token();
  async function afterRefusals(count) {
    const { id } = await elsewhere.revoke({ token });
    for (let turn = 0; turn < count; turn++) expect(await gateway.verdict(token, "/a")).toBe("token_revoked");
    await elsewhere.admin("DELETE", `/revocations/${id}`);
    return gateway.verdict(token, "/a");
  }
  expect([await afterRefusals(2), await afterRefusals(2), await afterRefusals(3)]).toEqual([
    "ok",
    "ok",
    "token_revoked",
  ]);
  world.clock.advance(5000);
  expect(await gateway.verdict(token, "/a")).toBe("ok");
});
