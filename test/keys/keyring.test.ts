import { evictDurableObject, runDurableObjectAlarm, runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { calculateJwkThumbprint, createLocalJWKSet, decodeProtectedHeader, jwtVerify } from "jose";
import { describe, expect, test, vi } from "vitest";
import { Keyring } from "../../src/index.ts";
import { createVault } from "../../src/vault/vault.ts";
import { down, emptyKv, keyringStub, rows, stolenText } from "../support/storage.ts";
import { createWorld, GATEWAY } from "../support/world.ts";

const [HOUR, DAY] = [3_600_000, 86_400_000];
const kidOf = (token) => decodeProtectedHeader(token).kid;
const keysOf = async (isolate) => (await isolate.admin("GET", "/keys")).body.items;
const statesOf = async (isolate) =>
  Object.fromEntries((await keysOf(isolate)).map(({ kid, state }) => [kid, state]));
const published = async (isolate) => (await isolate.request("/.well-known/jwks.json")).body.keys;
const storedRing = () => runInDurableObject(keyringStub(), (_, state) => state.storage.get("ring"));

test.each(["ES256", "EdDSA", "RS256"])(
  "%s tokens follow RFC 9068 and verify from the key set",
  async (algorithm) => {
    const world = await createWorld();
    const gateway = world.isolate({ keys: { algorithm } });
    const token = await gateway.token();
    const keys = await published(gateway);

    const { protectedHeader, payload } = await jwtVerify(token, createLocalJWKSet({ keys }), {
      issuer: GATEWAY,
      audience: GATEWAY,
      typ: "at+jwt",
      requiredClaims: ["sub", "iat", "exp", "jti", "client_id"],
      currentDate: new Date(world.clock.now()),
    });
    expect([protectedHeader.alg, payload.exp - payload.iat]).toEqual([algorithm, 900]);
    expect(keys).toHaveLength(2);
    for (const key of keys) {
      expect(key).toMatchObject({ kid: await calculateJwkThumbprint(key), alg: algorithm, use: "sig" });
      expect(key).not.toHaveProperty("d");
    }
  },
);

test("racing first requests make one key", async () => {
  const world = await createWorld();
  const tokens = await Promise.all(Array.from({ length: 8 }, () => world.isolate().token()));
  expect(new Set(tokens.map(kidOf)).size).toBe(1);
  expect(await keysOf(world.isolate())).toHaveLength(2);
});

test("private keys rest sealed, and no method hands one out", async () => {
  const world = await createWorld();
  await world.isolate().token();
  const { active, policy } = await storedRing();
  const opened = await createVault(env.VAULT_KEYS).decrypt(active.sealed, {
    context: `keyring.private_key:${active.kid}`,
  });
  const pem = new TextDecoder().decode(opened);
  expect(pem).toContain("BEGIN PRIVATE KEY");
  expect(JSON.stringify(await storedRing()) + (await stolenText())).not.toContain(pem.split("\n")[2]);

  const cause = { id: "test", actor: "test" };
  const methods = {
    state: [],
    check: [],
    sign: ["at+jwt", { exp: 1 }],
    doWhatIsDue: [],
    rotate: [cause],
    withdraw: [[], cause],
    reseal: [],
    prepareRsa: [],
    markRecorded: [[]],
  };
  const exposed = Object.getOwnPropertyNames(Keyring.prototype);
  expect(exposed.toSorted()).toEqual([...Object.keys(methods), "alarm", "constructor"].toSorted());
  for (const [method, values] of Object.entries(methods)) {
    const answer = await keyringStub()[method]({ policy, now: world.clock.now() }, ...values);
    expect(JSON.stringify(answer)).not.toMatch(/"sealed"|"d"|PRIVATE/);
  }
});

describe("rotation", () => {
  test("a key is next, then active, then retired until its last token has expired, then gone", async () => {
    const world = await createWorld();
    const gateway = world.isolate();
    const [second, first] = (await keysOf(gateway)).map(({ kid }) => kid);
    world.clock.advance(7 * DAY - 1000);
    const old = await gateway.token({ ttl: "2h" });
    await gateway.cron();
    expect(await statesOf(gateway)).toEqual({ [first]: "active", [second]: "next" });

    world.clock.advance(1000);
    await gateway.cron();
    expect(await statesOf(gateway)).toMatchObject({ [first]: "retired", [second]: "active" });
    expect([kidOf(old), kidOf(await gateway.token())]).toEqual([first, second]);

    // Its token is accepted for `leeway` past its expiry.
    world.clock.advance(2 * HOUR + 28_000);
    await gateway.cron();
    expect(await world.isolate().verdict(old)).toBe("ok");
    world.clock.advance(1000);
    await gateway.cron();
    expect(Object.keys(await statesOf(gateway))).not.toContain(first);
    expect((await published(world.isolate())).map(({ kid }) => kid)).toEqual(
      Object.keys(await statesOf(gateway)),
    );
  });

  test("late, missed and doubled cron runs rotate once", async () => {
    const world = await createWorld();
    const gateway = world.isolate();
    const [{ kid: next }] = await keysOf(gateway);
    world.clock.advance(100 * DAY);
    const token = await gateway.token();
    await Promise.all([gateway.cron(), gateway.cron(), world.isolate().cron()]);
    await gateway.cron();

    expect(Object.values(await statesOf(gateway))).toEqual(["next", "active", "retired"]);
    expect((await statesOf(gateway))[next]).toBe("active");
    expect(await gateway.verdict(token)).toBe("ok");
    expect(await rows("SELECT actor FROM audit WHERE action = 'key.rotated'")).toEqual([
      { actor: "schedule" },
    ]);
  });

  test("the alarm rotates when cron does not come", async () => {
    const world = await createWorld();
    const gateway = world.isolate();
    const [{ kid: next }] = await keysOf(gateway);
    const alarm = await runInDurableObject(keyringStub(), (_, state) => state.storage.getAlarm());
    expect(alarm).toBe(world.clock.now() + 7 * DAY);

    const now = vi.spyOn(Date, "now").mockReturnValue(alarm);
    expect(await runDurableObjectAlarm(keyringStub())).toBe(true);
    now.mockRestore();
    expect((await statesOf(gateway))[next]).toBe("active");
  });

  test("another keys.algorithm takes effect through an ordinary rotation", async () => {
    const world = await createWorld();
    const old = await world.isolate().token({ ttl: "24h" });
    const changed = world.isolate({ keys: { algorithm: "EdDSA", rotate_every: "1h" } });
    const algorithms = async () => (await keysOf(changed)).map(({ alg }) => alg);
    await changed.cron();
    expect(await algorithms()).toEqual(["EdDSA", "ES256"]);

    world.clock.advance(HOUR);
    await changed.cron();
    expect(await algorithms()).toEqual(["EdDSA", "EdDSA", "ES256"]);
    expect([await changed.verdict(old), await changed.verdict(await changed.token())]).toEqual(["ok", "ok"]);
  });

  test("forced rotations in quick succession cause no 401 on any isolate", async () => {
    const world = await createWorld();
    const isolates = [world.isolate(), world.isolate(), world.isolate()];
    const tokens = [];
    for (let turn = 0; turn < 6; turn++) {
      await isolates[0].created("/keys/rotate", {});
      await isolates[0].created("/keys/rotate", {});
      tokens.push(await isolates[turn % 3].token());
      const verdicts = await Promise.all(
        isolates.flatMap((one) => tokens.map((token) => one.verdict(token))),
      );
      expect(new Set(verdicts)).toEqual(new Set(["ok"]));
    }
    expect(new Set(tokens.map(kidOf)).size).toBe(6);
  });

  test("a forced rotation warns while others' copies of the key set can lack the key that then signs", async () => {
    const world = await createWorld();
    const gateway = world.isolate();
    const rotate = async () => (await gateway.created("/keys/rotate", {})).warning;
    const copy = (await published(gateway)).map(({ kid }) => kid);
    expect([await rotate(), copy.includes(kidOf(await gateway.token()))]).toEqual([undefined, true]);

    world.clock.advance(60_000);
    const knownAt = new Date(world.clock.now() + 245_000).toISOString();
    expect(await rotate()).toContain(`may refuse new ones until ${knownAt}`);
    expect(copy).not.toContain(kidOf(await gateway.token()));
    world.clock.advance(305_000);
    expect(await rotate()).toBeUndefined();
  });

  test("a rotation whose answer is lost to an eviction is retried, and happens once", async () => {
    const world = await createWorld();
    const gateway = world.isolate();
    const token = await gateway.token();
    gateway.faults.KEYRING = async (real) => {
      delete gateway.faults.KEYRING;
      await real();
      await evictDurableObject(keyringStub());
      throw Object.assign(new Error("Durable Object reset."), { retryable: true });
    };
    await gateway.created("/keys/rotate", {});
    expect(Object.values(await statesOf(gateway))).toEqual(["next", "active", "retired"]);
    expect([await gateway.verdict(token), await world.isolate().verdict(await gateway.token())]).toEqual([
      "ok",
      "ok",
    ]);
  });

  test("a keyring that dies in mid-rotation keeps the keys that it had", async () => {
    const world = await createWorld();
    const gateway = world.isolate();
    const token = await gateway.token();
    const before = await statesOf(gateway);
    await runInDurableObject(keyringStub(), (_, state) => {
      state.storage.put = () => Promise.reject(new Error("The object was evicted."));
    });
    expect((await gateway.admin("POST", "/keys/rotate", {})).body.code).toBe("keys_unavailable");
    await evictDurableObject(keyringStub());

    expect(await statesOf(gateway)).toEqual(before);
    expect([await gateway.verdict(token), await gateway.verdict(await gateway.token())]).toEqual([
      "ok",
      "ok",
    ]);
  });

  test("an overloaded keyring is not asked again", async () => {
    const gateway = (await createWorld()).isolate();
    gateway.faults.KEYRING = () =>
      Promise.reject(Object.assign(new Error("busy"), { retryable: true, overloaded: true }));
    expect((await gateway.admin("GET", "/keys")).status).toBe(503);
    expect(gateway.calls).toEqual(["KEYRING state"]);
  });

  test("one made while D1 is down reaches the audit trail later", async () => {
    const world = await createWorld();
    const gateway = world.isolate();
    world.faults.DB = down;
    await gateway.created("/keys/rotate", { reason: "drill" });
    delete world.faults.DB;
    await gateway.cron();
    await gateway.cron();
    expect(await rows("SELECT reason FROM audit WHERE action = 'key.rotated'")).toEqual([
      { reason: "drill" },
    ]);
  });
});

describe("the key set", () => {
  test("may be cached briefly, by anyone", async () => {
    const { headers } = await (await createWorld()).isolate().request("/.well-known/jwks.json");
    expect(headers.get("cache-control")).toMatch(/^public, max-age=\d{1,3}\b/);
    expect(headers.get("access-control-allow-origin")).toBe("*");
  });

  test.each([
    ["a request", (isolate, token) => isolate.verdict(token)],
    ["cron", (isolate) => isolate.cron()],
  ])("an emptied KV is healed by %s", async (_, heal) => {
    const world = await createWorld();
    const token = await world.isolate().token();
    await emptyKv();
    await heal(world.isolate(), token);
    world.faults.KEYRING = down;
    expect(await world.isolate().verdict(token)).toBe("ok");
  });
});
