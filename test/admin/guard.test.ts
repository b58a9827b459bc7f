import { env } from "cloudflare:workers";
import { beforeEach, describe, expect, test } from "vitest";
import { rateLimit } from "../support/oauth.ts";
import { down, dumpDatabase, rows } from "../support/storage.ts";
import { ADMIN_TOKEN, createWorld } from "../support/world.ts";

const LIST = "/auth/admin/tokens";

let world, gateway;

beforeEach(async () => {
  world = await createWorld();
  gateway = world.isolate();
});

/** Every admin route, from the gateway's description of itself. */
async function adminRoutes() {
  const { paths } = (await gateway.request("/auth/openapi.json")).body;
  const routes = Object.entries(paths)
    .filter(([path]) => path.startsWith("/auth/admin/"))
    .flatMap(([path, methods]) =>
      Object.keys(methods).map((method) => [
        method.toUpperCase(),
        path.slice("/auth/admin".length).replace(/{\w+}/g, "1"),
      ]),
    );
  expect(routes.length).toBeGreaterThan(15);
  return routes;
}

/** The admin routes that a bearer gets past the guard of. */
async function openTo(token) {
  const open = [];
  for (const [method, path] of await adminRoutes()) {
    const { status } = await gateway.admin(
      method,
      path,
      method === "GET" ? undefined : { wrong: true },
      token,
    );
    if (![401, 403, 429].includes(status)) open.push(`${method} ${path}`);
  }
  return open;
}

test("no admin route is open without an admin scope, even in report mode with every path public", async () => {
  const idp = await world.issuer();
  gateway = world.isolate({ trust: [idp.trust], mode: "report", routes: [{ path: "/*", auth: "none" }] });
  const scope = "gatehouse:admin";
  const bearers = [
    "",
    ADMIN_TOKEN.slice(0, -1),
    `${ADMIN_TOKEN}x`,
    await gateway.token({ scope: "admin gatehouse:administrator gatehouse:*" }),
    await gateway.token({ scope, aud: "urn:other" }),
    (await gateway.issue({ scope, refresh: true })).refresh_token,
    await idp.sign({ scope }),
  ];
  const before = await dumpDatabase();
  for (const bearer of bearers) expect(await openTo(bearer)).toEqual([]);
  expect(await dumpDatabase()).toEqual(before);
});

test("gatehouse:revoke can revoke and no more", async () => {
  const { api_key, jti } = await gateway.created("/api-keys", { sub: "pager", scope: "gatehouse:revoke" });
  expect((await openTo(api_key)).filter((route) => route !== "GET /whoami")).toEqual([
    "POST /revocations",
    "POST /revocations/batch",
    "POST /relays/sync",
  ]);
  expect((await gateway.admin("POST", "/revocations", { sub: "alice" }, api_key)).status).toBe(201);
  expect((await gateway.admin("GET", `/audit?actor=token:${jti}`)).body.items).toMatchObject([
    { target: "sub:alice" },
  ]);

  const { headers } = await gateway.admin("GET", "/tokens", undefined, api_key);
  expect(headers.get("www-authenticate")).toMatch(/insufficient_scope.*scope="gatehouse:read"/);
});

test("gatehouse:read can look, and change nothing", async () => {
  const open = await openTo(await gateway.token({ scope: "gatehouse:read" }));
  expect(open).toEqual(
    expect.arrayContaining(["GET /tokens", "GET /revocations", "GET /apps", "GET /keys", "GET /audit"]),
  );
  expect(open.filter((route) => !/^(GET |POST \/(explain|tokens\/lookup)$)/.test(route))).toEqual([]);
});

test("gatehouse:admin opens every route, whether as a scope or through a role", async () => {
  gateway = world.isolate({ roles: [{ name: "operator", scopes: ["gatehouse:admin"] }] });
  for (const grant of [{ scope: "gatehouse:admin" }, { roles: ["operator"] }]) {
    expect(await openTo(await gateway.token(grant))).toHaveLength((await adminRoutes()).length);
  }
});

test("a scoped token is checked against D1 each time", async () => {
  const grant = { scope: "gatehouse:read" };
  const [revoked, unlisted, sound] = [
    await gateway.issue(grant),
    await gateway.issue(grant),
    await gateway.issue(grant),
  ];
  for (const { access_token } of [revoked, unlisted, sound])
    expect(await gateway.verdict(access_token, LIST)).toBe("ok");
  await world.isolate().revoke({ jti: revoked.jti });
  await rows("DELETE FROM tokens WHERE jti = ?", unlisted.jti);
  expect(await gateway.verdict(revoked.access_token, LIST)).toBe("token_revoked");
  expect(await gateway.verdict(unlisted.access_token, LIST)).toBe("token_unknown");
  world.faults.DB = down;
  expect(await gateway.verdict(sound.access_token, "/auth/admin/roles")).toBe("storage_unavailable");
});

test("a bearer counts only in Authorization, wherever routes take tokens from", async () => {
  const lenient = world.isolate({ token_from: ["cookie:t", "query:t"] });
  for (const token of [ADMIN_TOKEN, await gateway.token({ scope: "gatehouse:admin" })]) {
    expect(
      await lenient.verdict(undefined, `${LIST}?t=${token}`, { headers: { cookie: `t=${token}` } }),
    ).toBe("token_missing");
    expect(await lenient.verdict(token, LIST)).toBe("ok");
  }
});

test.each([undefined, "", "x".repeat(31)])("an ADMIN_TOKEN of %j opens nothing", async (weak) => {
  expect(await world.isolate({}, { ADMIN_TOKEN: weak }).verdict(String(weak), LIST)).toBe("config_invalid");
});

describe("AUTH_LIMIT", () => {
  const from = (isolate, token, address = "2001:db8::1") =>
    isolate.verdict(token, LIST, { headers: { "cf-connecting-ip": address } });

  test("answers a guessing network 429 for a minute, and spares every right bearer and other networks", async () => {
    const limited = world.isolate({}, { AUTH_LIMIT: rateLimit(2) });
    for (let count = 0; count < 5; count++) expect(await from(limited, ADMIN_TOKEN)).toBe("ok");
    const verdicts = [];
    for (const guess of ["a", "gatehouse_key_b", "c", ADMIN_TOKEN]) verdicts.push(await from(limited, guess));
    expect(verdicts).toEqual(["token_malformed", "token_unknown", "rate_limited", "ok"]);

    expect(await from(limited, "d", "2001:db8::2")).toBe("rate_limited");
    expect(await from(limited, "d", "2001:db8:1::1")).toBe("token_malformed");
    expect(await from(limited, await gateway.token({ scope: "gatehouse:read" }))).toBe("ok");
    world.clock.advance(60_000);
    limited.env.AUTH_LIMIT.limit = rateLimit(2).limit;
    expect(await from(limited, "e")).toBe("token_malformed");
  });

  test("works with the real binding", async () => {
    const limited = world.isolate({}, { AUTH_LIMIT: env.AUTH_LIMIT });
    // Twice its limit and more, since its period may turn over in between.
    for (let count = 0; count < 45; count++) await from(limited, `guess-${count}`);
    expect(await from(limited, "guess")).toBe("rate_limited");
    expect(await from(limited, ADMIN_TOKEN)).toBe("ok");
  });
});
