import { describe, expect, test } from "vitest";
import { outcome, post, refresh } from "../support/oauth.ts";
import { down, rows } from "../support/storage.ts";
import { createWorld } from "../support/world.ts";

const items = (length) => Array.from({ length }, (_, index) => ({ jti: `j-${index}` }));
const ALL_WRONG = Object.fromEntries(
  "token jti sub sid client_id tenant kid iss reason expires_at block other more"
    .split(" ")
    .map((field) => [field, []]),
);
const stored = () => rows("SELECT key FROM revocations");

test.each(["token", "jti", "sid", "kid"])(
  "repeating a revocation by %s changes nothing",
  async (selector) => {
    const gateway = (await createWorld()).isolate();
    const body = { [selector]: selector === "token" ? await gateway.token() : "x" };
    const first = await gateway.admin("POST", "/revocations", body);
    const second = await gateway.admin("POST", "/revocations", { ...body, reason: "again" });
    expect([first.status, second.status, second.body.id]).toEqual([201, 200, first.body.id]);
    expect(await stored()).toHaveLength(1);
  },
);

describe("lifting one revocation never undoes another", () => {
  const signOut = (gateway, { refresh_token }) => post(gateway, "/revoke", { token: refresh_token });
  const others = {
    "of its refresh token": (gateway, { refresh_token }) => gateway.revoke({ token: refresh_token }),
    "for another reason": (gateway, { sid }) => gateway.revoke({ sid, reason: "stolen" }),
    "that is narrower": (gateway, { sid }) => gateway.revoke({ sid, iss: "self" }),
    "in a batch": (gateway, { refresh_token: token }) =>
      gateway.created("/revocations/batch", { items: [{ token }] }),
    "by another admin": async (gateway, { sid }) =>
      gateway.admin(
        "POST",
        "/revocations",
        { sid },
        await gateway.token({ sub: "ops", scope: "gatehouse:revoke" }),
      ),
    "by the token's holder": signOut,
  };

  test.each(Object.keys(others))("%s, whichever came first", async (name) => {
    const gateway = (await createWorld()).isolate();
    for (const isMistakeFirst of [true, false]) {
      const tokens = await gateway.issue({ refresh: true });
      if (!isMistakeFirst) await others[name](gateway, tokens);
      const { id } = await gateway.revoke({ sid: tokens.sid, reason: "mistake" });
      if (isMistakeFirst) await others[name](gateway, tokens);
      expect((await gateway.admin("DELETE", `/revocations/${id}`)).status).toBe(200);
      expect(await gateway.verdict(tokens.access_token)).toBe("token_revoked");
      expect(await outcome(refresh(gateway, tokens.refresh_token))).toBe("400 invalid_grant");
    }
  });
});

test("a revocation says whether it can be lifted, and when it is swept", async () => {
  const world = await createWorld();
  const gateway = world.isolate();
  const shown = async (body) =>
    (await gateway.admin("GET", `/revocations/${(await gateway.revoke(body)).id}`)).body;
  await gateway.issue({ refresh: true });
  await gateway.created("/api-keys", { sub: "robot" });
  const swept_at = new Date(world.clock.now() + 30 * 86_400_000 + 30_000).toISOString();
  expect(await shown({ sub: "alice" })).toMatchObject({ can_lift: true, swept_at, swept_at_is_final: true });
  expect(await shown({ sub: "robot" })).toMatchObject({ can_lift: true, swept_at: null });
  expect(await shown({ kid: "another-issuers" })).toMatchObject({ can_lift: true, swept_at: null });
  const destroyed = await shown({ kid: (await gateway.admin("GET", "/keys")).body.items[0].kid });
  expect(destroyed.can_lift).toBe(false);
  expect((await gateway.admin("DELETE", `/revocations/${destroyed.id}`)).status).toBe(409);
});

test("a repeat that reaches further than the first is a new revocation", async () => {
  const world = await createWorld();
  const gateway = world.isolate();
  const expires_at = new Date(world.clock.now() + 60_000).toISOString();
  const statuses = [];
  for (const terms of [{ iss: "self", expires_at }, { expires_at }, {}, { iss: "self", expires_at }])
    statuses.push((await gateway.admin("POST", "/revocations", { jti: "x", ...terms })).status);
  expect(statuses).toEqual([201, 201, 201, 200]);
});

test.each([
  [{}, /needs exactly one of/],
  [{ jti: "a", sub: "b" }, /needs exactly one of/],
  [{ subject: "a" }, /subject: unknown key; did you mean "sub"/],
  [{ sub: "" }, /sub: must not be empty/],
  [{ sub: ["a"] }, /sub: must be/],
  [{ token: "eyJhbGciOi" }, /token: is not a whole JWT/],
  [{ jti: "eyJhbGciOiJub25lIn0.eyJzdWIiOiJhIn0.x" }, /jti: holds a whole token/],
  [{ sub: "a", expires_at: "2001-01-01T00:00:00Z" }, /expires_at: is in the past/],
  [{ sub: "a", expires_at: "tomorrow" }, /expires_at: /],
  [{ sub: "a", block: "yes" }, /block: must be a boolean/],
])("%j is refused with its cause, and revokes nothing", async (body, detail) => {
  const gateway = (await createWorld()).isolate();
  const answer = await gateway.admin("POST", "/revocations", body);
  expect([answer.status, answer.body.code]).toEqual([400, "request_invalid"]);
  expect(answer.body.detail).toMatch(detail);
  expect(await stored()).toEqual([]);
});

describe("a batch", () => {
  test("takes 10,000 items of any selectors, and is safe to send again", async () => {
    const gateway = (await createWorld()).isolate();
    const [first, second] = [await gateway.token(), await gateway.token({ sub: "bob" })];
    const batch = { items: [{ token: first }, ...items(9998), { sub: "bob", block: true }] };
    expect(await gateway.created("/revocations/batch", batch)).toMatchObject({
      count: 10_000,
      created: 10_000,
    });
    expect([await gateway.verdict(first), await gateway.verdict(second)]).toEqual([
      "token_revoked",
      "token_revoked",
    ]);
    expect(await gateway.created("/revocations/batch", batch)).toMatchObject({ count: 10_000, created: 0 });
  });

  test("of 4 MiB stays within D1's limits on a statement", async () => {
    const gateway = (await createWorld()).isolate();
    const long = Array.from({ length: 10_000 }, (_, index) => ({ sub: `${index}${"李".repeat(130)}` }));
    expect((await gateway.created("/revocations/batch", { items: long })).created).toBe(10_000);
    expect(gateway.calls.join(";\n").split(";\n").length).toBeLessThan(50);
  });

  test.each([
    ["one bad item", { items: [...items(5), { sub: "a", jti: "b" }] }, 400, /items\[5\]: needs exactly one/],
    ["no items", { items: [] }, 400, /items: must not be empty/],
    ["10,001 items", { items: items(10_001) }, 413, /10,000/],
    ["300,000 bare numbers", { items: Array(300_000).fill(1) }, 413, /10,000/],
    ["10,000 bare numbers", { items: Array(10_000).fill(1) }, 400, /items\[0\]: must be a table/],
    [
      "10,000 items that are wrong in every field",
      { items: Array(10_000).fill(ALL_WRONG) },
      400,
      /items\[0\]/,
    ],
    ["no list", {}, 400, /items: is required/],
    ["more than 4 MiB", { items: items(1), reason: "x".repeat(4 * 2 ** 20) }, 413, /4 MiB/],
  ])("with %s revokes nothing", async (_, batch, status, detail) => {
    const gateway = (await createWorld()).isolate();
    const answer = await gateway.admin("POST", "/revocations/batch", batch);
    expect([answer.status, answer.body.detail]).toEqual([status, expect.stringMatching(detail)]);
    expect(await stored()).toEqual([]);
  });
});

test("the list is paged newest first, and leaves out what was lifted", async () => {
  const gateway = (await createWorld()).isolate();
  const made = [];
  for (const sub of ["a", "b", "c", "d"]) made.push(await gateway.revoke({ sub, reason: `left ${sub}` }));
  await gateway.admin("DELETE", `/revocations/${made[2].id}`);

  const first = (await gateway.admin("GET", "/revocations?limit=2")).body;
  const rest = (await gateway.admin("GET", `/revocations?limit=2&cursor=${first.next_cursor}`)).body;
  expect([...first.items, ...rest.items].map(({ sub }) => sub)).toEqual(["d", "b", "a"]);
  expect(first.items[0]).toMatchObject({ id: made[3].id, selector: "sub", reason: "left d", block: false });
  expect(rest.next_cursor).toBeNull();
  expect((await gateway.admin("GET", "/revocations?selector=sub&value=b")).body.items).toHaveLength(1);
});

test("lifting one of two revocations leaves the other in force, and a second lifting is a 404", async () => {
  const gateway = (await createWorld()).isolate();
  const token = await gateway.token();
  const [{ id }] = [await gateway.revoke({ sub: "alice" }), await gateway.revoke({ sub: "alice" })];
  expect((await gateway.admin("DELETE", `/revocations/${id}`)).status).toBe(200);
  expect(await gateway.verdict(token)).toBe("token_revoked");
  for (const gone of [id, "x", "1e3"])
    expect((await gateway.admin("DELETE", `/revocations/${gone}`)).status).toBe(404);
});

test("the isolate that took a revocation refuses even if D1 fails just after the write", async () => {
  const gateway = (await createWorld()).isolate({ revocation: { outage_grace: "1h" } });
  const token = await gateway.token();
  expect(await gateway.verdict(token)).toBe("ok");
  gateway.faults.DB = async (real, what) => {
    if (what.includes("INTO revocations")) gateway.faults.DB = down;
    return real();
  };
  await gateway.revoke({ token });
  expect(await gateway.verdict(token)).not.toBe("ok");
});

test("a sign-out that was stored with no cause is not taken for an admin's own revocation", async () => {
  const gateway = (await createWorld()).isolate();
  const token = await gateway.token();
  await post(gateway, "/revoke", { token });
  await rows("UPDATE revocations SET cause = NULL");
  const { id } = await gateway.revoke({ token });
  await gateway.admin("DELETE", `/revocations/${id}`);
  expect(await gateway.verdict(token)).toBe("token_revoked");
});
