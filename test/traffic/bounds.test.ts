// The counter and the store by themselves, where floods and faults are cheap to make. The SQLite is a real Durable Object's.
import { runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { Refusal } from "../../src/base/errors.ts";
import { TrafficCounter } from "../../src/traffic/counter.ts";
import { newOutcome } from "../../src/traffic/outcome.ts";
import { TrafficStore } from "../../src/traffic/store.ts";
import { windowOf } from "../../src/traffic/window.ts";

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
const START = Date.UTC(2030, 0, 1);

function withStore(work) {
  return runInDurableObject(env.KEYRING.get(env.KEYRING.newUniqueId()), (_, { storage: { sql } }) =>
    work(new TrafficStore(sql), sql),
  );
}

/** An isolate whose wait for company ends when the test says so. */
function isolate(send) {
  const pending = [];
  let release = () => {};
  const clock = {
    time: START,
    now: () => clock.time,
    linger: () => new Promise((resolve) => (release = resolve)),
  };
  const counter = new TrafficCounter({ traffic: { counts: true, samples: true } }, clock, async (batch) =>
    send(structuredClone(batch)),
  );
  const background = { waitUntil: (work) => pending.push(work) };
  return {
    clock,
    pending,
    count(fields = {}) {
      const outcome = { ...newOutcome(clock.time), route: "/a", ...fields };
      counter.count(
        { requestId: crypto.randomUUID(), method: "GET", background },
        outcome,
        outcome.refusal?.status ?? 200,
      );
    },
    async settle() {
      release();
      await Promise.all(pending.splice(0));
    },
  };
}

const totalOf = ({ cells }) => cells.reduce((sum, { count }) => sum + count, 0);
const everything = { since: 0, until: 2 * START };

test("a thousand requests share one wait and one call to the relay", async () => {
  const batches = [];
  const { count, pending, settle } = isolate((batch) => batches.push(batch));
  for (let index = 0; index < 1000; index++) count();
  expect([pending.length, batches.length]).toEqual([1, 0]);
  await settle();
  expect(batches.map((batch) => batch.map(totalOf))).toEqual([[1000]]);
});

test("a wait that the runtime has dropped is replaced by a later request's", async () => {
  const batches = [];
  const { clock, count, pending, settle } = isolate((batch) => batches.push(batch));
  count();
  pending.length = 0;
  clock.time += 6000;
  count();
  await settle();
  expect(batches.flat().map(totalOf)).toEqual([2]);
});

test("a batch whose answer is lost is sent again and counted once", () =>
  withStore(async (store) => {
    vi.spyOn(console, "warn").mockImplementation(() => {});
    const fates = ["never arrives", "arrives unanswered", "arrives"];
    const { count, settle } = isolate((batch) => {
      const fate = fates.shift();
      if (fate !== "never arrives") store.record(batch);
      if (fate !== "arrives") throw new Error("The connection was lost.");
    });
    for (let round = 0; round < 3; round++) {
      count();
      await settle();
    }
    expect(totalOf(store.query({ kind: "ever" }))).toBe(3);
  }));

test("while the relay is away, what an isolate holds stops growing", async () => {
  vi.spyOn(console, "warn").mockImplementation(() => {});
  const sizes = [];
  const { count, settle } = isolate((batch) => {
    sizes.push(batch.length);
    throw new Error("The relay is away.");
  });
  for (let round = 0; round < 50; round++) {
    count();
    await settle();
  }
  expect(sizes.slice(19)).toEqual(Array(31).fill(20));
});

test("a flood of app names and subjects grows neither a batch nor storage, loses no count, and hides no rare refusal", () =>
  withStore(async (store, sql) => {
    const sent = [];
    const { count, settle } = isolate((batch) => {
      sent.push(JSON.stringify(batch).length);
      store.record(batch);
    });
    const refusal = new Refusal("scope_missing", "No.");
    const stored = () =>
      sql
        .exec(
          "SELECT (SELECT sum(length(tally)) FROM traffic_periods) + (SELECT sum(length(samples)) FROM traffic_samples) AS size",
        )
        .one().size;
    async function flood(size, isRareIncluded = false) {
      for (let index = 0; index < size; index++) {
        const name = crypto.randomUUID().repeat(30);
        count({ refusal, caller: { sub: name, client_id: name } });
      }
      if (isRareIncluded) count({ refusal: new Refusal("token_revoked", "Revoked.") });
      await settle();
    }
    await flood(1000, true);
    for (let round = 0; round < 6; round++) await flood(1000);
    const before = stored();
    await flood(8000);
    for (let round = 0; round < 5; round++) await flood(1000);
    expect(stored() - before).toBeLessThan(100);
    expect(Math.max(...sent) / Math.min(...sent)).toBeLessThan(1.01);
    expect(totalOf(store.query({ kind: "ever" }))).toBe(20_001);
    const rare = store.query({ kind: "samples", ...everything, only: { code: "token_revoked" }, limit: 9 });
    expect(rare).toHaveLength(1);
  }));

test("a sweep leaves nothing past its time but the running totals", () =>
  withStore(async (store, sql) => {
    const { clock, count, settle } = isolate((batch) => store.record(batch));
    count({ refusal: new Refusal("scope_missing", "No."), caller: { sub: "ann", client_id: "shop" } });
    await settle();
    const kept = () =>
      JSON.stringify(
        ["traffic_periods", "traffic_samples"].map((table) => sql.exec(`SELECT * FROM ${table}`).toArray()),
      );
    store.sweep(clock.time + 23 * HOUR);
    expect(kept()).toContain("ann");
    store.sweep(clock.time + 25 * HOUR);
    expect([kept().includes("ann"), kept().includes("shop")]).toEqual([false, true]);
    store.sweep(clock.time + 33 * 24 * HOUR);
    expect(kept()).not.toContain("shop");
    expect(totalOf(store.query({ kind: "ever" }))).toBe(1);
  }));

test("whatever the order in which minutes arrive, a window counts exactly those within it", async () => {
  const minute = fc.integer({ min: 0, max: 3000 });
  const property = fc.asyncProperty(
    fc.array(minute, { maxLength: 25 }),
    minute,
    minute,
    (minutes, one, other) =>
      withStore(async (store) => {
        for (const at of minutes) {
          const { clock, count, settle } = isolate((batch) => store.record(batch));
          clock.time += at * MINUTE;
          count();
          await settle();
        }
        const [from, to] = [Math.min(one, other), Math.max(one, other)].map((at) => START + at * MINUTE);
        const window = windowOf(from, to, START + 3000 * MINUTE);
        const { series } = store.query({ kind: "summary", ...window, only: {} });
        const within = minutes
          .map((at) => START + at * MINUTE)
          .filter((at) => at >= window.since && at < window.until);
        expect([window.since <= from, window.until > to]).toEqual([true, true]);
        expect([...series.values()].reduce((sum, { counts }) => sum + counts.passed, 0)).toBe(within.length);
        expect(totalOf(store.query({ kind: "ever" }))).toBe(minutes.length);
      }),
  );
  await fc.assert(property, { seed: 15, numRuns: 60 });
});

test("a batch writes one row for its counts and one for each code of its samples, however much it holds", () =>
  withStore(async (_, sql) => {
    const cursors = [];
    const store = new TrafficStore({ exec: (...query) => cursors[cursors.push(sql.exec(...query)) - 1] });
    const { clock, count, settle } = isolate((batch) => store.record(batch));
    async function rowsWritten(fields = {}) {
      cursors.length = 0;
      for (let index = 0; index < 50; index++) count({ route: `/${index}`, ...fields });
      await settle();
      return cursors.reduce((sum, cursor) => sum + cursor.rowsWritten, 0);
    }
    await rowsWritten();
    expect(await rowsWritten()).toBe(1);
    expect(await rowsWritten({ refusal: new Refusal("token_missing", "None.") })).toBe(2);
    clock.time += MINUTE;
    expect(await rowsWritten()).toBe(5);
  }));
