import { beforeEach, describe, expect, test } from "vitest";
import { randomHex } from "../../src/base/bytes.ts";
import { DAY, HOUR, timestamp } from "../../src/base/clock.ts";
import { down } from "../support/storage.ts";
import { createWorld } from "../support/world.ts";

let world, gateway;

beforeEach(async () => {
  world = await createWorld();
  gateway = world.isolate();
});

const create = (body = {}) => gateway.created("/api-keys", { sub: "robot", ...body });
const shown = async (jti) => (await gateway.admin("GET", `/tokens/${jti}`)).body;
const madeUp = () => `gatehouse_key_${randomHex(32)}`;

test("a key meets the same policy as a token, and the origin learns who holds it", async () => {
  const guarded = world.isolate({
    roles: [{ id: 7, name: "reporter", scopes: ["export"] }],
    headers: { "X-Plan": "plan" },
    routes: [
      { path: "/t/:tenant", scopes: ["read", "export"], roles: ["reporter"], claims: { tenant: "{tenant}" } },
      { path: "/write", scopes: ["write"] },
    ],
  });
  const grant = { sub: "robot", scope: "read", roles: [7], tenant: "acme", claims: { plan: "gold" } };
  const { api_key, jti } = await guarded.created("/api-keys", grant);
  expect((await guarded.request("/t/acme", { token: api_key })).body.headers).toMatchObject({
    "x-gatehouse-subject": "robot",
    "x-gatehouse-token-id": jti,
    "x-gatehouse-scopes": "read export",
    "x-gatehouse-roles": "reporter",
    "x-plan": "gold",
  });
  expect(await guarded.verdict(api_key, "/t/other")).toBe("claim_mismatch");
  expect(await guarded.verdict(api_key, "/write")).toBe("scope_missing");
});

test("a key may come in a header of its own", async () => {
  const headers = { "x-api-key": (await create()).api_key };
  expect(
    await world.isolate({ token_from: ["header:X-Api-Key"] }).verdict(undefined, "/data", { headers }),
  ).toBe("ok");
});

test("a key expires on the dot, beyond max_ttl if asked, or never", async () => {
  const [timed, endless] = [await create({ ttl: "90d" }), await create()];
  expect([timed.expires_at, endless.expires_at]).toEqual([timestamp(world.clock.now() + 90 * DAY), null]);
  world.clock.advance(90 * DAY - 1);
  expect(await gateway.verdict(timed.api_key)).toBe("ok");
  world.clock.advance(1);
  expect(await gateway.verdict(timed.api_key)).toBe("token_expired");
  world.clock.advance(5000 * DAY);
  expect(await gateway.verdict(endless.api_key)).toBe("ok");
});

test("a key is revoked like any token, on an isolate that remembers it", async () => {
  const elsewhere = world.isolate();
  for (const selector of ["token", "jti", "sub", "tenant"]) {
    const { api_key, jti } = await create({ tenant: "acme" });
    expect(await elsewhere.verdict(api_key)).toBe("ok");
    await gateway.revoke({ [selector]: { token: api_key, jti, sub: "robot", tenant: "acme" }[selector] });
    world.clock.advance(5000);
    expect([await elsewhere.verdict(api_key), (await shown(jti)).status], selector).toEqual([
      "token_revoked",
      "revoked",
    ]);
  }
});

test("keys are listed by name and scope, with their last use to the hour", async () => {
  await gateway.issue();
  const { api_key, jti } = await create({ name: "Nightly export", scope: "read write" });
  const { body, text } = await gateway.admin("GET", "/tokens?type=api_key");
  expect(body.items).toMatchObject([
    { jti, name: "Nightly export", scope: "read write", status: "active", last_used_at: null },
  ]);
  expect(text).not.toContain(api_key);

  const firstUse = world.clock.now();
  await gateway.verdict(api_key);
  world.clock.advance(HOUR - 1);
  for (const isolate of [gateway, world.isolate()]) await isolate.verdict(api_key);
  expect((await shown(jti)).last_used_at).toBe(timestamp(firstUse));
  world.clock.advance(1);
  await gateway.verdict(api_key);
  expect((await shown(jti)).last_used_at).toBe(timestamp(firstUse + HOUR));
});

describe("storage", () => {
  test("is not asked once a key is warm", async () => {
    const { api_key } = await create();
    await gateway.verdict(api_key);
    gateway.calls.length = 0;
    for (let count = 0; count < 50; count++) expect(await gateway.verdict(api_key)).toBe("ok");
    expect(gateway.calls).toEqual([]);
  });

  test("is asked once for a burst with a new key, and told once of its use", async () => {
    const { api_key } = await create();
    gateway.calls.length = 0;
    const verdicts = await Promise.all(Array.from({ length: 20 }, () => gateway.verdict(api_key)));
    expect(new Set(verdicts)).toEqual(new Set(["ok"]));
    expect(gateway.calls.filter((call) => call.includes("FROM tokens"))).toHaveLength(1);
    expect(gateway.calls.filter((call) => call.includes("SET last_used_at"))).toHaveLength(1);
  });

  test("is not asked about made-up keys, nor about a real one with one character changed", async () => {
    const { api_key } = await create();
    await gateway.verdict(api_key);
    gateway.calls.length = 0;
    const changed = [14, 40, api_key.length - 1].map((at) =>
      [...api_key].with(at, api_key[at] === "0" ? "1" : "0").join(""),
    );
    for (const guess of [
      ...changed,
      api_key.slice(0, -1),
      `${api_key}0`,
      ...Array.from({ length: 100 }, madeUp),
    ]) {
      expect(await gateway.verdict(guess)).toBe("token_unknown");
    }
    expect(gateway.calls).toEqual([]);
  });

  test("is asked about one at most of a flood of made-up keys at a cold isolate", async () => {
    const cold = world.isolate();
    await Promise.all(Array.from({ length: 100 }, () => cold.verdict(madeUp())));
    expect(cold.calls.filter((call) => call.includes("FROM tokens WHERE hash")).length).toBeLessThanOrEqual(
      1,
    );
    expect(cold.calls.length).toBeLessThanOrEqual(3);
  });

  test("that is down makes an unseen key an outage, which is not remembered", async () => {
    const { api_key } = await create();
    world.faults.DB = down;
    expect(await gateway.verdict(api_key)).toBe("storage_unavailable");
    world.faults = {};
    expect(await gateway.verdict(api_key)).toBe("ok");
  });
});
