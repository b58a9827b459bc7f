import { beforeEach, describe, expect, test } from "vitest";
import { DAY, MINUTE } from "../../src/base/clock.ts";
import { dpopKey, granted, outcome, post, refresh, registerApp } from "../support/oauth.ts";
import { rows, stolenText } from "../support/storage.ts";
import { createWorld } from "../support/world.ts";

const INVALID = "400 invalid_grant";

let world, gateway, first;

beforeEach(async () => {
  world = await createWorld();
  gateway = world.isolate();
  first = await gateway.issue({ refresh: true, claims: { plan: "gold" } });
});

async function sweepAfter(milliseconds = 16 * MINUTE) {
  world.clock.advance(milliseconds);
  await gateway.cron();
}
const refreshRows = () => rows("SELECT * FROM tokens WHERE type = 'refresh'");

/** The successor of `tokens`, once the row of the used token has gone. */
async function moveOn(tokens, ...rest) {
  const next = await granted(refresh(gateway, tokens.refresh_token, ...rest));
  await sweepAfter();
  return next;
}

test("a session has one row, however often it is refreshed, and its token keeps its shape", async () => {
  let latest = first;
  for (let turn = 0; turn < 12; turn++) {
    latest = await moveOn(latest);
    expect(latest.refresh_token).toMatch(/^gatehouse_refresh_[0-9a-f]{64}$/);
    expect(await rows("SELECT type FROM tokens")).toEqual([{ type: "refresh" }]);
  }
  expect(await stolenText()).not.toContain(latest.refresh_token.slice(18, 32));
});

describe("a used token whose row has gone", () => {
  test("ends its family when it is replayed, and no other", async () => {
    const otherDevice = await gateway.issue({ refresh: true });
    const third = await moveOn(await moveOn(first));
    expect(await refreshRows()).toHaveLength(2);
    expect(await outcome(refresh(world.isolate(), first.refresh_token))).toBe(INVALID);
    expect(await outcome(refresh(gateway, third.refresh_token))).toBe(INVALID);
    expect(await outcome(refresh(gateway, otherDevice.refresh_token))).toBe("ok");
    const { body } = await gateway.admin("GET", "/audit?action=replay");
    expect(body.items).toMatchObject([{ action: "replay.refresh", target: `sid:${first.sid}` }]);
  });

  test.each([
    ["its app", (token) => post(gateway, "/revoke", { token })],
    ["an admin", (token) => gateway.revoke({ token })],
  ])("signs its device out when %s revokes it", async (_, revoke) => {
    const second = await moveOn(first);
    await revoke(first.refresh_token);
    expect(await outcome(refresh(gateway, second.refresh_token))).toBe(INVALID);
  });

  test("shows as used, and inactive", async () => {
    await moveOn(first);
    expect(await gateway.created("/tokens/lookup", { token: first.refresh_token })).toEqual({
      status: "used",
      revocation_id: null,
      family: { sub: "alice", sid: first.sid, client_id: "gatehouse" },
    });
    const form = { token: first.refresh_token };
    const asked = await gateway.request("/auth/introspect", { form, token: gateway.env.ADMIN_TOKEN });
    expect(asked.body).toEqual({ active: false });
  });

  test("does no harm in another app's hands, or with a digit changed", async () => {
    const second = await moveOn(first);
    const { refresh_token: used } = first;
    const altered = used.slice(0, 60) + (used[60] === "0" ? "1" : "0") + used.slice(61);
    expect(await outcome(refresh(gateway, used, await registerApp(gateway)))).toBe(INVALID);
    expect(await outcome(refresh(gateway, altered))).toBe(INVALID);
    expect(await outcome(refresh(gateway, second.refresh_token))).toBe("ok");
  });

  test("still needs the key that it was bound to, and no key that a thief bound its successor to", async () => {
    const key = await dpopKey(world);
    const withProof = async ({ refresh_token }) =>
      refresh(gateway, refresh_token, undefined, {}, await key.forGrant());
    const second = await granted(withProof(first));
    const third = await granted(withProof(second));
    await sweepAfter();
    expect(await outcome(refresh(gateway, second.refresh_token))).toBe(INVALID);
    const fourth = await granted(withProof(third));

    expect(await outcome(refresh(gateway, first.refresh_token))).toBe(INVALID);
    expect(await outcome(withProof(fourth))).toBe(INVALID);
  });
});

test("a sweep within the grace takes nothing from a racing tab", async () => {
  const patient = world.isolate({ tokens: { reuse_grace: "1h" } });
  const second = await granted(refresh(patient, first.refresh_token));
  world.clock.advance(59 * MINUTE);
  await patient.cron();
  const sibling = await granted(refresh(patient, first.refresh_token));
  await sweepAfter();
  for (const { refresh_token } of [second, sibling])
    expect(await outcome(refresh(gateway, refresh_token))).toBe("ok");
});

test("a racing tab's token that expired unused is no replay", async () => {
  const forgotten = await granted(refresh(gateway, first.refresh_token));
  const second = await granted(refresh(gateway, first.refresh_token));
  world.clock.advance(20 * DAY);
  const third = await moveOn(second);
  await sweepAfter(11 * DAY);
  expect(await refreshRows()).toHaveLength(1);
  expect(await outcome(refresh(gateway, forgotten.refresh_token))).toBe(INVALID);
  expect(await outcome(refresh(gateway, third.refresh_token))).toBe("ok");
});

test("a token from before there were families keeps its row, and its successors need none", async () => {
  await rows("UPDATE tokens SET family = NULL");
  const latest = await moveOn(await moveOn(await moveOn(first)));
  expect(await refreshRows()).toHaveLength(2);
  expect(await outcome(refresh(gateway, first.refresh_token))).toBe(INVALID);
  expect(await outcome(refresh(gateway, latest.refresh_token))).toBe(INVALID);
});

test("a replay is still known where the first release made the successor, as during a deploy", async () => {
  const second = await granted(refresh(gateway, first.refresh_token));
  await rows("UPDATE tokens SET family = NULL WHERE used_at IS NULL");
  await sweepAfter();
  expect(await outcome(refresh(gateway, first.refresh_token))).toBe(INVALID);
  expect(await outcome(refresh(gateway, second.refresh_token))).toBe(INVALID);
});
