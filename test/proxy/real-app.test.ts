import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { loadConfig } from "../../src/config/load.ts";
import { createWorld, GATEWAY, ORIGIN } from "../support/world.ts";

const open = { path: "/*", auth: "none" };
const problemsOf = (config) => loadConfig({ issuer: GATEWAY, origin: ORIGIN, ...config }).problems;

describe("addresses in headers", () => {
  const stripped = (path, origin) => ({ path: `${path}/*`, auth: "none", strip_prefix: true, origin });
  const routes = [
    stripped("/app", { url: ORIGIN, rewrite: "all" }),
    stripped("/abs", ORIGIN),
    stripped("/none", { url: ORIGIN, rewrite: "none" }),
    stripped("/based", { url: `${ORIGIN}/v2/`, rewrite: "all" }),
    stripped("/bound", { binding: "SERVICE" }),
    { path: "/deep/*", auth: "none", origin: { url: `${ORIGIN}/v2`, rewrite: "all" } },
    { path: "/pages/*", auth: "none", origin: { url: ORIGIN, rewrite_origin: true } },
    open,
  ];

  async function setUp() {
    const world = await createWorld();
    const SERVICE = { fetch: async (input, init) => world.network[ORIGIN](new Request(input, init)) };
    const gateway = world.isolate({ routes }, { SERVICE });
    return {
      /** The headers that the caller gets when the origin answers with these. */
      async answered(path, headers) {
        world.network[ORIGIN] = () => new Response(null, { status: 302, headers });
        return (await gateway.request(path)).headers;
      },
      sent: async (path, headers) => (await gateway.request(path, { headers })).body.headers,
    };
  }
  const SAME = undefined;

  test("Location is mapped to the public URL, and a third host's is left alone", async () => {
    const { answered } = await setUp();
    for (const [path, location, expected] of [
      ["/docs", `${ORIGIN}/docs/`, `${GATEWAY}/docs/`],
      ["/a", "HTTP://Origin.Test:80/a%2Fb?q='#x", `${GATEWAY}/a%2Fb?q='#x`],
      ["/a", "//origin.test/a", `${GATEWAY}/a`],
      ["/a", "wss://origin.test/live", "wss://api.test/live"],
      ["/a", `${ORIGIN}?a=1`, `${GATEWAY}/?a=1`],
      ["https://other.test:8443/a", `${ORIGIN}/b`, "https://other.test:8443/b"],
      ["/a", `https://idp.test/?back=${ORIGIN}/a`, SAME],
      ["/a", "https://origin.test.example/a", SAME],
      ["/a", "https://origin.test@third.test/a", SAME],
      ["/a", "https://origin.test:8443/a", SAME],
      ["/app/a", "/login", "/app/login"],
      ["/app/a", "/application", "/app/application"],
      ["/app/a", "/app/login", SAME],
      ["/app/a", "login", SAME],
      ["/app/a", "//third.test/a", SAME],
      ["/app/a", `${GATEWAY}/auth/logout`, SAME],
      ["/app/a", `${ORIGIN}/app/`, `${GATEWAY}/app/app/`],
      ["/abs/a", `${ORIGIN}/login`, `${GATEWAY}/abs/login`],
      ["/abs/a", "/login", SAME],
      ["/none/a", `${ORIGIN}/login`, SAME],
      ["/based/a", `${ORIGIN}/v2/b`, `${GATEWAY}/based/b`],
      ["/based/a", "/v2?b", "/based?b"],
      ["/based/a", `${ORIGIN}/v20/b`, SAME],
      ["/deep/a", "/v2/deep/b", "/deep/b"],
      ["/deep/a", "/v2//third.test", `${GATEWAY}//third.test`],
      ["/bound/a", `${GATEWAY}/bound/b`, SAME],
      ["https://other.test/bound/a", `${GATEWAY}/b`, "https://other.test/bound/b"],
      ["https://other.test/bound/a", `${GATEWAY}/auth/sign_in`, SAME],
    ]) {
      expect((await answered(path, { location })).get("location"), `${path} ${location}`).toBe(
        expected ?? location,
      );
    }
  });

  test("so is every other header that holds one, but not those that name who may read", async () => {
    const { answered } = await setUp();
    const shapes = {
      "content-location": (to) => `${to}/a.json`,
      link: (to) => `<${to}/a?p=2>; rel="next"; title="</x>", <https://third.test/a>, <${to}/z>; rel=last`,
      refresh: (to) => `5; URL='${to}/next'`,
      "hx-redirect": (to) => `${to}/a`,
    };
    const fullOnly = {
      "operation-location": (to) => `${to}/jobs/1`,
      "www-authenticate": (to) => `Bearer realm="${to}/token",service="/registry"`,
    };
    const written = (forms, to) =>
      Object.fromEntries(Object.entries(forms).map(([name, shape]) => [name, shape(to)]));
    const got = async (headers) => Object.fromEntries(await answered("/app/a", headers));
    const all = { ...shapes, ...fullOnly };
    expect(await got(written(all, ORIGIN))).toMatchObject(written(all, `${GATEWAY}/app`));
    expect(await got(written(shapes, ""))).toMatchObject(written(shapes, "/app"));
    const kept = {
      "access-control-allow-origin": ORIGIN,
      "content-security-policy": `img-src ${ORIGIN}`,
      "x-file": "/a",
    };
    expect(await got(kept)).toMatchObject(kept);
  });

  test("a cookie's Path and Domain mean at the gateway what they meant at the origin", async () => {
    const { answered } = await setUp();
    for (const [path, cookie, expected] of [
      ["/app/a", "a=1; Path=/account; HttpOnly", "a=1; Path=/app/account; HttpOnly"],
      ["/app/a", "a=path=/x;path=/", "a=path=/x;path=/app"],
      ["/app/a", "a=1; Path=/app/account", SAME],
      ["/app/a", "__Host-a=1; Path=/; Secure", SAME],
      ["/abs/a", "a=1; Path=/account", SAME],
      ["/based/a", "a=1; Path=/v2/account", "a=1; Path=/based/account"],
      ["/based/a", "a=1; Path=/", "a=1; Path=/based"],
      ["/deep/a", "a=1; Path=/v2/", "a=1; Path=/"],
      ["/a", "a=1; Domain=.Origin.test; Secure", "a=1; Secure"],
      ["/a", "a=1; Domain=third.test", SAME],
      ["https://www.origin.test/a", "a=1; Domain=origin.test", SAME],
      ["/none/a", "a=1; Domain=origin.test; Path=/", SAME],
    ]) {
      const other = "b=2; Expires=Wed, 21 Oct 2099 07:28:00 GMT";
      const headers = await answered(
        path,
        [cookie, other].map((value) => ["set-cookie", value]),
      );
      expect(headers.getSetCookie(), `${path} ${cookie}`).toEqual([expected ?? cookie, other]);
    }
  });

  test("the caller's are mapped to the origin's", async () => {
    const { sent } = await setUp();
    for (const [path, name, value, expected] of [
      ["/abs/a", "destination", `${GATEWAY}/abs/b`, `${ORIGIN}/b`],
      ["/based/a", "destination", "/based/b", "/v2/b"],
      ["/based/a", "referer", `${GATEWAY}/based/b?c`, `${ORIGIN}/v2/b?c`],
      ["/abs/a", "if", `<${GATEWAY}/abs/b> (<urn:uuid:1>)`, `<${ORIGIN}/b> (<urn:uuid:1>)`],
      ["/abs/a", "referer", `${GATEWAY}/elsewhere`, SAME],
      ["/abs/a", "referer", "https://third.test/abs/b", SAME],
      ["/none/a", "referer", `${GATEWAY}/none/b`, SAME],
      ["/app/a", "origin", GATEWAY, ORIGIN],
      ["/pages/a", "origin", GATEWAY, ORIGIN],
      ["/app/a", "origin", "http://api.test", SAME],
      ["/app/a", "origin", "https://third.test", SAME],
      ["/abs/a", "origin", GATEWAY, SAME],
    ]) {
      expect((await sent(path, { [name]: value }))[name], `${path} ${value}`).toBe(expected ?? value);
    }
  });

  test("a path that the origin writes never becomes another host's address", async () => {
    const { answered } = await setUp();
    const pieces = fc.array(fc.constantFrom("/", "\\", "\t", "v2", "app", "third.test", "?", "@"), {
      maxLength: 5,
    });
    const holds = async (route, start, drawn) => {
      const location = `${start}/${drawn.join("")}`;
      fc.pre(URL.parse(location, ORIGIN)?.origin === ORIGIN);
      expect(new URL((await answered(`${route}/a`, { location })).get("location"), GATEWAY).origin).toBe(
        GATEWAY,
      );
    };
    const property = fc.asyncProperty(
      fc.constantFrom("/app", "/deep"),
      fc.constantFrom("", "/v2"),
      pieces,
      holds,
    );
    await fc.assert(property, {
      seed: 1,
      numRuns: 150,
      examples: [["/deep", "/v2", ["\t", "/", "third.test"]]],
    });
  });

  test("X-Forwarded-Prefix says what was stripped", async () => {
    const { sent } = await setUp();
    const forged = { "x-forwarded-prefix": "/forged" };
    expect((await sent("/app/a", forged))["x-forwarded-prefix"]).toBe("/app");
    expect(await sent("/a", forged)).not.toHaveProperty("x-forwarded-prefix");
  });
});

test("the origin never gets an address that the caller chose", async () => {
  const names =
    `X-Real-IP True-Client-IP X-Client-IP Client-IP X-Cluster-Client-IP Fastly-Client-IP Fly-Client-IP
    X-Originating-IP X-Remote-IP X-Remote-Addr Remote-Addr Forwarded-For X-Forwarded X-Original-Forwarded-For
    X-Vercel-Forwarded-For X-Envoy-External-Address X-Appengine-User-IP X-Azure-ClientIP X-Azure-SocketIP
    CloudFront-Viewer-Address DO-Connecting-IP X-ProxyUser-IP WL-Proxy-Client-IP X-NF-Client-Connection-IP
    CF-Connecting-IPv6 CF-Pseudo-IPv4 CF_Connecting_IP`.split(/\s+/);
  const forged = Object.fromEntries(
    names.flatMap((name) => [name, name.replaceAll("-", "_")]).map((name) => [name, "203.0.113.9"]),
  );
  const gateway = (await createWorld()).isolate({ routes: [open] });
  const sent = async (more) =>
    (await gateway.request("/a", { headers: { ...forged, ...more } })).body.headers;
  expect(JSON.stringify(await sent({}))).not.toContain("203.0.113.9");

  const harmless = { "x-client-id": "a", "x-ship": "b", "cf-ipcountry": "GB", "x-email-address": "c" };
  const headers = await sent({
    ...harmless,
    "cf-connecting-ip": "192.0.2.1",
    connection: "x-real-ip, x-forwarded-for",
  });
  expect(JSON.stringify(headers)).not.toContain("203.0.113.9");
  expect(headers).toMatchObject({ ...harmless, "x-real-ip": "192.0.2.1", "x-forwarded-for": "192.0.2.1" });
});

describe("an origin's own headers", () => {
  const KEY = "the-origins-own-key";
  const config = {
    origin: {
      url: ORIGIN,
      headers: { Authorization: { secret: "ORIGIN_KEY", prefix: "Bearer " }, "X-Api-Version": "2" },
    },
    routes: [{ path: "/other/*", origin: { url: ORIGIN, headers: { "X-Key": { secret: "OTHER_KEY" } } } }],
  };
  const secrets = { ORIGIN_KEY: `${KEY}\n`, OTHER_KEY: "other" };

  test("replace the caller's in every spelling, and go to that origin alone", async () => {
    const gateway = (await createWorld()).isolate(config, secrets);
    const token = await gateway.token();
    const sent = async (path) =>
      (
        await gateway.request(path, {
          token,
          headers: { "x-api-version": "1", x_key: "mine", x_api_version: "1" },
        })
      ).body.headers;
    const first = await sent("/a");
    expect(first).toMatchObject({ authorization: `Bearer ${KEY}`, "x-api-version": "2", x_key: "mine" });
    expect([first.x_api_version, first["x-key"]]).toEqual([undefined, undefined]);
    const second = await sent("/other/a");
    expect(second).toMatchObject({
      authorization: `Bearer ${token}`,
      "x-api-version": "1",
      "x-key": "other",
    });
    expect(second.x_key).toBeUndefined();
  });

  test("a secret is in no log, explanation, decision, error or echo", async () => {
    const world = await createWorld();
    const gateway = world.isolate({ ...config, access_log: true, forward_auth: true }, secrets);
    const token = await gateway.token();
    const answers = [await gateway.request("/a", { token, method: "TRACE" })];
    world.network[ORIGIN] = (request) => Promise.reject(new Error(request.headers.get("authorization")));
    const described = {
      "x-forwarded-method": "GET",
      "x-forwarded-host": "api.test",
      "x-forwarded-uri": "/a",
    };
    answers.push(
      await gateway.request("/a", { token }),
      await gateway.request("/auth/decide", { token, headers: described }),
      await gateway.admin("POST", "/explain", { token, path: "/a" }),
      await world.isolate(config, { ...secrets, ORIGIN_KEY: `${KEY}\n${KEY}` }).request("/auth/health"),
    );
    expect(answers.map(({ status }) => status)).toEqual([400, 502, 200, 200, 503]);
    expect(answers.at(-1).text).toContain(
      "ORIGIN_KEY, named by origin.headers.Authorization, must be a secret of",
    );
    expect(
      JSON.stringify([answers.map(({ text, headers }) => [text, [...headers]]), world.logs]),
    ).not.toContain(KEY);
  });
});

describe("request_id", () => {
  test('"keep" takes a well-formed id to the origin, the response and the log', async () => {
    const world = await createWorld();
    const gateway = world.isolate({ request_id: "keep", routes: [{ path: "/open", auth: "none" }] });
    const ask = (path, id, isolate = gateway) => isolate.request(path, { headers: { "x-request-id": id } });
    const passed = await ask("/open", "front-123");
    expect([passed.body.headers["x-request-id"], passed.headers.get("x-request-id")]).toEqual([
      "front-123",
      "front-123",
    ]);
    expect((await ask("/a", "front-124")).body.request_id).toBe("front-124");
    expect(world.logs).toMatchObject([{ request_id: "front-124" }]);
    for (const answer of [
      ...(await Promise.all(["", "a b", "=cmd", '"a"', "a".repeat(129)].map((id) => ask("/open", id)))),
      await ask("/auth/health", "front-125"),
      await ask("/a", "front-126", world.isolate()),
    ])
      expect(answer.headers.get("x-request-id")).toMatch(/^[\da-f-]{36}$/);
  });

  test("repeating an id does not replay a single-use token", async () => {
    const world = await createWorld();
    const [first, second] = [1, 2].map(() => world.isolate({ request_id: "keep" }));
    const token = await first.token({ one_time: true });
    const init = { headers: { "x-request-id": "same" } };
    expect([await first.verdict(token, "/a", init), await second.verdict(token, "/a", init)]).toEqual([
      "ok",
      "token_used",
    ]);
  });
});

describe("a route's own settings", () => {
  test("headers replace the gateway's, and no caller sets either kind anywhere", async () => {
    const gateway = (await createWorld()).isolate({
      headers: { "X-User": "sub" },
      routes: [{ path: "/own", headers: { "X-Remote-User": "sub" } }],
    });
    const token = await gateway.token();
    const sent = async (path) => {
      const { headers } = (
        await gateway.request(path, { token, headers: { "x-user": "root", "x-remote-user": "root" } })
      ).body;
      return [headers["x-user"], headers["x-remote-user"]];
    };
    expect(await sent("/a")).toEqual(["alice", undefined]);
    expect(await sent("/own")).toEqual([undefined, "alice"]);
    expect(await sent("/a")).toEqual(["alice", undefined]);
  });

  test.each([true, false])("forward_token overrides the gateway's %s", async (forward_token) => {
    const routes = [{ path: "/own", forward_token: !forward_token }];
    const gateway = (await createWorld()).isolate({ forward_token, routes });
    const token = await gateway.token();
    const isSent = async (path) => "authorization" in (await gateway.request(path, { token })).body.headers;
    expect([await isSent("/a"), await isSent("/own")]).toEqual([forward_token, !forward_token]);
  });

  test("cors replaces the gateway's, or leaves it to the origin, and may have a wildcard", async () => {
    const gateway = (await createWorld()).isolate({
      cors: { origins: ["https://*.example.com"] },
      routes: [
        { path: "/own", cors: { origins: "https://own.test" } },
        { path: "/off", cors: false },
      ],
    });
    const allowed = async (path, origin) => {
      const preflight = { method: "OPTIONS", headers: { origin, "access-control-request-method": "PUT" } };
      const answers = [
        await gateway.request(path, preflight),
        await gateway.request(path, { headers: { origin } }),
      ];
      return answers.map(({ headers }) => headers.get("access-control-allow-origin"));
    };
    for (const [path, origin] of [
      ["/a", "https://pr-12.example.com"],
      ["/a", "https://a.b.example.com"],
      ["/own", "https://own.test"],
    ])
      expect(await allowed(path, origin)).toEqual([origin, origin]);
    for (const [path, origin] of [
      ...[
        "https://notexample.com",
        "https://example.com",
        "http://a.example.com",
        "https://a.example.com:8443",
      ].map((page) => ["/a", page]),
      ...["https://a.example.com.third.test", "https://third.test/.example.com", "https://*.example.com"].map(
        (page) => ["/a", page],
      ),
      ["/own", "https://pr-12.example.com"],
      ["/off", "https://pr-12.example.com"],
    ])
      expect(await allowed(path, origin), origin).toEqual([null, null]);
  });

  test("cache lets Cloudflare keep an open route's answers, which are then nobody's", async () => {
    const world = await createWorld();
    const gateway = world.isolate({ routes: [{ path: "/assets/*", auth: "none", cache: true }] });
    const init = { token: await gateway.token(), headers: { cookie: "a=1" } };
    await gateway.request("/assets/app.js", init);
    await gateway.request("/assets/app.js", { ...init, method: "POST" });
    await gateway.request("/assets/%2e%2e%2freport.pdf", init);
    const told = ({ cache, cf, headers }) => [
      cache,
      cf?.cacheEverything,
      headers.has("cookie"),
      headers.has("authorization"),
    ];
    expect(world.sent.map(told)).toEqual([
      [undefined, true, false, false],
      ["no-store", undefined, true, true],
      ["no-store", undefined, true, true],
    ]);
  });

  test("login_url takes a person to the login page, and nobody else", async () => {
    const world = await createWorld();
    const login_url = "https://login.test/?next={return}";
    const gateway = world.isolate({
      token_from: ["header:Authorization", "query:token"],
      routes: [
        { path: "/admin", login_url, roles: ["admin"] },
        { path: "/self", login_url: `${GATEWAY}/self?next={return}` },
        { path: "/*", login_url },
      ],
    });
    const page = { accept: "text/html", "sec-fetch-mode": "navigate", "sec-fetch-dest": "document" };
    const { status, headers } = await gateway.request("/a%20b?x=1&token=expired&y=$&", { headers: page });
    expect([status, headers.get("cache-control")]).toEqual([302, "no-store"]);
    expect([...new URL(headers.get("location")).searchParams]).toEqual([
      ["next", `${GATEWAY}/a%20b?x=1&y=$&`],
    ]);
    expect((await gateway.request("/a", { headers: { accept: "text/html" } })).status).toBe(302);

    for (const [path, init, expected] of [
      ["/a", {}, 401],
      ["/a", { headers: { accept: "text/html", "x-requested-with": "XMLHttpRequest" } }, 401],
      ["/a", { headers: { ...page, "sec-fetch-mode": "cors", "sec-fetch-dest": "empty" } }, 401],
      ["/a", { headers: page, method: "POST" }, 401],
      ["/self", { headers: page }, 401],
      ["/admin", { headers: page, token: await gateway.token() }, 403],
    ])
      expect((await gateway.request(path, init)).status).toBe(expected);
  });
});

describe("require_https", () => {
  const plain = { cf: { tlsVersion: "" } };

  test("refuses what Cloudflare received over plain HTTP, on open routes and in report mode too", async () => {
    const world = await createWorld();
    const gateway = world.isolate({
      require_https: true,
      mode: "report",
      routes: [{ path: "/open", auth: "none" }],
    });
    for (const path of ["/open", "/a"]) {
      const { status, body } = await gateway.request(`http://api.test${path}`, plain);
      expect([status, body.code]).toEqual([403, "https_required"]);
    }
    expect(world.sent).toEqual([]);
    expect(await world.isolate({ routes: [open] }).verdict(undefined, "http://api.test/a", plain)).toBe("ok");
  });

  test.each([
    ["https", `${GATEWAY}/a`, { cf: { tlsVersion: "TLSv1.3" } }],
    ["a service binding's own request", "http://gateway/a", {}],
    [
      "an https request passed on by a service binding",
      "http://gateway/a",
      { cf: { tlsVersion: "TLSv1.3" } },
    ],
    ["this machine", "http://localhost:8787/a", plain],
  ])("lets in %s", async (_, url, init) => {
    const gateway = (await createWorld()).isolate({ require_https: true, routes: [open] });
    expect(await gateway.verdict(undefined, url, init)).toBe("ok");
  });
});

test.each([
  [{ origin: { url: ORIGIN, headers: { Host: "a" } } }, "origin.headers.Host: is a header that"],
  [{ origin: { url: ORIGIN, headers: { "X-A": "a\nb" } } }, "origin.headers.X-A: must be printable ASCII"],
  [{ origin: { url: ORIGIN, headers: { "X-A": { secert: "A" } } } }, 'did you mean "secret"'],
  [{ origin: { url: ORIGIN, rewrite: true } }, "origin.rewrite: unknown value"],
  [
    { routes: [{ path: "/a", choose: [{ when: "true", origin: { url: ORIGIN, headers: { TE: "a" } } }] }] },
    "routes[0].choose[0].origin.headers.TE: is",
  ],
  [{ routes: [{ path: "/a", headers: { Cookie: "sub" } }] }, "routes[0].headers.Cookie: is a header that"],
  [{ routes: [{ path: "/a", cache: true }] }, 'routes[0].cache: needs auth = "none"'],
  [{ routes: [{ path: "/a", cors: true }] }, "routes[0].cors: must be false or a table"],
  [{ routes: [{ path: "/a", cors: { origin: "*" } }] }, "routes[0].cors.origin: unknown key"],
  [
    { routes: [{ path: "/a", cors: { origins: "*", credentials: true } }] },
    'routes[0].cors.origins: "*" with credentials',
  ],
  [{ cors: { origins: ["https://*.com"] } }, "cors.origins[0]: must be"],
  [{ cors: { origins: ["https://a*.example.com"] } }, "cors.origins[0]: must be"],
  [{ routes: [{ path: "/a", login_url: "https://login.test/?to={url}" }] }, "routes[0].login_url: must be"],
  [{ routes: [{ path: "/a", login_url: "https://{return}" }] }, "routes[0].login_url: must be"],
  [
    { routes: [{ path: "/*", login_url: "/login" }] },
    "routes[0].login_url: is itself a path that needs a token",
  ],
  [{ routes: [{ ...open, login_url: "/login" }] }, "routes[0].login_url: would never be used"],
])("%j is a mistake that is named", (config, problem) => {
  expect(problemsOf(config)?.join("\n")).toContain(problem);
});
