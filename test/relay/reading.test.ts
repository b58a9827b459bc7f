import { env } from "cloudflare:workers";
import { describe, expect, test } from "vitest";
import { down, dumpDatabase, hung, restoreDatabase, rows } from "../support/storage.ts";
import { createWorld } from "../support/world.ts";
import { callsTo, DAY, isolateOn, LEASE, MINUTE, only, RIGHT, refusing, twoRegions } from "./support.ts";

const readings = (isolate) => callsTo("RELAY", isolate).filter((call) => !call.endsWith(" count"));
const filler = (count, name = "filler") => ({
  items: Array.from({ length: count }, (_, index) => ({ jti: `${name}-${index}` })),
});
const newKey = async (isolate, body = {}) =>
  (await isolate.created("/api-keys", { sub: "carol", ...body })).api_key;

describe("no request waits for D1", () => {
  test("a quiet gateway makes one call, to its own region", async () => {
    const { world, reader, good } = await twoRegions();
    const held = Promise.withResolvers();
    world.faults.DB = (real) => held.promise.then(real);
    world.clock.advance(10 * MINUTE);
    reader.calls.length = 0;
    const init = { headers: { authorization: `Bearer ${good}` }, cf: { continent: "EU" } };
    expect((await reader.send("/data", init)).status).toBe(200);
    expect([readings(reader), callsTo("DB", reader)]).toEqual([["RELAY weur read"], []]);
    expect(world.relays.hints.weur).toBe("weur");
    held.resolve();
    await reader.settle();
  });

  test("a cold isolate reads no row of D1, however long the log, and loads the filter only once it is busy", async () => {
    const { setUp, cold, good, verdicts, writer } = await twoRegions();
    const key = await newKey(setUp);
    await writer.admin("POST", "/revocations/batch", filler(1000));
    expect(await cold().verdict(key)).toBe("ok");

    const isolate = cold();
    expect(await isolate.verdict(good)).toBe("ok");
    expect(readings(isolate).toSorted()).toEqual(["RELAY weur read", "RELAY weur tables"]);
    expect(await isolate.verdict(key)).toBe("ok");
    expect(isolate.calls.join()).not.toContain("filter");

    const tokens = await Promise.all([0, 1, 2, 3, 4, 5].map(() => setUp.token()));
    for (const token of tokens.slice(0, 3)) await isolate.verdict(token);
    const before = readings(isolate).length;
    for (const token of tokens.slice(3)) expect(await isolate.verdict(token)).toBe("ok");
    expect(readings(isolate)).toHaveLength(before);
    expect(await verdicts(isolate)).toEqual(RIGHT);
    expect(callsTo("DB", isolate)).toEqual([]);
  });

  test.each([
    ["a cold isolate, where the log is long", 1000, false],
    ["a quiet isolate", 1, true],
  ])("an API key takes one round of calls on %s", async (_, length, isWarm) => {
    const { world, setUp, writer, reader, cold, revoke } = await twoRegions();
    const keys = [await newKey(setUp), await newKey(setUp, { sub: "leaver" }), await newKey(setUp)];
    for (const key of keys) await cold().verdict(key);
    await reader.verdict(keys.pop());
    await writer.admin("POST", "/revocations/batch", filler(length));
    await revoke({ sub: "leaver" });
    for (const [index, key] of keys.entries()) {
      world.clock.advance(5000);
      const isolate = isWarm ? reader : cold();
      let isAnswered = false;
      const late = [];
      isolate.faults.RELAY = only(/read|tables|Key/, async (real, what) => {
        if (isAnswered) late.push(what);
        await scheduler.wait(50);
        return real().finally(() => (isAnswered = true));
      });
      expect([await isolate.verdict(key), late]).toEqual([RIGHT[index], []]);
    }
  });

  test("six busy isolates make as many calls to D1 as one", async () => {
    const { world, cold, good } = await twoRegions();
    const callsWith = async (count) => {
      const isolates = Array.from({ length: count }, () => cold());
      world.relays.calls.length = 0;
      for (let tick = 0; tick < 20; tick++) {
        world.clock.advance(500);
        for (const isolate of isolates.slice(0, tick + 1)) expect(await isolate.verdict(good)).toBe("ok");
      }
      world.clock.advance(5000);
      return world.relays.calls.length + isolates.flatMap((isolate) => callsTo("DB", isolate)).length;
    };
    world.clock.advance(5000);
    expect([await callsWith(1), await callsWith(6)]).toEqual([4, 4]);
  });

  test("a request with no place uses the first region", async () => {
    const world = await createWorld();
    const isolate = world.isolate({ revocation: { regions: ["oc", "weur"] } }, { RELAY: true });
    await isolate.verdict(await isolate.token());
    expect((await rows("SELECT region FROM relay_leases")).map(({ region }) => region)).toEqual(["oc"]);
  });

  test("a strict route still asks D1, and its failure there leaves the other routes alone", async () => {
    const { world, reader, good } = await twoRegions({ routes: [{ path: "/pay", revocation: "strict" }] });
    world.faults.DB = refusing;
    world.clock.advance(5000);
    expect([await reader.verdict(good, "/pay"), await reader.verdict(good)]).toEqual([
      "storage_unavailable",
      "ok",
    ]);
  });

  test('with a lease of "0s" each answer follows a reading, so a write that was never pushed holds in time', async () => {
    const { world, setUp, reader, good } = await twoRegions({ revocation: { lease: "0s" } });
    const { enforced_by, lagging } = await setUp.revoke({ token: good });
    expect([Date.parse(enforced_by) - world.clock.now(), lagging]).toEqual([5000, undefined]);
    world.clock.advance(5000);
    expect(await reader.verdict(good)).toBe("token_revoked");
    expect(callsTo("DB", reader)).toEqual([]);
  });
});

describe("D1 down", () => {
  test("after a deploy, JWTs and the API keys that the region has seen get right answers until the lease ends", async () => {
    const { world, setUp, reader, cold, verdicts, revoke } = await twoRegions();
    const claims = { plan: "gold" };
    const keys = [
      await newKey(setUp, { claims }),
      await newKey(setUp, { sub: "leaver" }),
      await newKey(setUp),
    ];
    for (const key of keys.slice(0, 2)) expect(await reader.verdict(key)).toBe("ok");
    await revoke({ sub: "leaver" });

    world.faults.DB = refusing;
    await world.relays.evict("weur");
    world.clock.advance(LEASE - 2000);
    const isolate = cold();
    expect(await verdicts(isolate)).toEqual(RIGHT);
    const keyVerdicts = [];
    for (const key of keys) keyVerdicts.push(await isolate.verdict(key));
    expect(keyVerdicts).toEqual([...RIGHT, "storage_unavailable"]);

    world.clock.advance(5000);
    expect(await verdicts(isolate)).toEqual(["storage_unavailable", "storage_unavailable"]);
    delete world.faults.DB;
    world.clock.advance(1000);
    expect(await verdicts(isolate)).toEqual(RIGHT);
  });

  test.each([[true], [undefined]])("one call that hangs is sent again, with RELAY %s", async (RELAY) => {
    const world = await createWorld();
    const isolate = world.isolate({ revocation: { lease: "0s" } }, { RELAY });
    const token = await isolate.token();
    await isolate.verdict(token);
    world.clock.advance(5000);
    world.faults.DB = () => {
      delete world.faults.DB;
      return hung();
    };
    expect(await isolate.verdict(token)).toBe("ok");
  });
});

describe("a relay in trouble costs speed, and never a wrong answer", () => {
  const failing = (facts) => () => Promise.reject(Object.assign(new Error("It failed."), facts));

  test.each([
    ["down", down],
    ["hung", only(/read|tables/, hung)],
    ["overloaded", failing({ retryable: true, overloaded: true })],
  ])("%s, it is asked once and then left to rest", async (_, fault) => {
    const { world, setUp, reader, good, verdicts } = await twoRegions();
    reader.faults.RELAY = fault;
    reader.calls.length = 0;
    world.clock.advance(5000);
    expect(await verdicts(reader)).toEqual(RIGHT);
    await setUp.revoke({ token: good });
    world.clock.advance(5000);
    expect(await reader.verdict(good)).toBe("token_revoked");
    expect(readings(reader)).toHaveLength(1);
    expect(world.logs.filter(({ event }) => event === "relay_unavailable")).toHaveLength(1);
  });

  test("one that is resting is still asked when D1 fails", async () => {
    const { world, reader, verdicts } = await twoRegions();
    reader.faults.RELAY = down;
    world.clock.advance(5000);
    await verdicts(reader);
    delete reader.faults.RELAY;
    world.faults.DB = refusing;
    world.clock.advance(5000);
    expect(await verdicts(reader)).toEqual(RIGHT);
  });

  test("one that a deploy has reset is tried again", async () => {
    const { world, reader, verdicts } = await twoRegions();
    reader.faults.RELAY = () => {
      delete reader.faults.RELAY;
      return failing({ retryable: true })();
    };
    world.clock.advance(5000);
    expect(await verdicts(reader)).toEqual(RIGHT);
    expect(callsTo("DB", reader)).toEqual([]);
  });
});

describe("the copy", () => {
  const copied = async (world) =>
    (await world.relays.rows("weur", "SELECT seq FROM revocations WHERE lifts IS NULL")).map(
      ({ seq }) => seq,
    );
  const stored = async () =>
    (await rows("SELECT seq FROM revocations WHERE lifts IS NULL")).map(({ seq }) => seq);

  test("an isolate that is ahead of its relay is not rewound", async () => {
    const { world, setUp, reader, good } = await twoRegions({
      routes: [{ path: "/pay", revocation: "strict" }],
    });
    await setUp.revoke({ token: good });
    expect(await reader.verdict(good, "/pay")).toBe("token_revoked");
    world.relays.faults.weur = refusing;
    world.clock.advance(5000);
    expect(await reader.verdict(good)).toBe("token_revoked");
    expect(world.logs.map(({ event }) => event)).not.toContain("revocation_view_rebuilt");
  });

  test("a long log is copied in pages, and D1 answers until the copy is whole", async () => {
    const { world, setUp, good, id, verdicts } = await twoRegions();
    await setUp.created("/revocations/batch", filler(7000));
    await setUp.revoke({ token: good });
    await setUp.admin("DELETE", `/revocations/${id}`);
    let pages = 0;
    world.relays.faults.weur = only(/seq <= \? ORDER/, (real) => (++pages === 2 ? refusing() : real()));
    world.clock.advance(LEASE);
    const first = isolateOn(world, "EU");
    expect(await first.verdict(good)).toBe("token_revoked");
    expect(callsTo("DB", first)).not.toEqual([]);

    await world.relays.evict("weur");
    world.clock.advance(5000);
    await first.verdict(good);
    expect(await copied(world)).toEqual(await stored());
    world.faults.DB = refusing;
    expect(await verdicts(isolateOn(world, "EU"))).toEqual(["token_revoked", "ok"]);
  });

  test("what D1 sweeps leaves it within a day", async () => {
    const { world, reader, writer, good } = await twoRegions();
    for (let day = 0; day < 5; day++) {
      world.clock.advance(DAY / 2);
      await reader.verdict(await writer.token());
      await writer.cron();
      await writer.settle();
    }
    expect([await stored(), await copied(world)]).toEqual([[], []]);
    expect(await reader.verdict(good)).toBe("token_expired");
  });

  test("many API keys are compared with D1 over several of cron's visits, each within its queries", async () => {
    const { world, setUp, writer, reader } = await twoRegions();
    await reader.verdict(await newKey(setUp));
    await world.relays.rows(
      "weur",
      `WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 26000)
       INSERT INTO api_keys SELECT hex(randomblob(32)), 'swept', ${world.clock.now()}, '{}' FROM n`,
    );
    world.clock.advance(DAY - MINUTE);
    await reader.verdict(await setUp.token());
    for (const _ of [0, 1, 2]) {
      world.clock.advance(5 * MINUTE);
      world.relays.calls.length = 0;
      await writer.cron();
      await writer.settle();
      expect(world.relays.calls.filter((call) => call.startsWith("weur")).length).toBeLessThan(50);
    }
    expect(await world.relays.rows("weur", "SELECT sub FROM api_keys")).toEqual([{ sub: "carol" }]);
  });

  test("an API key that the region has not seen for 30 days leaves it", async () => {
    const { world, setUp, writer, reader, cold } = await twoRegions();
    const [used, unused] = [await newKey(setUp), await newKey(setUp, { sub: "gone" })];
    await reader.verdict(unused);
    world.clock.advance(31 * DAY);
    await cold().verdict(used);
    await writer.cron();
    expect(await world.relays.rows("weur", "SELECT sub FROM api_keys")).toEqual([{ sub: "carol" }]);
  });

  test("an erased person's claims leave it with the erasure", async () => {
    const { world, setUp, writer, reader } = await twoRegions();
    const { id } = await setUp.created("/people", { email: "ada@example.com" });
    await reader.verdict(await newKey(setUp, { sub: id, claims: { born: 1815 } }));
    const sealed = async () =>
      (await world.relays.rows("weur", "SELECT row ->> 'sealed' AS sealed FROM api_keys"))[0].sealed;
    expect(await sealed()).not.toBeNull();
    await writer.admin("DELETE", `/people/${id}`);
    expect(await sealed()).toBeNull();
  });

  test("what a retired vault key sealed is fetched again", async () => {
    const { setUp, world, reader, cold } = await twoRegions();
    const key = await newKey(setUp, { claims: { plan: "gold" } });
    await reader.verdict(key);
    const next = `next:${new Uint8Array(32).fill(9).toBase64()}`;
    await world.isolate({}, { VAULT_KEYS: `${next},${env.VAULT_KEYS}` }).created("/vault/migrate", {});
    expect(await cold({ VAULT_KEYS: next }).verdict(key)).toBe("ok");
    world.faults.DB = refusing;
    expect(await cold({ VAULT_KEYS: next }).verdict(key)).toBe("ok");
  });

  test("a key's use is noted by one isolate of the region", async () => {
    const { setUp, cold } = await twoRegions();
    const key = await newKey(setUp);
    const isolates = [cold(), cold(), cold()];
    for (const isolate of isolates) await isolate.verdict(key);
    const notes = (isolate) => isolate.calls.filter((call) => call.includes("last_used_at")).length;
    expect(isolates.map(notes)).toEqual([1, 0, 0]);
    expect(
      (await rows("SELECT last_used_at FROM tokens WHERE type = 'api_key'"))[0].last_used_at,
    ).not.toBeNull();
  });

  test("a relay in use notices a restore by itself, even one that undid no revocation", async () => {
    const { world, setUp, reader, cold, good } = await twoRegions();
    await newKey(setUp);
    const dump = await dumpDatabase();
    world.clock.advance(2 * MINUTE);
    const later = await newKey(setUp);
    expect(await reader.verdict(later)).toBe("ok");
    await restoreDatabase(dump);
    world.clock.advance(5000);
    await reader.verdict(good);
    expect(await cold().verdict(later)).toBe("token_unknown");
    expect((await rows("SELECT * FROM relay_leases WHERE region = 'weur'"))[0].lease_until).toBe(
      world.clock.now() + LEASE,
    );
  });
});

describe("cron", () => {
  test("renews the lease of a relay that was asked in the last day, and then lets it go", async () => {
    const { world, setUp, writer } = await twoRegions();
    const leases = async () =>
      (await rows("SELECT lease_until FROM relay_leases")).map((row) => row.lease_until);
    world.clock.advance(DAY - MINUTE);
    await writer.cron();
    expect(await leases()).toEqual([0, 1].map(() => world.clock.now() + LEASE));

    world.clock.advance(2 * 60 * MINUTE);
    await writer.cron();
    expect(await leases()).toEqual([]);
    expect(await world.relays.rows("weur", "SELECT * FROM revocations")).toEqual([]);
    writer.calls.length = 0;
    await writer.cron();
    expect(callsTo("RELAY", writer)).toEqual([]);
    expect((await setUp.revoke({ sub: "dan" })).lagging).toBeUndefined();
  });

  test("fails, and names the region, when a relay cannot renew", async () => {
    const { world, writer } = await twoRegions();
    world.relays.faults.weur = refusing;
    await expect(writer.cron()).rejects.toThrow(/relays/);
    expect(world.logs.find(({ event }) => event === "cron_job_failed").reason).toMatch(/^weur: /);
  });
});
