import { expect, test } from "vitest";
import { failedSignInQuery } from "../../src/audit/failures.ts";
import { dumpDatabase, rows } from "../support/storage.ts";
import { createWorld, GATEWAY } from "../support/world.ts";

const trail = async (gateway, query = "") => (await gateway.admin("GET", `/audit${query}`)).body.items;

/** One of each admin change to D1, with the action that records it. */
async function changes(gateway) {
  const { id } = await gateway.revoke({ sub: "lifted" });
  const { client_id } = await gateway.created("/apps", { name: "Reports" });
  const person = await gateway.created("/people", { email: "ada@example.com" });
  return [
    ["token.issued", "POST", "/tokens", { sub: "alice" }],
    ["api_key.created", "POST", "/api-keys", { sub: "alice" }],
    ["revocation.created", "POST", "/revocations", { sub: "bob" }],
    ["revocation.batch", "POST", "/revocations/batch", { items: [{ sub: "bob" }] }],
    ["revocation.lifted", "DELETE", `/revocations/${id}`],
    ["app.created", "POST", "/apps", { name: "Billing" }],
    ["app.changed", "PATCH", `/apps/${client_id}`, { name: "Ledger" }],
    ["app.secret_replaced", "POST", `/apps/${client_id}/secret`, {}],
    ["person.invited", "POST", "/people", { email: "bo@example.com" }],
    ["person.role_granted", "PUT", `/people/${person.id}/roles/admin`],
    ["person.erased", "DELETE", `/people/${person.id}`],
    ["app.deleted", "DELETE", `/apps/${client_id}`],
  ];
}

test("each admin change is recorded with who, what, when and why", async () => {
  const world = await createWorld();
  const gateway = world.isolate({ roles: [{ name: "admin" }] });
  for (const [action, method, path, body] of [
    ...(await changes(gateway)),
    ["key.rotated", "POST", "/keys/rotate", {}],
  ]) {
    world.clock.advance(1000);
    const answer = await gateway.admin(
      method,
      body ? path : `${path}?reason=drill`,
      body && { ...body, reason: "drill" },
    );
    expect(answer.status, action).toBeLessThan(300);
    const created_at = new Date(world.clock.now()).toISOString();
    expect((await trail(gateway))[0]).toMatchObject({
      actor: "admin",
      action,
      created_at,
      reason: "drill",
    });
  }
});

test("a change whose record cannot be written does not happen", async () => {
  const gateway = (await createWorld()).isolate({ roles: [{ name: "admin" }] });
  const all = await changes(gateway);
  await rows("CREATE TRIGGER full BEFORE INSERT ON audit BEGIN SELECT RAISE(ABORT, 'no room'); END");
  const before = await dumpDatabase();
  for (const [action, method, path, body] of all)
    expect((await gateway.admin(method, path, body)).status, action).toBe(503);
  expect(await dumpDatabase()).toEqual(before);
});

test("a scoped token is named as the actor, and no token is recorded", async () => {
  const gateway = (await createWorld()).isolate();
  const token = await gateway.token();
  const { api_key, jti } = await gateway.created("/api-keys", { sub: "pager", scope: "gatehouse:revoke" });
  const { headers } = await gateway.admin("POST", "/revocations", { token }, api_key);
  const records = await trail(gateway);
  expect(records[0]).toMatchObject({
    actor: `token:${jti}`,
    request_id: headers.get("x-request-id"),
  });
  for (const secret of [token.split(".")[2], api_key.slice(-40)])
    expect(JSON.stringify(records)).not.toContain(secret);
});

test("the trail is filtered by action, target, actor and time", async () => {
  const world = await createWorld();
  const gateway = world.isolate();
  await gateway.revoke({ sub: "ada" });
  const middle = new Date(world.clock.advance(1000)).toISOString();
  await gateway.token();
  world.clock.advance(1000);
  await gateway.created("/revocations/batch", { items: [{ sub: "bo" }] });

  const actions = async (query) => (await trail(gateway, query)).map(({ action }) => action);
  expect(await actions("?action=revocation")).toEqual(["revocation.batch", "revocation.created"]);
  expect(await actions("?action=revoc")).toEqual([]);
  expect(await actions("?target=sub:ada")).toEqual(["revocation.created"]);
  expect(await actions("?actor=nobody")).toEqual([]);
  expect(await actions(`?since=${middle}&until=${middle}`)).toEqual(["token.issued"]);
  expect(await actions("?limit=1")).toEqual(["revocation.batch"]);
});

test("records are kept for audit.retention", async () => {
  const world = await createWorld();
  const gateway = world.isolate({ audit: { retention: "2d" } });
  for (const sub of ["ada", "bo"]) {
    await gateway.revoke({ sub });
    world.clock.advance(86_400_001);
  }
  await gateway.cron();
  expect((await trail(gateway)).map(({ target }) => target)).toEqual(["sub:bo"]);
});

test("says enough to undo an issue of tokens, and a lifting", async () => {
  const gateway = (await createWorld()).isolate();
  const details = async () => (await trail(gateway))[0].details;
  const lift = async (body) => gateway.admin("DELETE", `/revocations/${(await gateway.revoke(body)).id}`);
  const { sid, jti, access_token } = await gateway.issue({ refresh: true });
  expect(await details()).toMatchObject({ sid });
  await lift({ token: access_token });
  expect(await details()).toMatchObject({ jti });
  const expires_at = "2099-01-01T00:00:00.000Z";
  await lift({ sub: "bob", iss: "self", block: true, expires_at });
  expect(await details()).toMatchObject({ iss: GATEWAY, block: true, expires_at });
});

test("says whose a revoked token was, and all that a batch held", async () => {
  const world = await createWorld();
  const idp = await world.issuer();
  const gateway = world.isolate();
  const { refresh_token, access_token, jti, sid } = await gateway.issue({ refresh: true });
  const recorded = async (token) => {
    await gateway.revoke({ token });
    return (await trail(gateway))[0];
  };
  expect(await recorded(access_token)).toMatchObject({
    target: `jti:${jti}`,
    details: { type: "access", sub: "alice" },
  });
  expect((await recorded(refresh_token)).details).toMatchObject({ type: "refresh", sub: "alice", sid });
  expect(await recorded(await idp.sign({ jti: "theirs" }))).toMatchObject({
    target: expect.stringMatching(/^token:[\w-]{43}$/),
    details: { iss: idp.url, sub: "bob", jti: "theirs" },
  });

  const subs = Array.from({ length: 3000 }, (_, index) => `leaver-${index}`);
  const items = [{ token: access_token }, ...subs.map((sub) => ({ sub }))];
  const { headers } = await gateway.admin("POST", "/revocations/batch", { items });
  const records = (await trail(gateway)).filter(
    ({ request_id }) => request_id === headers.get("x-request-id"),
  );
  expect(records[0]).toMatchObject({
    action: "revocation.batch",
    details: { count: 3001, parts: records.length },
  });
  expect(records.flatMap(({ details }) => details.items)).toEqual([
    `jti:${jti}`,
    ...subs.map((sub) => `sub:${sub}`),
  ]);
});

test("since and until take a time, a date or a duration", async () => {
  const world = await createWorld();
  const gateway = world.isolate();
  for (const at of ["2099-03-01T23:59:59Z", "2099-03-02T00:00:00Z", "2099-03-02T11:30:00Z"]) {
    world.clock.advance(Date.parse(at) - world.clock.now());
    await gateway.token();
  }
  const ranges = {
    "since=2099-03-02": 2,
    "until=2099-03-01": 1,
    "since=2099-03-02&until=2099-03-02": 2,
    "since=1h": 1,
    "since=1d&until=90m": 2,
    "since=2099-03-02T01:00:00+01:00": 2,
  };
  for (const [query, length] of Object.entries(ranges))
    expect(await trail(gateway, `?${query}`), query).toHaveLength(length);
  for (const query of ["since=yesterday", "since=2099-02-30", "until=5", "since=1h&until=2h"])
    expect((await gateway.admin("GET", `/audit?${query}`)).body.detail).toMatch(/^(since|until): /);
});

test("shows the names of keys, apps and people, and forgets a person's with them", async () => {
  const gateway = (await createWorld()).isolate();
  const { api_key } = await gateway.created("/api-keys", {
    sub: "ops",
    name: "Deploy script",
    scope: "gatehouse:admin",
  });
  await gateway.admin("POST", "/apps", { name: "Reports" }, api_key);
  const { id } = await gateway.created("/people", { email: "ada@example.com", name: "Ada Lovelace" });
  await gateway.revoke({ sub: id });
  const names = async () =>
    (await trail(gateway)).map(({ actor_name, target_name }) => [actor_name, target_name]);
  expect(await names()).toEqual([
    [null, "Ada Lovelace"],
    [null, "Ada Lovelace"],
    ["Deploy script", "Reports"],
    [null, "Deploy script"],
  ]);
  await gateway.admin("DELETE", `/people/${id}`);
  expect(JSON.stringify(await trail(gateway))).not.toContain("Ada");
});

test("is exported as JSON lines, each record once, whatever order they were written in", async () => {
  const gateway = (await createWorld()).isolate();
  await rows(
    `WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 10500)
     INSERT INTO audit (id, created_at, actor, action, reason) SELECT i, i % 7, 'a', 'b.c', 'two' || char(10) || 'lines' FROM n`,
  );
  await gateway.token();
  const first = await gateway.admin("GET", "/audit/export?action=b");
  const rest = await gateway.request(/<(.*)>; rel="next"/.exec(first.headers.get("link"))[1], {
    token: gateway.env.ADMIN_TOKEN,
  });
  expect([first.headers.get("content-type"), rest.headers.get("x-next-cursor")]).toEqual([
    "application/jsonl; charset=utf-8",
    null,
  ]);
  const records = (first.text + rest.text)
    .trimEnd()
    .split("\n")
    .map((line) => JSON.parse(line));
  expect([records.length, new Set(records.map(({ id }) => id)).size]).toEqual([10_500, 10_500]);
  const times = records.map(({ created_at }) => created_at);
  expect(times).toEqual(times.toSorted().toReversed());
});

test("failed sign-ins are all counted, in a bounded number of records", async () => {
  const gateway = (await createWorld()).isolate();
  const fail = (personId, requestId, at = 0) => {
    const { text, parameters } = failedSignInQuery(
      { provider: "password", reason: "wrong password", personId },
      at,
      requestId,
    );
    return gateway.env.DB.prepare(text).bind(...parameters.map((value) => value ?? null));
  };
  const flood = Array.from({ length: 1000 }, (_, index) => fail(`person_${index % 500}`, `request-${index}`));
  await gateway.env.DB.batch([
    ...flood,
    flood.at(-1),
    fail(undefined, "another"),
    fail("person_499", "later", 3_600_000),
  ]);
  const [later, ...records] = await trail(gateway, "?action=person.sign_in_failed&limit=1000");
  expect(later).toMatchObject({
    actor: "anonymous",
    target: "person_499",
    details: { provider: "password", count: 1 },
  });
  expect(records).toHaveLength(101);
  expect(records.reduce((sum, { details }) => sum + details.count, 0)).toBe(1001);
});
