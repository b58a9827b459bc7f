import { describe, expect, test } from "vitest";
import { allowing, claimsFor, lastReason, problemsOf, signRaw } from "../support/issuers.ts";
import { createWorld, ORIGIN } from "../support/world.ts";

const BETA = "https://beta.test";

/** `as` asks twice, since a token's second request is decided from memory, and the two must agree. */
async function setUp(routes, config = {}, bindings = {}) {
  const world = await createWorld();
  const idp = await world.issuer();
  world.network[BETA] = world.network[ORIGIN];
  const gateway = world.isolate({ trust: [idp.trust], routes, ...config }, bindings);
  async function as(claims, path, init = {}) {
    const token = claims && (await idp.sign(claims));
    const verdict = await gateway.verdict(token, path, init);
    expect(await gateway.verdict(token, path, init)).toBe(verdict);
    return verdict;
  }
  return { world, idp, gateway, as };
}

describe("any_scope", () => {
  test("one scope is enough, beside all of scopes, and the challenge names a set that would do", async () => {
    const { as, gateway, idp } = await setUp([
      { path: "/a", any_scope: ["read", "admin"] },
      { path: "/b", scopes: ["api"], any_scope: ["read", "admin"] },
    ]);
    for (const scope of ["read", "admin", "x admin"]) expect(await as({ scope }, "/a")).toBe("ok");
    for (const scope of [undefined, "write"]) expect(await as({ scope }, "/a")).toBe("scope_missing");
    expect([await as({ scope: "api admin" }, "/b"), await as({ scope: "api" }, "/b")]).toEqual([
      "ok",
      "scope_missing",
    ]);
    const { headers } = await gateway.request("/b", { token: await idp.sign({ scope: "admin" }) });
    expect(headers.get("www-authenticate")).toContain('scope="api admin"');
  });
});

describe("require", () => {
  test("lets in the owner or an admin", async () => {
    const { as, gateway, idp } = await setUp([
      { path: "/users/:id/*", require: 'params.id == sub || "admin" in roles' },
    ]);
    expect(await as({ sub: "bob" }, "/users/bob/orders")).toBe("ok");
    expect(await as({ sub: "auth0|7" }, "/users/auth0%7C7")).toBe("ok");
    expect(await as({ sub: "xAdminx" }, "/users/xAdminx")).toBe("ok");
    expect(await as({ sub: "eve", roles: ["admin"] }, "/users/bob")).toBe("ok");
    expect(await as({ sub: undefined }, "/users/bob")).toBe("rule_failed");
    const { status, body } = await gateway.request("/users/ann", { token: await idp.sign() });
    expect([status, body.code]).toEqual([403, "rule_failed"]);
    expect(body.detail).not.toContain("params");
  });

  test.for([
    ['sub.startsWith("repo:acme/")', { sub: "repo:acme/api:ref:main" }, { sub: "repo:acmeinc/api" }],
    ['claims.email.matches("@example[.]com$")', { email: "a@example.com" }, { email: "a@example.com.test" }],
    ["claims.level >= 3", { level: 3 }, { level: 2.5 }],
    ["claims.level == 3 && claims.ok", { level: 3, ok: true }, { level: 3, ok: "true" }],
    [
      'claims.orgs.exists(o, o.id == params.org && o.role == "owner")',
      { orgs: [{ id: "acme", role: "owner" }] },
      { orgs: [{ id: "acme" }] },
    ],
    [
      '"write" in claims["https://x.test/grants"][params.org]',
      { "https://x.test/grants": { acme: ["write"] } },
      {},
    ],
    ['claims.?plan.orValue("free") != "banned"', {}, { plan: "banned" }],
    ['!has(claims.act) && tenant == "" && client_id == ""', {}, { azp: "app" }],
    [
      'iss == "https://idp.test" && "read" in scopes && tenant == params.org',
      { scope: "read", tid: "acme" },
      { scope: "read" },
    ],
    ["claims.flag", { flag: true }, { flag: 1 }],
  ])("%s", async ([require, passing, failing]) => {
    const { as } = await setUp([{ path: "/:org/a", require }]);
    expect([await as(passing, "/acme/a"), await as(failing, "/acme/a")]).toEqual(["ok", "rule_failed"]);
  });

  test("sees the request, own tokens and API keys, and comes after the plain keys", async () => {
    const require = `request.host == "api.test" && request.headers["x-org"] == tenant
      && request.query.owner == sub && request.path.endsWith("/a")`;
    const { gateway } = await setUp([{ path: "/a", scopes: ["read"], require }]);
    const headers = { "X-Org": "acme" };
    const grant = { scope: "read", tenant: "acme" };
    const key = await gateway.created("/api-keys", { sub: "alice", ...grant });
    for (const token of [await gateway.token(grant), key.api_key]) {
      expect(await gateway.verdict(token, "/a?owner=alice", { headers })).toBe("ok");
      expect(await gateway.verdict(token, "/a?owner=bob", { headers })).toBe("rule_failed");
      expect(await gateway.verdict(token, "/a?owner=alice")).toBe("rule_failed");
    }
    expect(await gateway.verdict(await gateway.token(), "/a")).toBe("scope_missing");
  });

  test("an error is a refusal, whose log line quotes neither the token nor the request", async () => {
    const { as, world } = await setUp([{ path: "/:name", require: "!(claims.blocked[params.name])" }]);
    expect(await as({ blocked: { a: false } }, "/a")).toBe("ok");
    for (const claims of [{}, { blocked: { a: false } }, { blocked: 7 }, { constructor: 1 }])
      expect(await as(claims, "/private-name")).toBe("rule_failed");
    expect(lastReason(world)).toMatch(/^require cannot be evaluated: \w+ at character \d+$/);
    expect(JSON.stringify(world.logs)).not.toContain("private-name");
  });

  test("holds for a request with no token too, and a refused request uses up nothing", async () => {
    const { as, gateway, idp } = await setUp([
      { path: "/wiki", auth: "optional", require: 'request.method == "GET" || sub != ""' },
      { path: "/hook", auth: "none", require: '"x-signature" in request.headers' },
      { path: "/once/:id", one_time: true, require: "params.id == sub" },
    ]);
    const post = { method: "POST" };
    expect([
      await as(undefined, "/wiki"),
      await as(undefined, "/wiki", post),
      await as({}, "/wiki", post),
    ]).toEqual(["ok", "rule_failed", "ok"]);
    expect(await as(undefined, "/hook")).toBe("rule_failed");
    expect(await as(undefined, "/hook", { headers: { "x-signature": "1" } })).toBe("ok");
    const token = await idp.sign();
    expect([await gateway.verdict(token, "/once/ann"), await gateway.verdict(token, "/once/bob")]).toEqual([
      "rule_failed",
      "ok",
    ]);
  });

  test("a 64-bit number is compared, and passed on, with all its digits", async () => {
    const routes = [
      { path: "/plain", claims: { id: "1234567890123456789" } },
      { path: "/rule/:id", require: "claims.id == 1234567890123456789 && string(claims.id) == params.id" },
    ];
    const { world, idp, gateway } = await setUp(routes, { headers: { "X-Id": "id", "X-Deep": "deep" } });
    const withId = (id) => {
      const text = JSON.stringify(
        claimsFor(world, idp.url, { id: 0, tid: 0, roles: [0], deep: { ids: [0] }, exp: 1 }),
      );
      const payload = text.replace(/(?<=[:[])0/g, id).replace('"exp":1', '"exp":9223372036854775807');
      return signRaw({ alg: "ES256" }, payload, idp.keys[0]);
    };
    const [token, neighbour] = [await withId("1234567890123456789"), await withId("1234567890123456790")];
    expect((await gateway.request("/plain", { token })).body.headers).toMatchObject({
      "x-id": "1234567890123456789",
      "x-deep": '{"ids":[1234567890123456789]}',
      "x-gatehouse-tenant": "1234567890123456789",
      "x-gatehouse-roles": "1234567890123456789",
    });
    expect(await gateway.verdict(token, "/rule/1234567890123456789")).toBe("ok");
    expect(await gateway.verdict(neighbour, "/rule/1234567890123456789")).toBe("rule_failed");
    expect(await gateway.verdict(neighbour, "/plain")).toBe("claim_mismatch");
    await gateway.revoke({ tenant: "1234567890123456789" });
    expect([await gateway.verdict(token), await gateway.verdict(neighbour)]).toEqual(["token_revoked", "ok"]);
    expect(await problemsOf({ routes: [{ path: "/a", claims: { id: 2 ** 60 } }] })).toEqual([
      expect.stringMatching(/^routes\[0\].claims.id: .*put it in quotes/),
    ]);
  });
});

describe("an expression is no way round the readings", () => {
  const spellings = [
    "/api/admin",
    "/api/ADMIN",
    "/API/admin",
    "/api/admin/",
    "/api/%61dmin",
    "/api/%2561dmin",
    "/api/x/%2e%2e%2fadmin",
    "/api//admin",
    "/api/admin;x",
    "/api/admin%20",
    "/api/adm%C4%B1n",
    "/api/%EF%BD%81dmin",
  ];

  test.for([
    ["/api/*", '!request.path.startsWith("/api/admin")'],
    ["/api/*", 'request.path != "/api/admin"'],
    ["/api/*", '!request.path.endsWith("/admin")'],
    ["/api/*", '!request.path.matches("^/api/(admin|root)$")'],
    ["/api/:name/*", 'params.name != "admin"'],
    ["/api/:name/*", '!(params.name in ["root", "admin"])'],
    ["/api/:name/*", '["root", "admin"].all(name, params.name != name)'],
  ])("%s with %s", async ([path, require]) => {
    const { as } = await setUp([{ path, require }]);
    for (const spelling of spellings) expect(await as({}, spelling), spelling).toBe("rule_failed");
    for (const other of ["/api/orders", "/api/Orders/", "/api/a%2Fb"])
      expect(await as({}, other), other).toBe("ok");
  });

  test("a rule that allows is not tripped by a name that only resembles one of its strings", async () => {
    const { as } = await setUp([
      { path: "/users/:id", require: 'params.id == "me" || params.id == sub' },
      { path: "/files/*", require: 'request.path.startsWith("/files/" + sub + "/")' },
    ]);
    expect([await as({ sub: "xMEy" }, "/users/xMEy"), await as({}, "/users/me/")]).toEqual(["ok", "ok"]);
    expect(await as({ sub: "Bob" }, "/files/Bob/")).toBe("ok");
    expect(await as({ sub: "Bob" }, "/files/Bob/..%2FAnn/a")).toBe("rule_failed");
  });

  test("nor is a method override, HEAD, a repeated parameter or a header's lookalike", async () => {
    const { as } = await setUp([
      { path: "/read", require: 'request.method == "GET"' },
      { path: "/write", require: 'request.method != "GET"' },
      { path: "/org", require: 'request.headers["x-org-id"] == "acme"' },
      { path: "/mine", require: "request.query.owner == sub" },
    ]);
    expect([await as({}, "/read"), await as({}, "/read", { method: "HEAD" })]).toEqual(["ok", "ok"]);
    expect(await as({}, "/org", { headers: { "x-org-id": "acme", x_other: "a" } })).toBe("ok");
    expect(await as({}, "/org", { headers: { "x-org-id": "acme", "x-org_id": "globex" } })).toBe(
      "rule_failed",
    );
    expect(await as({}, "/read?_method=DELETE")).toBe("rule_failed");
    expect(await as({}, "/read", { headers: { "x-http-method-override": "delete" } })).toBe("rule_failed");
    expect(await as({}, "/write", { method: "HEAD" })).toBe("rule_failed");
    expect(await as({}, `/mine?owner=bob&owner=bob${"&tag=a".repeat(99)}`)).toBe("ok");
    for (const query of ["owner=bob&owner=ann", "owner=ann&owner=bob", "owner=bob&%6fwner=ann&owner=bob"])
      expect(await as({}, `/mine?${query}`), query).toBe("rule_failed");
    expect(await as({}, `/mine?${"owner=bob&".repeat(17)}`)).toBe("request_invalid");
  });
});

test("an open route's rule is an enforcing guard, which a route in report mode does not set aside", async () => {
  const { as } = await setUp([
    { path: "/hook", auth: "none", require: '"x-signature" in request.headers' },
    { path: "/trial/*", mode: "report" },
  ]);
  expect([await as({}, "/trial/a"), await as({}, "/trial/..%2Fhook")]).toEqual(["ok", "rule_failed"]);
});

describe("choose", () => {
  test("sends a group to another origin, the first true choice winning, once the request has passed", async () => {
    const choose = [{ when: '"staff" in claims.groups' }, { when: '"beta" in claims.groups', origin: BETA }];
    const { gateway, idp, world } = await setUp([
      { path: "/app/*", strip_prefix: true, scopes: ["read"], choose },
    ]);
    for (const [groups, origin] of [
      [["beta"], BETA],
      [["beta", "staff"], ORIGIN],
      [[], ORIGIN],
      [undefined, ORIGIN],
    ]) {
      const token = await idp.sign({ groups, scope: "read" });
      for (const _ of ["first", "remembered"])
        expect((await gateway.request("/app/a", { token })).body.url).toBe(`${origin}/a`);
    }
    world.sent.length = 0;
    expect(await gateway.verdict(await idp.sign({ groups: ["beta"] }), "/app/a")).toBe("scope_missing");
    expect(world.sent).toEqual([]);
  });

  test("gives each plan its own rate limit, which no spelling of the path dodges", async () => {
    const routes = [
      { path: "/search", rate_limit: "FREE", choose: [{ when: 'claims.plan == "pro"', rate_limit: "PRO" }] },
      { path: "/api/*", choose: [{ when: 'request.path.startsWith("/api/slow")', rate_limit: "SLOW" }] },
    ];
    const { gateway, idp } = await setUp(
      routes,
      {},
      { FREE: allowing(1), PRO: allowing(2), SLOW: allowing(1) },
    );
    const verdicts = async (claims, paths) => {
      const [token, found] = [await idp.sign(claims), []];
      for (const path of paths) found.push(await gateway.verdict(token, path));
      return found;
    };
    expect(await verdicts({}, ["/search", "/search"])).toEqual(["ok", "rate_limited"]);
    expect(await verdicts({ plan: "pro" }, ["/search", "/search", "/%73earch"])).toEqual([
      "ok",
      "ok",
      "rate_limited",
    ]);
    expect(await verdicts({}, ["/api/slow", "/api/slow", "/api/%73low", "/api/SLOW", "/api/quick"])).toEqual([
      "ok",
      "rate_limited",
      "request_invalid",
      "request_invalid",
      "ok",
    ]);
  });

  test("a chosen origin is not sent a path that steps out of the route", async () => {
    const { as } = await setUp([{ path: "/app/*", choose: [{ when: "true", origin: BETA }] }]);
    expect(await as({}, "/app/..%2Finternal")).toBe("path_invalid");
  });
});

describe("a mistake in an expression", () => {
  test.for([
    ['subb == "a"', 'Unknown variable: subb (did you mean "sub"?), at character 1: ▶subb == "a"'],
    ['sub == "a" ||\n  tenant = "b"', 'at line 2, character 10: tenant ▶= "b"'],
    ['sub == "a" &&', "at character 14"],
    ["sub == 7", "string == int"],
    ['sub.startswith("a")', "startswith"],
    ['request.methd == "GET"', 'did you mean "method"?'],
    ["sub == params.user", 'the path has no ":user" (expected one of: :id), at character 8'],
    ['request.headers["X-Org"] == tenant', "in lower case"],
    ['"admn" in roles', 'unknown role; did you mean "admin"?'],
    ['"2" in roles', 'write "admin"'],
    ['sub.matches("(")', "not a JavaScript regular expression"],
    ["sub.matches(params.id)", "written out"],
    ["sub", "must be true or false"],
  ])("%s is pointed at", async ([require, words]) => {
    const routes = [{ path: "/b" }, { path: "/a/:id", require }];
    const [problem, ...others] = await problemsOf({ routes, roles: [{ id: 2, name: "admin" }] });
    expect([problem?.slice(0, 19), others]).toEqual(["routes[1].require: ", []]);
    expect(problem).toContain(words);
  });

  test("stops the gateway, and health names it", async () => {
    const { as, gateway } = await setUp([
      { path: "/a", auth: "none", choose: [{ when: "true" }, { when: 'sub == "a"', origin: BETA }] },
    ]);
    expect(await as({}, "/other")).toBe("config_invalid");
    expect((await gateway.request("/auth/health")).text).toContain(
      "routes[0].choose[1].when: sub is always empty",
    );
  });
});

test("explain shows each expression and what it saw, and no other claim", async () => {
  const require = 'params.id == sub || claims.org.role == "admin"';
  const { gateway, idp } = await setUp([
    { path: "/users/:id", require, choose: [{ when: '"beta" in roles', origin: BETA }] },
  ]);
  const explain = async (claims, path) =>
    (await gateway.admin("POST", "/explain", { path, token: await idp.sign(claims) })).body;
  const refused = await explain({ email: "bob@example.com" }, "/users/ann");
  expect(refused).toMatchObject({
    allowed: false,
    status: 403,
    code: "rule_failed",
    identity: { sub: "bob" },
  });
  expect(refused.steps.at(-1)).toEqual({
    check: "require",
    ok: false,
    detail: `${require} fails (No such key: org), where params.id is "ann", sub is "bob", claims.org.role is missing`,
    expression: require,
    saw: { "params.id": "ann", sub: "bob", "claims.org.role": null },
  });
  expect((await explain({ roles: ["beta"] }, "/users/bob")).steps.slice(-3)).toMatchObject([
    { check: "require", ok: true },
    { check: "choose", detail: '"beta" in roles is true, where roles is ["beta"]' },
    { check: "choose", detail: "choose[0] applies" },
  ]);
});

describe("a lenient route", () => {
  test("counts a refused token as none, and keeps it from the origin", async () => {
    const { gateway, idp, world } = await setUp([
      { path: "/page", auth: "lenient", scopes: ["read"], token_from: ["header:Authorization", "cookie:t"] },
    ]);
    const told = async (init) => (await gateway.request("/page", init)).body.headers;
    const good = await idp.sign({ scope: "read" });
    expect(await told({ token: good })).toMatchObject({
      "x-gatehouse-subject": "bob",
      authorization: `Bearer ${good}`,
    });
    await gateway.revoke({ token: good });
    const expired = await idp.sign({ scope: "read", exp: world.clock.seconds() - 99 });
    for (const token of [expired, good, await idp.sign(), "junk"]) {
      for (const init of [{ token }, { headers: { cookie: `a=1; t=${token}` } }]) {
        const headers = await told(init);
        expect(headers["x-request-id"]).toBeDefined();
        expect(JSON.stringify(headers)).not.toMatch(/x-gatehouse-|eyJ|junk/);
      }
    }
  });

  test("is no way into a guarded route, and an outage is still a 503", async () => {
    const { as, world, idp } = await setUp([{ path: "/page/*", auth: "lenient" }]);
    expect(await as({ exp: 1 }, "/page/..%2Fprivate")).toBe("token_expired");
    const other = await world.issuer("https://down.test");
    delete world.network[other.url];
    const gateway = world.isolate({
      trust: [idp.trust, other.trust],
      routes: [{ path: "/page", auth: "lenient" }],
    });
    expect(await gateway.verdict(await other.sign(), "/page")).toBe("keys_unavailable");
  });
});

describe("a pattern", () => {
  test("may have a prefix or suffix around a star, in every reading", async () => {
    const { as } = await setUp([
      { path: "/forms/*:submit", scopes: ["submit"] },
      { path: "/assets/*.js", auth: "none" },
      { path: "/v1/users:batchGet", scopes: ["batch"] },
      { path: "/img-*/*", auth: "none" },
    ]);
    for (const path of [
      "/forms/7:submit",
      "/forms/:submit",
      "/forms/7:SUBMIT",
      "/forms/7%3Asubmit",
      "/forms/7:submit/",
      "/forms/7:submit;a",
      "/v1/users:batchGet",
    ])
      expect(await as({}, path), path).toBe("scope_missing");
    for (const path of ["/forms/7:view", "/forms/a/7:submit", "/v1/users:other"])
      expect(await as({}, path), path).toBe("ok");
    for (const path of ["/assets/a.js", "/img-2/a/b"]) expect(await as(undefined, path), path).toBe("ok");
    for (const path of [
      "/assets/a/b.js",
      "/assets/a.json",
      "/assets/secret;.js",
      "/assets/secret%00.js",
      "/assets/..%2Fa.js",
    ])
      expect(await as(undefined, path), path).toBe("token_missing");
    expect(await problemsOf({ routes: [{ path: "/*.js" }, { path: "/a*.min.js" }] })).toEqual([
      expect.stringContaining("is never reached"),
    ]);
  });

  test("that names one of the gateway's documents sends it to the origin, for its own host", async () => {
    const { gateway } = await setUp([
      { path: "/*", host: "api.test", methods: ["GET"], auth: "none" },
      { path: "/.well-known/jwks.json", host: "api.test", auth: "none" },
    ]);
    expect((await gateway.request("/.well-known/jwks.json")).body.url).toBe(
      `${ORIGIN}/.well-known/jwks.json`,
    );
    expect((await gateway.request("https://other.test/.well-known/jwks.json")).body).toHaveProperty("keys");
    expect((await gateway.request("/.well-known/openid-configuration")).body).toHaveProperty("jwks_uri");
  });
});
