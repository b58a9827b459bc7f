import { expect, test } from "vitest";
import { dumpDatabase } from "../support/storage.ts";
import { ADMIN_TOKEN, createWorld } from "../support/world.ts";
import { addressOf, createFullSite, operations } from "./site.ts";

const HSTS = "strict-transport-security";
/** What Cloudflare says of a connection with no TLS. A request made by another Worker has no `cf`. */
const PLAIN = { cf: { tlsVersion: "" } };

test("over plain HTTP every page redirects, every other own route refuses, and nothing is done", async () => {
  const { gateway } = await createFullSite();
  const routes = Object.keys(await operations(gateway));
  const before = await dumpDatabase();
  const redirected = [];
  for (const route of routes) {
    const { method, path } = addressOf(route);
    const { status, headers } = await gateway.request(`http://api.test${path}?a=b`, {
      method,
      token: ADMIN_TOKEN,
      ...PLAIN,
    });
    expect(headers.has(HSTS)).toBe(false);
    if (status === 308 && headers.get("location") === `https://api.test${path}?a=b`) redirected.push(route);
    else expect(status, route).toBe(403);
  }
  expect(redirected).toEqual(
    expect.arrayContaining(["GET /auth/sign_in", "GET /auth/authorize", "GET /auth/console"]),
  );
  expect(
    redirected.filter((route) => !route.startsWith("GET ") || /admin|userinfo|personal/.test(route)),
  ).toEqual([]);
  expect(await gateway.verdict(ADMIN_TOKEN, "http://api.test/auth/admin/tokens", PLAIN)).toBe(
    "https_required",
  );
  expect(await dumpDatabase()).toEqual(before);
});

test("own routes send HSTS, on refusals too", async () => {
  const gateway = (await createWorld()).isolate();
  for (const path of ["/auth/health", "/auth/admin/tokens", "/auth/nothing", "/.well-known/jwks.json"])
    expect((await gateway.request(path)).headers.get(HSTS), path).toBe("max-age=31536000");
});

test("a caller by service binding may write any URL, and a local issuer needs no https", async () => {
  const world = await createWorld();
  const url = "http://gateway/auth/admin/tokens";
  expect(await world.isolate().verdict(ADMIN_TOKEN, url)).toBe("ok");
  expect(await world.isolate().verdict(ADMIN_TOKEN, url, { cf: { tlsVersion: "TLSv1.3" } })).toBe("ok");
  const local = world.isolate({ issuer: "http://localhost:8787" });
  expect(await local.verdict(ADMIN_TOKEN, url, PLAIN)).toBe("ok");
  expect((await local.request("/auth/health")).headers.has(HSTS)).toBe(false);
});
