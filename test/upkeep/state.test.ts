import { expect, test } from "vitest";
import { HOUR, MINUTE } from "../../src/base/clock.ts";
import { down, rows } from "../support/storage.ts";
import { createWorld } from "../support/world.ts";

const expired = (count) =>
  rows(
    `WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ${count})
     INSERT INTO spent (key, spent_by, expires_at) SELECT i, i, 1000 FROM n`,
  );

/** Health, as a new isolate has it. A warning never fails it. */
async function health(world, config = {}) {
  const { status, body } = await world.isolate(config).request("/auth/health");
  expect([status, body.status]).toEqual([200, "ok"]);
  return { ...body, problems: (body.warnings ?? []).map(({ problem }) => problem) };
}

test("health shows a backlog until the sweep has cleared it", async () => {
  const world = await createWorld();
  await expired(1500);
  expect(await health(world)).toMatchObject({
    backlog: { rows: 1000, since: "1970-01-01T00:00:31.000Z" },
    problems: [expect.stringMatching(/sweep is behind/)],
  });
  await world.isolate().cron();
  expect(await health(world)).toMatchObject({
    backlog: { rows: 0, since: null, unfinished: [] },
    problems: [],
  });
});

test("a run that is out of time stops, and says which sweeps are left", async () => {
  const world = await createWorld();
  const gateway = world.isolate();
  await expired(9000);
  gateway.faults.DB = (real, what) => {
    if (what.startsWith("DELETE FROM spent")) world.clock.advance(2 * MINUTE);
    return real();
  };
  await gateway.cron();
  expect((await health(world)).backlog.unfinished).toEqual(["spent"]);
  expect(await rows("SELECT count(*) AS n FROM spent")).toEqual([{ n: 5000 }]);
});

test("health shows the database's size, and warns as it nears the cap", async () => {
  const world = await createWorld();
  const { database } = await health(world);
  expect(database.cap_bytes).toBe(10e9);
  await expired(40_000);
  const full = await health(world, { limits: { database_mb: 1 } });
  expect(full.database.bytes).toBeGreaterThan(database.bytes + 500_000);
  expect(full.problems).toContainEqual(expect.stringMatching(/at \d+% of limits.database_mb/));
});

test("a job that failed, and a cron that has stopped, are warned of", async () => {
  const world = await createWorld();
  const gateway = world.isolate();
  gateway.faults.KEYRING = down;
  await expect(gateway.cron()).rejects.toThrow("keys");
  expect((await health(world)).problems).toEqual([expect.stringMatching(/failed in the last run: keys/)]);
  await world.isolate().cron();
  world.clock.advance(HOUR + 1);
  expect((await health(world)).problems).toEqual([expect.stringMatching(/has not run/)]);
});
