import { decodeJwt, decodeProtectedHeader } from "jose";
import { beforeEach, describe, expect, test } from "vitest";
import { DAY, HOUR, timestamp } from "../../src/base/clock.ts";
import { OWNED_CLAIMS } from "../../src/tokens/grant.ts";
import { EXCHANGE, exchange, failing, losingOnce, refresh, registerApp } from "../support/oauth.ts";
import { dumpDatabase, rows } from "../support/storage.ts";
import { ADMIN_TOKEN, createWorld, GATEWAY } from "../support/world.ts";

let world, gateway;

beforeEach(async () => {
  world = await createWorld();
  gateway = world.isolate({ roles: [{ id: 2, name: "editor" }] });
});

const list = async (query = "") => (await gateway.admin("GET", `/tokens?${query}`)).body;
const jtisOf = ({ items }) => items.map(({ jti }) => jti);

describe("issuing", () => {
  test("needs only a subject", async () => {
    const { status, headers, body } = await gateway.admin("POST", "/tokens", { sub: "alice" });
    expect([status, headers.get("cache-control")]).toEqual([201, "no-store"]);
    expect(body).toEqual({
      access_token: expect.any(String),
      token_type: "Bearer",
      expires_in: 900,
      jti: expect.any(String),
    });
    expect(decodeProtectedHeader(body.access_token)).toEqual({
      alg: "ES256",
      typ: "at+jwt",
      kid: expect.any(String),
    });
    const iat = world.clock.seconds();
    expect(decodeJwt(body.access_token)).toEqual({
      ...{ iss: GATEWAY, aud: GATEWAY, sub: "alice", client_id: "gatehouse" },
      ...{ iat, exp: iat + 900, jti: body.jti, log: 0 },
    });
  });

  test("puts all that is asked into the token, and its row shows it", async () => {
    const asked = { sub: "Zoë 李", aud: [GATEWAY, "urn:b"], tenant: "acme", client_id: "cli" };
    const { access_token, jti, expires_in } = await gateway.issue({
      ...asked,
      ttl: 3600,
      scope: "read write read",
      roles: [2, "editor"],
      claims: { "https://x.test/plan": { tier: [1] } },
      one_time: true,
    });
    const granted = { scope: "read write", roles: ["editor"] };
    expect(expires_in).toBe(3600);
    expect(decodeJwt(access_token)).toMatchObject({
      ...asked,
      ...granted,
      "https://x.test/plan": { tier: [1] },
    });
    expect((await gateway.admin("GET", `/tokens/${jti}`)).body).toMatchObject({
      ...{
        jti,
        type: "access",
        status: "active",
        sub: "Zoë 李",
        tenant: "acme",
        client_id: "cli",
        one_time: true,
      },
      ...granted,
      kid: decodeProtectedHeader(access_token).kid,
      issued_at: timestamp(world.clock.now()),
      expires_at: timestamp(world.clock.now() + HOUR),
    });
  });

  test("with not_before starts the token's life then", async () => {
    const token = await gateway.token({ not_before: timestamp(world.clock.now() + 2 * DAY), ttl: "1h" });
    const verdicts = [];
    for (const step of [DAY, DAY, HOUR + 30_000]) {
      world.clock.advance(step);
      verdicts.push(await gateway.verdict(token));
    }
    expect(verdicts).toEqual(["token_not_yet_valid", "ok", "token_expired"]);
  });

  test("cannot be led to set an owned claim through __proto__", async () => {
    const body = '{"sub":"alice","claims":{"__proto__":{"scope":"gatehouse:admin"}}}';
    const { access_token } = (await gateway.request("/auth/admin/tokens", { token: ADMIN_TOKEN, body })).body;
    expect((await gateway.admin("GET", "/tokens", undefined, access_token)).status).toBe(403);
  });

  test("for a blocked subject is a conflict, until the block is lifted", async () => {
    const { id } = await gateway.revoke({ sub: "alice", block: true });
    for (const path of ["/tokens", "/api-keys"]) {
      const { status, body } = await gateway.admin("POST", path, { sub: "alice" });
      expect([status, body.detail]).toEqual([409, expect.stringContaining(id)]);
    }
    await gateway.admin("DELETE", `/revocations/${id}`);
    expect(await gateway.verdict(await gateway.token())).toBe("ok");
  });

  test("hands out nothing that is not stored, and a retried write stores it once", async () => {
    world.faults.DB = failing(/INTO tokens/, "before");
    for (const path of ["/tokens", "/api-keys"]) {
      expect((await gateway.admin("POST", path, { sub: "alice" })).body.code).toBe("storage_unavailable");
    }
    world.faults.DB = losingOnce(/INTO tokens/);
    const { jti } = await gateway.issue({ reason: "Support call" });
    expect(jtisOf(await list())).toEqual([jti]);
    expect(await rows("SELECT actor, target, reason FROM audit WHERE action = 'token.issued'")).toEqual([
      { actor: "admin", target: jti, reason: "Support call" },
    ]);
  });
});

test("a bad body is refused by name, and changes nothing", async () => {
  const machine = await registerApp(gateway, { grant_types: ["client_credentials"] });
  await gateway.issue({ refresh: true });
  const nested = (depth) => (depth === 0 ? 1 : { a: nested(depth - 1) });
  const sub = "alice";
  const shared = [
    ["{", "not valid JSON"],
    [Uint8Array.of(0xff), "not UTF-8"],
    ["[]", "body"],
    ["null", "body"],
    ["", "sub"],
    ...["", null, "x".repeat(1025), "a\0b", "\ud800"].map((value) => [{ sub: value }, "sub"]),
    ...[0, -1, "soon", "1e9d"].map((ttl) => [{ sub, ttl }, "ttl"]),
    [{ sub, scopes: ["read"] }, '"scope"'],
    [{ sub, scope: "a\nb" }, "scope"],
    [{ sub, roles: ["editr"] }, "editor"],
    [{ sub, claims: [] }, "claims"],
    ...OWNED_CLAIMS.map((claim) => [{ sub, claims: { [claim]: "x" } }, `claims.${claim}`]),
    [{ sub, claims: nested(32) }, "nested more than 32"],
    [{ sub, claims: { a: "x".repeat(65_536) } }, "64 KiB", 413],
  ];
  const cases = {
    "/api-keys": [...shared, [{ sub, name: "x".repeat(201) }, "name"], [{ sub, refresh: true }, "refresh"]],
    "/tokens": [
      ...shared,
      [{ sub, ttl: "25h" }, "max_ttl"],
      [{ sub, aud: [] }, "aud"],
      [{ sub, not_before: "tomorrow" }, "RFC 3339"],
      [{ sub, one_time: "yes" }, "one_time"],
      [{ sub, device: {} }, "device.user_agent"],
      [{ sub, jkt: "short" }, "thumbprint"],
      [{ sub, refresh: true, client_id: "unregistered" }, "client_id"],
      [{ sub, refresh: true, client_id: machine.client_id }, "refresh_token grant"],
      [{ sub, claims: { a: "x".repeat(30_000) } }, "32 KiB", 413],
    ],
  };
  const before = await dumpDatabase();
  for (const [path, bodies] of Object.entries(cases)) {
    for (const [given, named, status = 400] of bodies) {
      const body = given.constructor === Object ? JSON.stringify(given) : given;
      const answer = await gateway.request(`/auth/admin${path}`, { token: ADMIN_TOKEN, body });
      expect([answer.status, answer.body.detail], `${path} ${named}`).toEqual([
        status,
        expect.stringContaining(named),
      ]);
    }
  }
  expect(await dumpDatabase()).toEqual(before);
  expect(await gateway.verdict(await gateway.token({ claims: nested(31), ttl: "24h" }))).toBe("ok");
});

describe("the list", () => {
  test("is filtered by each column, and a filter is only ever text", async () => {
    const odd = "o'Neil%_ &?";
    const a = await gateway.issue({ sub: odd, tenant: "acme" });
    const b = await gateway.issue({ tenant: "acme", client_id: "cli" });
    const c = await gateway.issue({ sub: "carol", refresh: true });
    expect(jtisOf(await list(new URLSearchParams({ sub: odd })))).toEqual([a.jti]);
    expect(jtisOf(await list("tenant=acme"))).toEqual([b.jti, a.jti]);
    expect(jtisOf(await list("tenant=acme&client_id=cli"))).toEqual([b.jti]);
    expect(jtisOf(await list(`sid=${c.sid}&type=access`))).toEqual([c.jti]);
    expect((await list("type=refresh")).items).toMatchObject([{ sub: "carol", sid: c.sid }]);
    expect(await list("sub=%25")).toEqual({ items: [], next_cursor: null });
  });

  test("is paged newest first, with no row missed or repeated while more are issued", async () => {
    const issued = [];
    for (let count = 0; count < 6; count++) issued.unshift((await gateway.issue()).jti);
    const pages = [await list("limit=2")];
    while (pages.at(-1).next_cursor) {
      await gateway.issue();
      pages.push(await list(`limit=2&cursor=${pages.at(-1).next_cursor}`));
    }
    expect([pages.length, pages.flatMap(jtisOf)]).toEqual([3, issued]);
  });

  test("gives 50 rows unless asked, and up to 1,000", async () => {
    await rows(
      `WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 1001)
       INSERT INTO tokens (jti, type, hash, sub, client_id, terms, position, issued_at)
       SELECT i, 'api_key', i, i, 'gatehouse', '{"scopes":[],"roles":[]}', 0, 0 FROM n`,
    );
    expect([(await list()).items.length, (await list("limit=1000")).items.length]).toEqual([50, 1000]);
  });

  test("shows each status, and neither a token nor its hash", async () => {
    const expired = await gateway.issue({ ttl: "1m" });
    const used = await gateway.issue({ one_time: true });
    const revoked = await gateway.issue();
    const family = await gateway.issue({ refresh: true });
    await gateway.verdict(used.access_token);
    await refresh(gateway, family.refresh_token);
    const { id } = await gateway.revoke({ jti: revoked.jti });
    world.clock.advance(60_000);

    const { body, text } = await gateway.admin("GET", "/tokens");
    expect(body.items.toReversed()).toMatchObject([
      { jti: expired.jti, status: "expired" },
      { jti: used.jti, status: "used", used_at: expect.any(String) },
      { jti: revoked.jti, status: "revoked", revocation_id: id },
      { type: "access", status: "active" },
      { type: "refresh", status: "used" },
      { type: "access", status: "active" },
      { type: "refresh", status: "active" },
    ]);
    const hashes = (await rows("SELECT hash FROM tokens")).map(({ hash }) => hash);
    for (const secret of [...hashes, family.access_token, family.refresh_token])
      expect(text).not.toContain(secret);
  });

  test("refuses a bad query by name", async () => {
    for (const query of [
      "limit=0",
      "limit=1001",
      "limit=ten",
      "cursor=x",
      "type=jwt",
      "subject=a",
      "sub=a&sub=b",
    ]) {
      const { status, detail } = await list(query);
      expect([status, detail], query).toEqual([400, expect.stringContaining(query.split("=")[0])]);
    }
    expect((await gateway.admin("GET", "/tokens/none")).body.code).toBe("not_found");
  });
});

test("a number in a claim is signed as it was written, or refused", async () => {
  const isolate = (await createWorld()).isolate();
  const issue = (path, number) =>
    isolate.request(`/auth/admin/${path}`, {
      body: `{"sub": "a", "claims": {"note": "9007199254740993 \\" 1e999", "account": [${number}]}}`,
      token: isolate.env.ADMIN_TOKEN,
    });
  for (const number of [
    "9007199254740991",
    "-1.50",
    "1e21",
    "0.10000000000000001",
    "10000000000000000",
    "0.0",
  ])
    expect(decodeJwt((await issue("tokens", number)).body.access_token).account).toEqual([Number(number)]);
  for (const number of [
    "1234567890123456789",
    "-9007199254740993",
    "1e999",
    "1e-999",
    "0.1234567890123456789",
  ])
    for (const path of ["tokens", "api-keys"])
      expect((await issue(path, number)).body.detail, number).toMatch(/after "account".*send it as a string/);
});

test("an admin_only key does an on-call's work, and opens no proxied route", async () => {
  const isolate = (await createWorld()).isolate({ routes: [{ path: "/maybe", auth: "optional" }] });
  const key = { sub: "on-call", scope: "gatehouse:read gatehouse:revoke", admin_only: true };
  const { api_key, jti } = await isolate.created("/api-keys", key);
  const { id } = await isolate.created("/people", { email: "ada@example.com" });
  const leaver = await isolate.admin(
    "POST",
    "/revocations",
    { sub: "ada@example.com", block: true },
    api_key,
  );
  expect(leaver.body.person.id).toBe(id);
  expect((await isolate.admin("GET", `/tokens/${jti}`, undefined, api_key)).body.admin_only).toBe(true);
  for (const path of ["/data", "/maybe"])
    expect(await isolate.verdict(api_key, path)).toBe("audience_mismatch");
  const app = await registerApp(isolate, { grant_types: [EXCHANGE] });
  expect((await exchange(isolate, api_key, app)).status).toBe(400);
  expect((await isolate.admin("POST", "/api-keys", { ...key, scope: "read" })).body.detail).toMatch(
    /^admin_only: /,
  );
});
