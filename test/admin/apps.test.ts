import { beforeEach, describe, expect, test } from "vitest";
import { DAY, HOUR, timestamp } from "../../src/base/clock.ts";
import {
  credentials,
  EXCHANGE,
  failing,
  granted,
  losingOnce,
  outcome,
  preceding,
  refresh,
  registerApp,
} from "../support/oauth.ts";
import { dumpDatabase } from "../support/storage.ts";
import { createWorld } from "../support/world.ts";

let world, gateway, app, path;

beforeEach(async () => {
  world = await createWorld();
  gateway = world.isolate();
  app = await registerApp(gateway, {
    redirect_uris: ["https://app.test/back?x=1", "http://127.0.0.1:3000/back"],
  });
  path = `/apps/${app.client_id}`;
});

test("a secret is shown once, and the rest whenever asked", async () => {
  const { client_secret, ...described } = app;
  expect(client_secret).toMatch(/^gatehouse_secret_[0-9a-f]{64}$/);
  expect(described).toMatchObject({
    name: "Reports",
    public: false,
    scopes: ["read", "write"],
    redirect_uris: ["https://app.test/back?x=1", "http://127.0.0.1:3000/back"],
  });
  expect((await gateway.admin("GET", path)).body).toEqual(described);
  expect((await gateway.admin("GET", "/apps")).body).toEqual({ items: [described], next_cursor: null });
});

test("a public app has no secret, and no app may exchange unless given that", async () => {
  const open = await registerApp(gateway, { public: true });
  expect([open.public, open.client_secret]).toEqual([true, undefined]);
  expect(open.grant_types).not.toContain("client_credentials");
  expect([...open.grant_types, ...app.grant_types]).not.toContain(EXCHANGE);
  expect((await gateway.admin("POST", `/apps/${open.client_id}/secret`, {})).status).toBe(409);
});

test("apps are listed newest first, a page at a time", async () => {
  for (const name of ["Second", "Third"]) await registerApp(gateway, { name });
  const first = (await gateway.admin("GET", "/apps?limit=2")).body;
  const second = (await gateway.admin("GET", `/apps?limit=2&cursor=${first.next_cursor}`)).body;
  expect([...first.items, ...second.items].map(({ name }) => name)).toEqual(["Third", "Second", "Reports"]);
  expect(second.next_cursor).toBeNull();
});

test("a change touches only what it names, and applies to the next grant on any isolate", async () => {
  const elsewhere = world.isolate();
  await granted(credentials(elsewhere, app));
  await gateway.admin("PATCH", path, { scopes: ["read"] });
  expect((await gateway.admin("GET", path)).body).toEqual({
    ...app,
    client_secret: undefined,
    scopes: ["read"],
  });
  expect((await granted(credentials(elsewhere, app))).scope).toBe("read");
  await gateway.admin("PATCH", path, { grant_types: [] });
  expect(await outcome(credentials(elsewhere, app))).toBe("400 unauthorized_client");
});

test("bad settings are named, and change nothing", async () => {
  const open = await registerApp(gateway, { public: true });
  const before = await dumpDatabase();
  const badUris = [
    "http://app.test/",
    "https://app.test/#x",
    "javascript:alert(1)",
    "/back",
    "https://u:p@app.test/",
  ];
  for (const [method, at, body, named] of [
    ["POST", "/apps", {}, "name"],
    ["POST", "/apps", { name: "x", scope: "read" }, "scopes"],
    ["POST", "/apps", { name: "x", scopes: ["a b"] }, "scopes[0]"],
    ["POST", "/apps", { name: "x", grant_types: ["password"] }, "grant_types[0]"],
    ["POST", "/apps", { name: "x", public: true, grant_types: ["client_credentials"] }, "grant_types"],
    ...badUris.map((uri) => ["PATCH", path, { redirect_uris: [uri] }, "redirect_uris[0]"]),
    ["PATCH", `/apps/${open.client_id}`, { grant_types: ["client_credentials"] }, "grant_types"],
    ["PATCH", path, { public: true }, "public"],
    ["POST", `${path}/secret`, { overlap: "1y" }, "overlap"],
  ]) {
    const answer = await gateway.admin(method, at, body);
    expect([answer.status, answer.body.detail]).toEqual([400, expect.stringContaining(named)]);
  }
  for (const missing of ["/apps/gatehouse", `/apps/app_${"0".repeat(24)}`]) {
    for (const method of ["GET", "PATCH", "DELETE"])
      expect((await gateway.admin(method, missing)).status).toBe(404);
  }
  expect(await dumpDatabase()).toEqual(before);
});

describe("replacing a secret", () => {
  const replace = (body = {}) => gateway.created(`${path}/secret`, body);
  const working = (...apps) =>
    Promise.all(apps.map(async (as) => (await credentials(gateway, as)).status === 200));

  test("leaves the old one working for a day, and the app's tokens alive", async () => {
    const { access_token } = await granted(credentials(gateway, app));
    const next = await replace();
    expect(next.old_secret_expires_at).toBe(timestamp(world.clock.now() + DAY));
    expect(await gateway.verdict(access_token)).toBe("ok");
    world.clock.advance(DAY - 1);
    expect(await working(app, next)).toEqual([true, true]);
    world.clock.advance(1);
    expect(await working(app, next)).toEqual([false, true]);
  });

  test("never lengthens an earlier overlap, and with none ends every earlier secret", async () => {
    const second = await replace({ overlap: "1h" });
    const third = await replace({ overlap: "7d" });
    world.clock.advance(HOUR);
    expect(await working(app, second, third)).toEqual([false, true, true]);
    const fourth = await replace({ overlap: 0 });
    expect(await working(second, third, fourth)).toEqual([false, false, true]);
  });

  test("again, after an answer was lost, does not end the secret in use", async () => {
    world.faults.DB = failing(/UPDATE apps/, "after");
    expect((await gateway.admin("POST", `${path}/secret`, {})).status).toBe(503);
    world.faults.DB = losingOnce(/UPDATE apps/);
    expect(await working(app, await replace())).toEqual([true, true]);
  });
});

describe("deleting an app", () => {
  test("ends its secret and its tokens, and no other app's", async () => {
    const elsewhere = world.isolate();
    const own = await granted(credentials(gateway, app));
    const users = await gateway.issue({ client_id: app.client_id, refresh: true });
    const others = await granted(credentials(gateway, await registerApp(gateway)));
    const verdicts = () =>
      Promise.all([own, users, others].map(({ access_token }) => elsewhere.verdict(access_token)));
    expect(await verdicts()).toEqual(["ok", "ok", "ok"]);

    await world.clock.sleepUntil(Date.parse((await gateway.admin("DELETE", path)).body.enforced_by));
    expect(await verdicts()).toEqual(["token_revoked", "token_revoked", "ok"]);
    expect(await outcome(refresh(elsewhere, users.refresh_token, app))).toBe("401 invalid_client");
    expect((await gateway.admin("GET", path)).status).toBe(404);
  });

  test("holds when an earlier block of the app is lifted", async () => {
    const { access_token } = await granted(credentials(gateway, app));
    const { id } = await gateway.revoke({ client_id: app.client_id, block: true });
    await gateway.admin("DELETE", path);
    expect((await gateway.admin("DELETE", `/revocations/${id}`)).status).toBe(200);
    expect(await gateway.verdict(access_token)).toBe("token_revoked");
  });

  test("during a grant leaves nothing alive", async () => {
    const racer = world.isolate();
    racer.faults.DB = preceding(/FROM revocations/, () => gateway.admin("DELETE", path));
    expect(await outcome(credentials(racer, app))).toBe("400 unauthorized_client");

    const second = await registerApp(gateway);
    racer.faults.DB = preceding(/INTO tokens/, () => gateway.admin("DELETE", `/apps/${second.client_id}`));
    expect(await gateway.verdict((await granted(credentials(racer, second))).access_token)).toBe(
      "token_revoked",
    );
  });
});

test("each change is in the audit trail, with its reason", async () => {
  await gateway.admin("PATCH", path, { name: "Renamed", reason: "a" });
  await gateway.admin("POST", `${path}/secret`, { reason: "b" });
  await gateway.admin("DELETE", `${path}?reason=c`);
  const { items } = (await gateway.admin("GET", `/audit?target=${app.client_id}`)).body;
  expect(items.map(({ action, reason }) => `${action} ${reason}`)).toEqual([
    "app.deleted c",
    "app.secret_replaced b",
    "app.changed a",
    "app.created null",
  ]);
});
