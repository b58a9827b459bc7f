import { describe, expect, test } from "vitest";
import { down, rows } from "../support/storage.ts";
import { createWorld } from "../support/world.ts";

const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
const count = async (table) => (await rows(`SELECT count(*) AS n FROM ${table}`))[0].n;
const counting = (limit) =>
  `WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ${limit})`;

async function setting() {
  const world = await createWorld();
  const idp = await world.issuer();
  const gateway = world.isolate({ trust: [idp.trust] });
  const sweepAfter = async (milliseconds) => {
    world.clock.advance(milliseconds);
    await gateway.cron();
    return (await gateway.admin("GET", "/revocations")).body.items.length;
  };
  return { world, idp, gateway, sweepAfter };
}

describe("a revocation is kept until the last token that it could match has expired", () => {
  test.each(["token", "jti"])("an own token's, by %s, leeway included", async (selector) => {
    const { gateway, sweepAfter } = await setting();
    const { access_token: token, jti } = await gateway.issue();
    await gateway.revoke(selector === "token" ? { token } : { jti, iss: "self" });
    expect(await sweepAfter(15 * MINUTE + 29_000)).toBe(1);
    expect(await gateway.verdict(token)).toBe("token_revoked");
    expect(await sweepAfter(1000)).toBe(0);
    expect(await gateway.verdict(token)).toBe("token_expired");
    expect(await count("tokens")).toBe(0);
  });

  test("another issuer's token's, until its exp", async () => {
    const { idp, gateway, sweepAfter } = await setting();
    await gateway.revoke({ token: await idp.sign() });
    expect([await sweepAfter(HOUR), await sweepAfter(30_000)]).toEqual([1, 0]);
  });

  test("an own subject's, until its refresh token has expired", async () => {
    const { gateway, sweepAfter } = await setting();
    await gateway.issue({ refresh: true });
    await gateway.revoke({ sub: "alice", iss: "self" });
    await gateway.created("/api-keys", { sub: "alice" });
    expect([await sweepAfter(2 * DAY), await sweepAfter(28 * DAY), await sweepAfter(MINUTE)]).toEqual([
      1, 1, 0,
    ]);
  });

  test("an API key with no expiry keeps it for good, whatever expires_at says", async () => {
    const { world, gateway, sweepAfter } = await setting();
    const { api_key } = await gateway.created("/api-keys", { sub: "alice" });
    await gateway.revoke({ sub: "alice", expires_at: new Date(world.clock.now() + HOUR).toISOString() });
    expect(await sweepAfter(1000 * DAY)).toBe(1);
    expect(await gateway.verdict(api_key)).toBe("token_revoked");
  });

  test("a token with no exp keeps it for good too", async () => {
    const { world, idp, gateway, sweepAfter } = await setting();
    const expires_at = new Date(world.clock.now() + HOUR).toISOString();
    await gateway.revoke({ token: await idp.sign({ exp: undefined }), expires_at });
    expect(await sweepAfter(1000 * DAY)).toBe(1);
  });

  test("with no other issuer trusted, only own tokens count, unless one is trusted by the time it is due", async () => {
    const { world, gateway: trusting } = await setting();
    const alone = world.isolate();
    const sweptBy = async (sweeper) => {
      await alone.issue({ refresh: true });
      for (const selector of ["jti", "sub", "sid", "tenant", "client_id"])
        await alone.revoke({ [selector]: "alice" });
      const left = [];
      for (const days of [2, 29]) {
        world.clock.advance(days * DAY);
        await sweeper.cron();
        left.push(await count("revocations"));
      }
      return left;
    };
    expect(await sweptBy(alone)).toEqual([1, 0]);
    expect(await sweptBy(trusting)).toEqual([5, 5]);
  });

  test("one that ends more tokens than the sweep reads at once waits for the last of them", async () => {
    const { world, gateway, sweepAfter } = await setting();
    const now = world.clock.now();
    await rows(
      `${counting(250)} INSERT INTO tokens (jti, type, hash, sub, client_id, terms, position, issued_at, expires_at)
       SELECT i, 'api_key', i, 'alice', 'gatehouse', '{}', i, 0, ${now} + iif(i = 1, 9, 2) * ${DAY} FROM n`,
    );
    const { id } = await gateway.revoke({ sub: "alice", iss: "self" });
    const forecast = async () => (await gateway.admin("GET", `/revocations/${id}`)).body;
    expect((await forecast()).swept_at_is_final).toBe(false);
    expect([await sweepAfter(1.5 * DAY), await sweepAfter(DAY)]).toEqual([1, 1]);
    const sweptAt = now + 9 * DAY + 30_000;
    expect(await forecast()).toMatchObject({
      swept_at: new Date(sweptAt).toISOString(),
      swept_at_is_final: true,
    });
    expect([await sweepAfter(sweptAt - 1 - world.clock.now()), await sweepAfter(1)]).toEqual([1, 0]);
  });

  test("where that is unknown, until expires_at or else for good", async () => {
    const { world, gateway, sweepAfter } = await setting();
    for (const selector of ["jti", "sub", "kid"]) await gateway.revoke({ [selector]: "x" });
    await gateway.revoke({ jti: "y", expires_at: new Date(world.clock.now() + DAY).toISOString() });
    expect([await sweepAfter(DAY), await sweepAfter(MINUTE), await sweepAfter(1000 * DAY)]).toEqual([
      4, 3, 3,
    ]);
  });
});

test("old heads and liftings are swept, and an isolate that slept through it starts again", async () => {
  const { world, gateway, sweepAfter } = await setting();
  const sleeper = world.isolate();
  const { api_key } = await gateway.created("/api-keys", { sub: "alice" });
  const { id } = await gateway.revoke({ sub: "alice" });
  expect(await sleeper.verdict(api_key)).toBe("token_revoked");
  await gateway.admin("DELETE", `/revocations/${id}`);
  await sweepAfter(DAY);

  expect([await count("log_heads"), await count("revocations")]).toEqual([1, 0]);
  expect(await sleeper.verdict(api_key)).toBe("ok");
  expect(await world.isolate().verdict(api_key)).toBe("ok");
});

test("one failing job stops no other, and the run says that it failed", async () => {
  const { world, gateway } = await setting();
  await gateway.token();
  world.clock.advance(HOUR);
  world.faults.KEYRING = down;
  world.faults.KEYS = down;
  await expect(gateway.cron()).rejects.toThrow(/keys, filter/);
  expect(await count("tokens")).toBe(0);
  expect(world.logs).toContainEqual({ event: "cron_job_failed", job: "keys", reason: expect.any(String) });
});

test("a run with nothing to do writes nothing to KV", async () => {
  const { world, gateway } = await setting();
  await gateway.cron();
  world.clock.advance(5 * MINUTE);
  const next = world.isolate();
  await next.cron();
  expect(next.calls.filter((call) => call.startsWith("KEYS put"))).toEqual([]);
});

test("at a million revocations and a backlog in every table, a run stays within its limits", async () => {
  const { world, idp, gateway } = await setting();
  // One in ten is due for the sweep.
  await rows(
    `${counting(1_000_000)} INSERT INTO revocations (seq, key, created_at, keep_until)
     SELECT i, 'jti:j' || i, 0, iif(i % 10, NULL, 1) FROM n`,
  );
  await rows("INSERT INTO log_heads (seq, id, created_at) VALUES (1000000, 'filled', 0)");
  await rows(
    `${counting(60_000)} INSERT INTO tokens (jti, type, hash, sub, client_id, terms, position, issued_at, expires_at)
     SELECT i, 'access', i, 'alice', 'gatehouse', '{}', 0, 0, 1 FROM n`,
  );
  await rows(`${counting(60_000)} INSERT INTO spent (key, spent_by, expires_at) SELECT i, i, 1 FROM n`);
  await rows(
    `${counting(60_000)} INSERT INTO audit (id, created_at, actor, action) SELECT i, 0, 'a', 'b' FROM n`,
  );
  const usage = { queries: 0, largestAnswer: 0, mostChanges: 0 };
  gateway.faults.DB = async (real) => {
    const results = await real();
    for (const { results: answer, meta } of results) {
      usage.queries++;
      usage.largestAnswer = Math.max(usage.largestAnswer, answer.length);
      usage.mostChanges = Math.max(usage.mostChanges, meta.changes);
    }
    return results;
  };

  await gateway.cron();
  expect(usage.queries).toBeLessThan(500);
  expect(usage.largestAnswer).toBeLessThanOrEqual(50_000);
  expect(usage.mostChanges).toBeLessThanOrEqual(2000);
  const left = await Promise.all(["revocations", "tokens", "spent", "audit WHERE actor = 'a'"].map(count));
  expect(left).toEqual([900_000, 0, 0, 0]);

  const cold = world.isolate({ trust: [idp.trust] });
  expect(await cold.verdict(await idp.sign({ jti: "j999999" }))).toBe("token_revoked");
  cold.calls.length = 0;
  for (let index = 0; index < 100; index++) expect(await cold.verdict(await idp.sign())).toBe("ok");
  expect(cold.calls.length).toBeLessThan(3);
  expect(await cold.verdict(await idp.sign({ jti: "j1" }))).toBe("token_revoked");
});
