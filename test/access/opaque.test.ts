import { describe, expect, test } from "vitest";
import { lastReason, problemsOf } from "../support/issuers.ts";
import { ADMIN_TOKEN, createWorld } from "../support/world.ts";

const CLIENT = { client_id: "gateway", client_secret: "AS_SECRET" };
const from = (address) => ({ headers: { "cf-connecting-ip": address } });

/** An issuer that answers for the tokens in `active`, and notes each that it is shown. */
function authorizationServer(world, name, introspection = {}) {
  const url = `https://${name}.test`;
  const server = {
    active: new Map(),
    shown: [],
    fault: undefined,
    trust: { name, issuer: url, audience: "api", introspection: { ...CLIENT, ...introspection } },
    issue(answer = {}, token = crypto.randomUUID()) {
      const iat = world.clock.seconds();
      server.active.set(token, { active: true, sub: "bob", aud: "api", iat, exp: iat + 3600, ...answer });
      return token;
    },
  };
  world.network[url] = async (request) => {
    if (request.method === "GET")
      return Response.json({ issuer: url, introspection_endpoint: `${url}/introspect` });
    const token = (await request.formData()).get("token");
    server.shown.push(token);
    await scheduler.wait(1);
    return server.fault?.() ?? Response.json(server.active.get(token) ?? { active: false });
  };
  return server;
}

async function setUp({ introspection = {}, trust = {}, config = {} } = {}) {
  const world = await createWorld();
  const server = authorizationServer(world, "as", introspection);
  const restart = () =>
    world.isolate({ trust: [{ ...server.trust, ...trust }], ...config }, { AS_SECRET: "secret" });
  return { world, server, restart, gateway: restart() };
}

const tally = (verdicts) =>
  Object.fromEntries(
    Object.entries(Object.groupBy(verdicts, String)).map(([name, list]) => [name, list.length]),
  );

describe("an answer", () => {
  test("is held to the same checks and rules as a JWT", async () => {
    const routes = [{ path: "/rule", scopes: ["read"], require: 'claims.plan == "pro"' }];
    const { gateway, server, world } = await setUp({ config: { routes } });
    const token = server.issue({ scope: "read", plan: "pro", client_id: "web", exp: undefined });
    expect((await gateway.request("/rule", { token })).body.headers).toMatchObject({
      "x-gatehouse-subject": "bob",
      "x-gatehouse-issuer": "https://as.test",
      "x-gatehouse-client": "web",
    });
    expect(gateway.calls.filter((call) => /UPDATE/i.test(call))).toEqual([]);
    for (const [answer, code] of [
      [{}, "scope_missing"],
      [{ scope: "read" }, "rule_failed"],
      [{ active: false }, "token_unknown"],
      [{ aud: "other" }, "audience_mismatch"],
      [{ aud: undefined }, "audience_mismatch"],
      [{ iss: "https://other.test" }, "issuer_untrusted"],
      [{ exp: world.clock.seconds() }, "token_expired"],
      [{ nbf: world.clock.seconds() + 99 }, "token_not_yet_valid"],
      [{ token_type: "refresh_token" }, "token_malformed"],
      [{ token_use: "refresh_token", token_type: "Bearer" }, "token_malformed"],
      [{ sub: ["bob"] }, "token_malformed"],
      [{ cnf: { jkt: "a key" } }, "proof_invalid"],
    ]) {
      expect(await gateway.verdict(server.issue(answer), "/rule"), JSON.stringify(answer)).toBe(code);
    }
  });

  test("with no audience must say that it is of an access token, unless that is waived", async () => {
    for (const [require_type, untyped] of [
      [undefined, "token_malformed"],
      [false, "ok"],
    ]) {
      const { gateway, server } = await setUp({
        trust: { audience: false },
        introspection: { require_type },
      });
      expect([
        await gateway.verdict(server.issue({ token_type: "Bearer" })),
        await gateway.verdict(server.issue()),
      ]).toEqual(["ok", untyped]);
    }
  });

  test("is shared by requests that come together, and kept no longer than cache or the token's life", async () => {
    const { gateway, server, world } = await setUp();
    const [long, short] = [server.issue(), server.issue({ exp: world.clock.seconds() + 10 })];
    const verdicts = () => Promise.all([long, short, long, short].map((token) => gateway.verdict(token)));
    expect(await verdicts()).toEqual(["ok", "ok", "ok", "ok"]);
    server.active.clear();
    world.clock.advance(9999);
    expect([await verdicts(), server.shown.length]).toEqual([["ok", "ok", "ok", "ok"], 2]);
    world.clock.advance(1);
    expect(await verdicts()).toEqual(["ok", "token_unknown", "ok", "token_unknown"]);
    world.clock.advance(50_000);
    expect([await gateway.verdict(long), await gateway.verdict(long), server.shown.length]).toEqual([
      "token_unknown",
      "token_unknown",
      4,
    ]);
  });

  test.for(["token", "jti", "sub", "client_id"])(
    "is overruled within the bound by our own revocation of its %s",
    async (selector) => {
      const { gateway, server, world, restart } = await setUp({ introspection: { cache: "1h" } });
      const token = server.issue({ jti: "1", client_id: "web" }, "ya29.first-token");
      const sibling = server.issue({ sub: "ann" }, "ya29.second-token");
      expect(await gateway.verdict(token)).toBe("ok");
      await restart().revoke({ [selector]: { token, jti: "1", sub: "bob", client_id: "web" }[selector] });
      world.clock.advance(5000);
      expect([await gateway.verdict(token), await gateway.verdict(sibling)]).toEqual(["token_revoked", "ok"]);
      expect(server.shown).toEqual([token, sibling]);
    },
  );

  test("is shown by explain, which asks once", async () => {
    const { gateway, server } = await setUp();
    const { body } = await gateway.admin("POST", "/explain", { path: "/a", token: server.issue() });
    expect(body).toMatchObject({ allowed: true, identity: { issuer: "as", sub: "bob" } });
    expect(body.steps.map(({ check }) => check)).toContain("introspection");
    expect(server.shown).toHaveLength(1);
  });
});

test.for([
  ["a 500", () => new Response(null, { status: 500 }), "answered 500"],
  ["a refused secret", () => Response.json({ error: "invalid_client" }, { status: 401 }), "answered 401"],
  ["a redirect", () => Response.redirect("https://origin.test/", 307), "answered 307"],
  ["a page", () => new Response("<html>"), "not a JSON object"],
  ["active as text", () => Response.json({ active: "false" }), '"active"'],
  ["no connection", () => Promise.reject(new Error("refused")), "cannot be reached"],
])("an issuer that gives %s is a 503, for an old token too, until it is back", async ([, fault, words]) => {
  const { gateway, server, world } = await setUp();
  const [old, fresh] = [server.issue(), server.issue()];
  expect(await gateway.verdict(old)).toBe("ok");
  server.fault = fault;
  expect((await gateway.request("/a", { token: fresh })).status).toBe(503);
  expect(lastReason(world)).toContain(words);
  world.clock.advance(60_000);
  for (let turn = 0; turn < 40; turn++) expect(await gateway.verdict(old)).toBe("issuer_unavailable");
  expect(server.shown.length).toBeLessThan(35);
  server.fault = undefined;
  world.clock.advance(1000);
  expect([await gateway.verdict(old), await gateway.verdict(fresh)]).toEqual(["ok", "ok"]);
  expect(JSON.stringify(world.logs)).not.toMatch(new RegExp(`${old}|${fresh}|secret`));
});

describe("junk", () => {
  const flood = (gateway, count, address) =>
    Promise.all(
      Array.from({ length: count }, (_, index) =>
        gateway.verdict(crypto.randomUUID(), "/a", from(address(index))),
      ),
    );

  test("from one address makes 30 calls, and keeps out neither others nor a token that is known", async () => {
    const { gateway, server, world } = await setUp({ introspection: { cache: "0s" } });
    const known = server.issue();
    expect(await gateway.verdict(known, "/a", from("192.0.2.1"))).toBe("ok");
    expect(tally(await flood(gateway, 300, () => "192.0.2.1"))).toEqual({
      token_unknown: 30,
      rate_limited: 270,
    });
    expect(server.shown).toHaveLength(31);
    expect(await gateway.verdict(known, "/a", from("192.0.2.1"))).toBe("ok");
    expect(await gateway.verdict(server.issue(), "/a", from("192.0.2.2"))).toBe("ok");
    world.clock.advance(1000);
    expect(await gateway.verdict(server.issue(), "/a", from("192.0.2.1"))).toBe("ok");
  });

  test("from many addresses makes 300 calls", async () => {
    const { gateway, server } = await setUp();
    expect(tally(await flood(gateway, 400, (index) => `192.0.2.${index % 200}`))).toEqual({
      token_unknown: 300,
      issuer_unavailable: 100,
    });
    expect(server.shown).toHaveLength(300);
  });

  test("is not what a crowd of good tokens behind one address is taken for", async () => {
    const { gateway, server } = await setUp();
    const tokens = Array.from({ length: 100 }, () => server.issue());
    expect(tally(await Promise.all(tokens.map((token) => gateway.verdict(token))))).toEqual({ ok: 100 });
  });
});

describe("an issuer is never shown", () => {
  test("a token of the gateway's or a JWT, whole or damaged", async () => {
    const { gateway, server, world } = await setUp();
    const { access_token, refresh_token } = await gateway.issue({ refresh: true });
    const { api_key } = await gateway.created("/api-keys", { sub: "alice" });
    const foreign = await (await world.issuer()).sign();
    for (const token of [access_token, refresh_token, api_key, foreign]) {
      const damaged = [
        token.slice(0, -9),
        `"${token}"`,
        `x${token}`,
        `${token}.a.b`,
        `Bearer ${token}`,
        token.replace(/^eyJ/, ""),
        token.replace(/\.[^.]*$/, ""),
      ];
      for (const spelling of [token, ...damaged]) await gateway.verdict(spelling);
    }
    expect(await gateway.verdict(ADMIN_TOKEN)).toBe("token_malformed");
    expect((await gateway.admin("GET", "/whoami", undefined, `${ADMIN_TOKEN}x`)).status).toBe(401);
    expect(await gateway.verdict("null")).toBe("token_malformed");
    expect(server.shown).toEqual([]);
  });

  test("a token with another issuer's prefix, or one for a route that does not accept it", async () => {
    const world = await createWorld();
    const [ory, plain] = [
      authorizationServer(world, "ory", { prefix: "ory_at_" }),
      authorizationServer(world, "plain"),
    ];
    const routes = [
      { path: "/own", issuers: ["self"] },
      { path: "/plain", issuers: ["plain"] },
    ];
    const gateway = world.isolate({ trust: [plain.trust, ory.trust], routes }, { AS_SECRET: "secret" });
    const tokens = [ory.issue({}, "ory_at_abc.def"), plain.issue()];
    for (const token of tokens) expect(await gateway.verdict(token, "/own")).toBe("token_malformed");
    expect(await gateway.verdict(tokens[0], "/plain")).toBe("token_malformed");
    await gateway.admin("POST", "/explain", { path: "/own", token: tokens[1] });
    expect([ory.shown, plain.shown]).toEqual([[], []]);
    for (const token of tokens) expect(await gateway.verdict(token)).toBe("ok");
    expect([ory.shown, plain.shown]).toEqual([[tokens[0]], [tokens[1]]]);
    const alone = world.isolate({ trust: [ory.trust] }, { AS_SECRET: "secret" });
    expect([await alone.verdict(tokens[1]), ory.shown.length]).toEqual(["token_malformed", 1]);
  });

  test.for([
    [undefined, undefined, 1],
    ["a_", "a_b", 1],
    ["a_", "b_", 0],
    [undefined, "b_", 0],
  ])("another's token for want of a prefix: %s and %s give %i errors", async ([first, second, count]) => {
    const trust = [first, second].map((prefix, index) => ({
      name: `as${index}`,
      issuer: `https://as${index}.test`,
      audience: "api",
      introspection: { ...CLIENT, prefix },
    }));
    expect(await problemsOf({ trust })).toEqual(
      Array(count).fill(expect.stringMatching(/^trust\[1\].introspection.prefix: /)),
    );
  });
});
