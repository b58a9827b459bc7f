import { describe, expect, test } from "vitest";
import { createWorld, ORIGIN } from "../support/world.ts";

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
const DAY = 24 * HOUR;
const NOTHING = { passed: 0, refused: 0, would_refuse: 0, failed: 0 };
const SYDNEY = { cf: { continent: "OC", country: "AU", longitude: "151.2", latitude: "-33.9" } };

const routes = [
  { path: "/orders/*", scopes: ["orders"] },
  { path: "/new/*", scopes: ["new"], mode: "report" },
  { path: "/unused/*", mode: "report" },
  { path: "/open/*", auth: "none" },
];

async function start(config = {}, bindings = {}) {
  const world = await createWorld();
  const idp = await world.issuer();
  const isolate = () =>
    world.isolate({ routes, trust: [idp.trust], ...config }, { RELAY: true, ...bindings });
  const gateway = isolate();
  const get = async (path) => (await gateway.admin("GET", path)).body;
  const by = async (query) =>
    Object.fromEntries(
      (await get(`/traffic?${query}`)).items.map(({ key, name: _, ...counts }) => [key, counts]),
    );
  const part = async (kind, name?) =>
    (await get("/status")).parts.find((one) => one.kind === kind && (name ?? one.name) === one.name);
  return { world, idp, isolate, gateway, get, by, part };
}

describe("counts", () => {
  test("each request has one result, and every breakdown adds up across isolates and regions", async () => {
    const { world, idp, isolate, gateway, get, by } = await start();
    const other = isolate();
    const app = await gateway.created("/apps", { name: "Shop", scopes: ["orders"] });
    const own = await gateway.token({ scope: "orders", client_id: app.client_id });
    const foreign = await idp.sign({ client_id: "mobile" });
    await gateway.verdict(own, "/orders/1");
    await other.verdict(own, "/orders/2", SYDNEY);
    await other.verdict(foreign, "/orders/3");
    await gateway.verdict(undefined, "/elsewhere");
    await gateway.verdict(foreign, "/new/1");
    world.network[ORIGIN] = () => new Response(null, { status: 404 });
    await gateway.verdict(undefined, "/open/gone");
    world.network[ORIGIN] = () => new Response(null, { status: 500 });
    await gateway.verdict(undefined, "/open/broken");
    delete world.network[ORIGIN];
    await gateway.verdict(own, "/orders/4");

    const { total, series } = await get("/traffic");
    expect(total).toEqual({ passed: 3, refused: 2, would_refuse: 1, failed: 2 });
    expect(series).toHaveLength(61);
    expect(series.at(-1)).toMatchObject(total);
    expect(await by("by=route")).toEqual({
      "/orders/*": { ...NOTHING, passed: 2, refused: 1, failed: 1 },
      "/open/*": { ...NOTHING, passed: 1, failed: 1 },
      "/new/*": { ...NOTHING, would_refuse: 1 },
      default: { ...NOTHING, refused: 1 },
    });
    expect(await by("by=code")).toEqual({
      scope_missing: { ...NOTHING, refused: 1, would_refuse: 1 },
      token_missing: { ...NOTHING, refused: 1 },
      origin_error: { ...NOTHING, failed: 1 },
      origin_unreachable: { ...NOTHING, failed: 1 },
    });
    expect(await by("by=issuer")).toEqual({
      self: { ...NOTHING, passed: 2, failed: 1 },
      idp: { ...NOTHING, refused: 1, would_refuse: 1 },
      "(none)": { ...NOTHING, passed: 1, refused: 1, failed: 1 },
    });
    expect((await get("/traffic?by=client&route=/orders/*")).items).toEqual([
      { key: app.client_id, name: "Shop", ...NOTHING, passed: 2, failed: 1 },
      { key: "mobile", ...NOTHING, refused: 1 },
    ]);
    expect((await by("by=region")).oc).toEqual({ ...NOTHING, passed: 1 });
    expect((await get("/traffic?region=oc")).total).toEqual({ ...NOTHING, passed: 1 });
    expect((await by("by=sub")).bob).toEqual({ ...NOTHING, refused: 1, would_refuse: 1 });
  });

  test("report mode gives each route's share and who, and lists a route that nobody has tried", async () => {
    const { idp, gateway, get } = await start();
    for (const claims of [{ sub: "ann" }, { sub: "ann" }, { scope: "new" }])
      await gateway.verdict(await idp.sign(claims), "/new/1");
    await gateway.verdict(undefined, "/new/1");
    await gateway.verdict(undefined, "/orders/1");
    const who = [
      { sub: "ann", count: 2 },
      { sub: null, count: 1 },
    ];
    expect((await get("/traffic?mode=report")).items).toEqual([
      { key: "/new/*", ...NOTHING, passed: 1, would_refuse: 3, who },
      { key: "/unused/*", ...NOTHING, who: [] },
    ]);
  });

  test("the gateway's time is told apart from the origin's", async () => {
    const { world, gateway, get } = await start();
    const slowly = (milliseconds, handler) => (request) => {
      world.clock.advance(milliseconds);
      return handler(request);
    };
    const idp = await world.issuer();
    world.network[idp.url] = slowly(20, world.network[idp.url]);
    world.network[ORIGIN] = slowly(300, world.network[ORIGIN]);
    expect(await gateway.verdict(await idp.sign())).toBe("ok");
    expect((await get("/traffic")).latency).toEqual({
      gateway: { mean: 40, p50: 50, p95: 50, p99: 50 },
      origin: { mean: 300, p50: 500, p95: 500, p99: 500 },
    });
  });

  test("minutes are kept for a day and hours for a month, and the metrics never go back", async () => {
    const { world, gateway, get } = await start();
    const passed = async (query) => (await get(`/traffic?${query}`)).total.passed;
    for (const wait of [10 * DAY, 3 * DAY, 5 * HOUR, 30 * MINUTE, 2 * MINUTE, 0]) {
      await gateway.verdict(undefined, "/open/1");
      world.clock.advance(wait);
    }
    const windows = ["1m", "5m", "1h", "4h", "24h", "7d", "30d", "365d", "7d&until=2d", "6h&until=10m"];
    const counts = [];
    for (const window of windows) counts.push(await passed(`since=${window}`));
    expect(counts).toEqual([1, 2, 3, 3, 4, 5, 6, 6, 1, 2]);
    world.clock.advance(25 * DAY);
    await gateway.verdict(undefined, "/open/1");
    expect(await passed("since=365d")).toBe(6);
    expect((await gateway.admin("GET", "/metrics")).text).toMatch(/^gatehouse_requests_total.*"passed"} 7$/m);
  });

  test.each([
    ["/traffic?by=path", "by"],
    ["/traffic?since=yesterday", "since"],
    ["/traffic?since=1h&until=2h", "since"],
    ["/traffic?since=2999-01-01", "since"],
    ["/traffic?since=90d&until=60d", "31 days"],
    ["/traffic?region=mars", "region"],
    ["/refusals?cursor=7", "cursor"],
  ])("%s is refused with its cause", async (path, cause) => {
    const { get } = await start();
    expect(await get(path)).toMatchObject({ status: 400, detail: expect.stringContaining(cause) });
  });

  test("a relay that hangs or fails costs no request anything, and an answer names the region that it lacks", async () => {
    const { isolate, gateway, get, part } = await start();
    const far = isolate();
    await gateway.verdict(undefined, "/open/1");
    const { promise: released, resolve } = Promise.withResolvers();
    far.faults.RELAY = (real, what) => (what.endsWith("count") ? released.then(real) : real());
    expect((await far.send("/open/1", SYDNEY)).status).toBe(200);
    expect((await get("/traffic")).total.passed).toBe(1);
    resolve();
    await far.settle();
    expect((await get("/traffic")).total.passed).toBe(2);

    gateway.faults.RELAY = (real, what) =>
      what.startsWith("oc") ? Promise.reject(new Error("Away.")) : real();
    expect(await get("/traffic")).toMatchObject({ total: { passed: 1 }, unreachable: ["oc"] });
    expect((await gateway.admin("GET", "/metrics")).text).toContain('gatehouse_relay_up{region="oc"} 0');
    expect((await part("relay", "oc")).state).toBe("degraded");
    gateway.faults.RELAY = () => Promise.reject(new Error("Away."));
    expect(await gateway.verdict(undefined, "/open/1")).toBe("ok");
    expect((await get("/traffic")).status).toBe(503);
    delete gateway.faults.RELAY;
    expect((await get("/traffic")).total.passed).toBe(3);
  });

  test("counting writes nothing to D1, and turned off, calls no relay", async () => {
    const { world, gateway, get } = await start();
    const off = world.isolate({ routes, traffic: { counts: false } }, { RELAY: true });
    for (const isolate of [gateway, off]) {
      await isolate.verdict(undefined, "/open/1");
      isolate.calls.length = world.relays.calls.length = 0;
      await isolate.verdict(undefined, "/elsewhere");
      expect([...isolate.calls, ...world.relays.calls]).toEqual(
        isolate === off ? [] : [expect.stringMatching(/^RELAY \w+ count$/)],
      );
    }
    expect((await off.admin("GET", "/traffic")).body.detail).toContain("traffic.counts");
    expect((await get("/traffic")).total).toEqual({ ...NOTHING, passed: 1, refused: 1 });
  });

  test("without relays the routes say what is missing, and the status claims nothing of the origin", async () => {
    const { get, part } = await start({}, { RELAY: undefined });
    for (const path of ["/traffic", "/refusals", "/metrics"])
      expect(await get(path)).toMatchObject({ status: 404, detail: expect.stringContaining("RELAY") });
    expect(await part("origin")).toMatchObject({
      state: "idle",
      title: expect.stringContaining("not watched"),
    });
  });
});

describe("samples", () => {
  test("a request id finds its refusal, which holds no token, path or query, and only a verified subject", async () => {
    const { world, idp, gateway, get } = await start();
    const good = await idp.sign({ sub: "ann", client_id: "mobile", email: "ann@example.com" });
    const expired = await idp.sign({ sub: "cy", exp: world.clock.seconds() - 600 });
    const forged = (await idp.sign({ sub: "framed", client_id: "framed" })).replace(
      /[^.]+$/,
      good.split(".")[2],
    );
    const found = [];
    for (const token of [good, expired, forged]) {
      const { body } = await gateway.request("/orders/private-path?q=private-query", { token });
      found.push(...(await get(`/refusals?request_id=${body.request_id}`)).items);
    }
    expect(found.map(({ code, sub, iss, client_id }) => [code, sub, iss, client_id])).toEqual([
      ["scope_missing", "ann", idp.url, "mobile"],
      ["token_expired", "cy", idp.url, undefined],
      ["signature_invalid", undefined, undefined, undefined],
    ]);
    expect(found[0]).toMatchObject({
      route: "/orders/*",
      status: 403,
      would_refuse: false,
      reason: expect.stringContaining("orders"),
    });
    expect(JSON.stringify([found, await get("/traffic?by=client")])).not.toMatch(
      /private|eyJ|example\.com|framed/,
    );
    expect((await get("/refusals?sub=ann")).items).toHaveLength(1);
    world.clock.advance(DAY + 1);
    expect((await get("/refusals")).items).toEqual([]);
  });

  test("a refusal by one of the gateway's own routes is found, and is not traffic", async () => {
    const { gateway, get } = await start();
    const { headers } = await gateway.request("/auth/token", { form: { grant_type: "client_credentials" } });
    await get("/tokens/no-such-token");
    expect((await get("/refusals")).items).toMatchObject([
      { route: "/auth/token", request_id: headers.get("x-request-id") },
    ]);
    const { total, items } = await get("/traffic?by=sub");
    expect([total, items]).toEqual([NOTHING, []]);
  });

  test("a caller's own request id finds its refusal, where the gateway keeps such ids", async () => {
    const { gateway, get } = await start({ request_id: "keep" });
    await gateway.request("/a", { headers: { "x-request-id": "trace/7" } });
    expect((await get("/refusals?request_id=trace/7")).items).toMatchObject([{ code: "token_missing" }]);
  });

  test("pages cover every refusal once, across regions and within one millisecond", async () => {
    const { world, isolate, gateway, get } = await start();
    const far = isolate();
    const ids = [];
    for (let index = 0; index < 7; index++) {
      const { body } = await (index % 2 ? far.request("/a", SYDNEY) : gateway.request("/a"));
      ids.push(body.request_id);
      world.clock.advance(index % 3 ? 0 : 1);
    }
    const listed = [];
    let cursor = "";
    do {
      const page = await get(`/refusals?limit=3${cursor && `&cursor=${cursor}`}`);
      listed.push(...page.items);
      cursor = page.next_cursor;
    } while (cursor);
    expect(listed.map(({ request_id }) => request_id).sort()).toEqual(ids.sort());
    expect(listed.map(({ at }) => at)).toEqual(
      listed
        .map(({ at }) => at)
        .sort()
        .reverse(),
    );
  });

  test("turned off, none is stored, and the counts go on", async () => {
    const { world, idp, gateway, get } = await start({ traffic: { samples: false } });
    await gateway.verdict(await idp.sign(), "/orders/1");
    expect((await get("/refusals")).detail).toContain("traffic.samples");
    expect((await get("/traffic")).total.refused).toBe(1);
    const keeping = world.isolate({}, { RELAY: true });
    expect((await keeping.admin("GET", "/refusals")).body.items).toEqual([]);
  });
});

test("the access log has one line for every request, with no path, subject or token", async () => {
  const { world, idp, gateway } = await start({ access_log: true }, { RELAY: undefined });
  const token = await idp.sign({ sub: "private-subject", client_id: "mobile", scope: "orders" });
  const { headers } = await gateway.request("/orders/private-path?private-query", { token });
  await gateway.verdict(undefined, "/new/1");
  await gateway.verdict(undefined, "/orders/1");
  await gateway.request("/auth/health");
  const lines = world.logs.filter(({ event }) => event === "request");
  expect(lines).toMatchObject([
    {
      request_id: headers.get("x-request-id"),
      method: "GET",
      route: "/orders/*",
      status: 200,
      result: "passed",
      client_id: "mobile",
      origin_ms: 0,
    },
    { status: 200, result: "would_refuse", code: "token_missing" },
    { status: 401, result: "refused", code: "token_missing" },
    { route: "/auth/*" },
  ]);
  expect(JSON.stringify(lines)).not.toMatch(/private|eyJ/);

  await world.isolate().request("/a");
  expect(world.logs.filter(({ event }) => event === "request")).toHaveLength(4);
});

describe("status", () => {
  test("a stopped origin is failing at once however well it did before, while health stays ok", async () => {
    const { world, gateway, get, part } = await start();
    const ask = () => gateway.verdict(undefined, "/open/1");
    expect((await part("origin")).state).toBe("idle");
    for (let index = 0; index < 30; index++) await ask();
    expect((await part("origin")).state).toBe("ok");

    const answering = world.network[ORIGIN];
    delete world.network[ORIGIN];
    await ask();
    expect(await part("origin")).toMatchObject({
      name: ORIGIN,
      state: "failing",
      detail: expect.stringContaining("cannot be reached"),
    });
    expect((await get("/status")).status).toBe("failing");
    expect((await gateway.request("/auth/health")).body.status).toBe("ok");
    await ask();
    world.clock.advance(MINUTE);

    world.network[ORIGIN] = answering;
    await ask();
    expect((await part("origin")).state).toBe("degraded");
    world.clock.advance(6 * MINUTE);
    await ask();
    expect((await part("origin")).state).toBe("ok");

    world.network[ORIGIN] = () => new Response(null, { status: 502 });
    const states = [];
    for (let index = 0; index < 3; index++)
      states.push(await ask().then(async () => (await part("origin")).state));
    expect(states).toEqual(["degraded", "degraded", "failing"]);
  });

  test("an issuer that is down needs attention while its keys still serve, and then is failing", async () => {
    const { world, idp, gateway, part } = await start();
    expect(await part("issuer", "idp")).toMatchObject({
      state: "ok",
      detail: expect.stringContaining("1 key"),
    });
    delete world.network[idp.url];
    world.clock.advance(HOUR);
    expect((await part("issuer", "idp")).state).toBe("degraded");
    world.clock.advance(2 * DAY);
    expect((await part("issuer", "idp")).state).toBe("failing");
    expect(await gateway.verdict(await idp.sign())).toBe("keys_unavailable");
    expect(await part("gateway")).toMatchObject({
      state: "failing",
      detail: expect.stringContaining("keys_unavailable"),
    });
  });

  test("it says when cron last ran, and when that is too long ago", async () => {
    const { world, gateway, part } = await start();
    expect(await part("cron")).toMatchObject({ state: "idle", at: null });
    await gateway.cron();
    expect(await part("cron")).toMatchObject({ state: "ok", at: new Date(world.clock.now()).toISOString() });
    world.clock.advance(2 * HOUR);
    expect(await part("cron")).toMatchObject({
      state: "degraded",
      detail: expect.stringContaining("2 hours ago"),
    });
  });

  test("with D1 down, it still answers, and names what is broken", async () => {
    const { world, get } = await start();
    world.faults.DB = () => Promise.reject(new Error("D1 is overloaded"));
    const { status, parts } = await get("/status");
    expect(status).toBe("failing");
    expect(parts).toContainEqual(expect.objectContaining({ kind: "binding", name: "DB", state: "failing" }));
    expect((await get("/traffic?by=client")).total).toEqual(NOTHING);
  });
});

test("the configuration is shown without a secret, whether that was named or written out", async () => {
  const world = await createWorld();
  const gateway = world.isolate(
    {
      mode: "report",
      origin: { url: ORIGIN, headers: { "X-Key": "hidden-literal", "X-Other": { secret: "ORIGIN_KEY" } } },
      routes: [
        { path: "/orders/*", methods: ["POST"], scopes: ["a", "b"], require: 'sub != ""', mode: "enforce" },
      ],
      trust: [
        { name: "partner", issuer: "https://partner.test", audience: "api", secret: "PARTNER" },
        {
          name: "idp",
          issuer: "https://idp.test",
          audience: "api",
          jwks_url: "https://idp.test/keys?key=hidden-query",
        },
      ],
    },
    { ORIGIN_KEY: "hidden-origin-key", PARTNER: "hidden-partner-secret-0123456789abcdef" },
  );
  const { body, text } = await gateway.admin("GET", "/configuration");
  expect(body.routes).toMatchObject([
    {
      name: "/orders/*",
      methods: ["POST"],
      mode: "enforce",
      origin: ORIGIN,
      needs: { scopes: "a, b", require: 'sub != ""' },
    },
    { name: "default", mode: "report", auth: "required" },
  ]);
  expect(body.issuers.map(({ name, keys }) => `${name}: ${keys}`)).toEqual([
    "self: its own, ES256",
    "partner: a shared secret",
    "idp: https://idp.test/keys",
  ]);
  expect(body.settings).toMatchObject({
    "tokens.ttl": "15m",
    "revocation.outage_grace": "0s",
    access_log: "false",
  });
  expect(text).not.toContain("hidden");
});
