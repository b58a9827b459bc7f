import { decodeJwt } from "jose";
import { beforeEach, describe, expect, test } from "vitest";
import { DAY } from "../../src/base/clock.ts";
import {
  failing,
  granted,
  losingOnce,
  outcome,
  post,
  preceding,
  refresh,
  registerApp,
} from "../support/oauth.ts";
import { down, rows } from "../support/storage.ts";
import { createWorld } from "../support/world.ts";

const GRACE = 10_000;
const STALENESS = 5000;
const INVALID = "400 invalid_grant";
const STORING = /INTO tokens/;
const MARKING = /SET used_at = coalesce/;

let world, gateway, first;

beforeEach(async () => {
  world = await createWorld();
  gateway = world.isolate();
  first = await gateway.issue({ refresh: true, scope: "read write" });
});

async function expectAlive({ access_token, refresh_token }, isolate = gateway) {
  expect(await isolate.verdict(access_token)).toBe("ok");
  return granted(refresh(isolate, refresh_token));
}

async function expectEnded({ access_token, refresh_token }, isolate = gateway) {
  expect(await isolate.verdict(access_token)).toBe("token_revoked");
  expect(await outcome(refresh(isolate, refresh_token))).toBe(INVALID);
}

describe("a refresh", () => {
  test("rotates the token, and keeps the grant and its family", async () => {
    const grant = { sub: "zoë", scope: "read", roles: ["editor"], tenant: "acme" };
    const issued = await gateway.issue({ ...grant, refresh: true, ttl: "5m", claims: { plan: { tier: 2 } } });
    expect(issued.refresh_token).toMatch(/^gatehouse_refresh_\w+$/);
    let latest = issued;
    for (let turn = 0; turn < 2; turn++) {
      world.clock.advance(DAY);
      const next = await granted(refresh(world.isolate(), latest.refresh_token));
      expect(next.refresh_token).not.toBe(latest.refresh_token);
      expect(next.expires_in).toBe(300);
      expect(decodeJwt(next.access_token)).toMatchObject({ ...grant, sid: issued.sid, plan: { tier: 2 } });
      latest = next;
    }
    expect(await gateway.verdict(latest.access_token)).toBe("ok");
  });

  test("may narrow the access token, and the next one is wide again", async () => {
    const narrow = await granted(refresh(gateway, first.refresh_token, undefined, { scope: "read" }));
    expect(decodeJwt(narrow.access_token).scope).toBe("read");
    expect((await granted(refresh(gateway, narrow.refresh_token))).scope).toBe("read write");
  });

  test("that narrows drops a role which would bring the scope back", async () => {
    const roles = [{ name: "editor", scopes: ["read", "write"] }];
    const guarded = world.isolate({ roles, routes: [{ path: "/data", scopes: ["write"] }] });
    const { refresh_token } = await guarded.issue({ refresh: true, roles: ["editor"] });
    const narrow = await granted(refresh(guarded, refresh_token, undefined, { scope: "read" }));
    expect(await guarded.verdict(narrow.access_token)).toBe("scope_missing");
  });

  test("starts refresh_ttl again, and is refused once that has passed", async () => {
    world.clock.advance(30 * DAY - 1);
    const second = await granted(refresh(gateway, first.refresh_token));
    world.clock.advance(30 * DAY - 1);
    const third = await granted(refresh(gateway, second.refresh_token));
    world.clock.advance(30 * DAY);
    expect(await outcome(refresh(gateway, third.refresh_token))).toBe(INVALID);
  });

  test("works only for the token's own app, and another's attempt does no harm", async () => {
    const [owner, other] = [await registerApp(gateway), await registerApp(gateway)];
    const { refresh_token } = await gateway.issue({ refresh: true, client_id: owner.client_id });
    expect(await outcome(refresh(gateway, refresh_token, other))).toBe(INVALID);
    expect(await outcome(refresh(gateway, refresh_token))).toBe(INVALID);
    expect(await outcome(refresh(gateway, refresh_token, { client_id: owner.client_id }))).toBe(
      "401 invalid_client",
    );
    expect(await outcome(refresh(gateway, first.refresh_token, other))).toBe(INVALID);
    world.clock.advance(GRACE);
    expect(await outcome(refresh(gateway, refresh_token, owner))).toBe("ok");
  });

  test("without rotation keeps the one token, until its own expiry", async () => {
    const fixed = world.isolate({ tokens: { refresh_rotation: false } });
    for (let turn = 0; turn < 2; turn++) {
      const next = await granted(refresh(fixed, first.refresh_token));
      expect(next.refresh_token).toBe(first.refresh_token);
      expect(await fixed.verdict(next.access_token)).toBe("ok");
      world.clock.advance(15 * DAY);
    }
    expect(await outcome(refresh(fixed, first.refresh_token))).toBe(INVALID);
  });
});

test("no kind of token stands in for another", async () => {
  const { api_key } = await gateway.created("/api-keys", { sub: "robot" });
  expect(await gateway.verdict(first.refresh_token)).toBe("token_malformed");
  expect(await gateway.verdict(first.refresh_token.replace("refresh", "key"))).toBe("token_unknown");
  for (const token of [first.access_token, api_key, api_key.replace("key", "refresh")]) {
    expect(await outcome(refresh(gateway, token))).toBe(INVALID);
  }
});

test("a made-up refresh token is refused without storage", async () => {
  gateway.calls.length = 0;
  expect(await outcome(refresh(gateway, `gatehouse_refresh_${"0".repeat(64)}`))).toBe(INVALID);
  expect(gateway.calls).toEqual([]);
});

describe("reuse", () => {
  const race = (config) =>
    Promise.all(Array.from({ length: 6 }, () => refresh(world.isolate(config), first.refresh_token)));

  test("racing refreshes on six isolates all get tokens that go on working", async () => {
    const answers = await Promise.all((await race({})).map(granted));
    world.clock.advance(6 * GRACE);
    for (const answer of answers) await expectAlive(await expectAlive(answer));
  });

  test("the grace counts from the first use, and a replay after it ends that family alone", async () => {
    const otherDevice = await gateway.issue({ refresh: true });
    const elsewhere = world.isolate();
    const second = await granted(refresh(gateway, first.refresh_token));
    world.clock.advance(GRACE - 1);
    const sibling = await granted(refresh(elsewhere, first.refresh_token));
    expect(await elsewhere.verdict(second.access_token)).toBe("ok");
    world.clock.advance(1);

    expect(await outcome(refresh(gateway, first.refresh_token))).toBe(INVALID);
    await expectEnded(second);
    world.clock.advance(STALENESS);
    for (const tokens of [first, second, sibling]) await expectEnded(tokens, elsewhere);
    await expectAlive(otherDevice);
    const { body } = await gateway.admin("GET", "/audit?action=replay");
    expect(body.items).toMatchObject([{ action: "replay.refresh", target: `sid:${first.sid}` }]);
  });

  test("a replay of a distant ancestor ends the family too", async () => {
    const third = await expectAlive(await expectAlive(first));
    world.clock.advance(GRACE);
    expect(await outcome(refresh(gateway, first.refresh_token))).toBe(INVALID);
    await expectEnded(third);
  });

  test("with no grace, at most one of a race is answered, and the family ends", async () => {
    const answers = await race({ tokens: { reuse_grace: "0s" } });
    const winners = answers.filter(({ status }) => status === 200);
    expect(winners.length).toBeLessThanOrEqual(1);
    for (const tokens of [first, ...winners.map(({ body }) => body)])
      await expectEnded(tokens, world.isolate());
  });

  test("with no grace, a refresh that is overtaken just before its write is the replay", async () => {
    const slow = world.isolate({ tokens: { reuse_grace: "0s" } });
    let winner;
    slow.faults.DB = preceding(STORING, async () => {
      winner = await granted(refresh(gateway, first.refresh_token));
    });
    expect(await outcome(refresh(slow, first.refresh_token))).toBe(INVALID);
    await expectEnded(winner, slow);
  });
});

describe("revocation", () => {
  const revocations = {
    "the refresh token, by its app": ({ refresh_token }) =>
      post(gateway, "/revoke", { token: refresh_token }),
    "the refresh token, by an admin": ({ refresh_token }) => gateway.revoke({ token: refresh_token }),
    "the family": ({ sid }) => gateway.revoke({ sid }),
    "the subject": () => gateway.revoke({ sub: "alice" }),
    "the app": () => gateway.revoke({ client_id: "gatehouse" }),
    "the tenant": () => gateway.revoke({ tenant: "acme" }),
  };

  test.each(Object.keys(revocations))(
    "of %s, at any step of a refresh, leaves nothing alive",
    async (name) => {
      const racer = world.isolate();
      await expectAlive(first, racer);
      const outcomes = [];
      for (const step of [/FROM tokens WHERE hash/, /FROM revocations/, STORING, MARKING]) {
        const issued = await gateway.issue({ refresh: true, tenant: "acme" });
        racer.faults.DB = preceding(step, () => revocations[name](issued));
        const answer = await refresh(racer, issued.refresh_token);
        outcomes.push(await outcome(answer));
        await expectEnded(issued);
        if (answer.status === 200) await expectEnded(answer.body);
      }
      expect(outcomes).toEqual([INVALID, INVALID, "ok", "ok"]);
    },
  );

  test("of a refresh token that has been replaced signs its device out, and no other", async () => {
    const otherDevice = await gateway.issue({ refresh: true });
    const second = await expectAlive(first);
    await post(gateway, "/revoke", { token: first.refresh_token });
    await expectEnded(second);
    await expectAlive(otherDevice);
  });

  test("of an access token leaves its refresh token working", async () => {
    await post(gateway, "/revoke", { token: first.access_token });
    expect(await gateway.verdict(first.access_token)).toBe("token_revoked");
    await expectAlive(await granted(refresh(gateway, first.refresh_token)));
  });
});

describe("a failure half-way", () => {
  const failures = {
    "the keyring is down": { KEYRING: down },
    "the token cannot be read": { DB: failing(/FROM tokens/, "before") },
    "the log cannot be read": { DB: failing(/FROM revocations/, "before") },
    "the new tokens are not stored": { DB: failing(STORING, "before") },
    "the new tokens are stored, but D1 reports an error": { DB: failing(STORING, "after") },
  };

  test.each(Object.keys(failures))("where %s is a 503, and the token works after the grace", async (name) => {
    world.faults = failures[name];
    expect(await outcome(refresh(gateway, first.refresh_token))).toBe("503 temporarily_unavailable");
    world.faults = {};
    world.clock.advance(6 * GRACE);
    await expectAlive(await expectAlive(first));
  });

  test.each(["before", "after"] as const)(
    "%s the old token is marked still hands out working tokens",
    async (when) => {
      world.faults.DB = failing(MARKING, when);
      const second = await granted(refresh(gateway, first.refresh_token));
      world.faults = {};
      world.clock.advance(6 * GRACE);
      const third = await expectAlive(second);

      expect(await outcome(refresh(gateway, first.refresh_token))).toBe(INVALID);
      await expectEnded(third);
    },
  );

  test.each([
    ["storing", STORING],
    ["marking", MARKING],
  ])("in %s is retried, and is neither doubled nor taken for a replay", async (_, step) => {
    const strict = world.isolate({ tokens: { reuse_grace: "0s" } });
    strict.faults.DB = losingOnce(step);
    const second = await granted(refresh(strict, first.refresh_token));
    expect(await rows("SELECT jti FROM tokens")).toHaveLength(4);
    await expectAlive(second, strict);
  });
});
