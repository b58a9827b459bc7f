import { decodeProtectedHeader } from "jose";
import { beforeEach, describe, expect, test } from "vitest";
import { failing, granted, refresh } from "../support/oauth.ts";
import { rows } from "../support/storage.ts";
import { createWorld } from "../support/world.ts";

let world, gateway;

beforeEach(async () => {
  world = await createWorld();
  gateway = world.isolate({ providers: { password: { type: "password" } } });
});

describe("matched", () => {
  test("counts the live own tokens that the call ended, by any selector", async () => {
    const counts = {};
    for (const selector of ["token", "jti", "sid", "sub", "tenant", "client_id", "kid"]) {
      const issued = await gateway.issue({ refresh: true, tenant: "acme" });
      const { access_token: token } = await granted(refresh(gateway, issued.refresh_token));
      const values = {
        ...issued,
        token,
        sub: "alice",
        tenant: "acme",
        client_id: "gatehouse",
        ...decodeProtectedHeader(token),
      };
      const { matched, warning } = await gateway.revoke({ [selector]: values[selector] });
      counts[selector] = warning ?? matched;
      await gateway.revoke({ sub: "alice" });
    }
    // Two access tokens and the refresh token that is not used.
    expect(counts).toEqual({ token: 1, jti: 1, sid: 3, sub: 3, tenant: 3, client_id: 3, kid: 2 });
  });

  test("leaves out what had expired or been revoked, and stops at 1000", async () => {
    await gateway.token();
    world.clock.advance(3_600_000);
    await gateway.revoke({ token: await gateway.token() });
    await gateway.token();
    expect((await gateway.revoke({ sub: "alice" })).matched).toBe(1);
    expect(await gateway.revoke({ sub: "alice" })).toMatchObject({
      matched: 0,
      warning: expect.stringMatching(/already/),
    });
    await rows(
      `WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 3000)
       INSERT INTO tokens (jti, hash, type, sub, client_id, terms, position, issued_at)
       SELECT i, i, 'api_key', 'many', 'gatehouse', '{}', 0, 0 FROM n`,
    );
    expect((await gateway.revoke({ sub: "many" })).matched).toBe(1000);
  });

  test("a failure to count leaves the revocation standing", async () => {
    const token = await gateway.token();
    gateway.faults.DB = failing(/FROM tokens/, "before");
    const answer = await gateway.revoke({ sub: "alice" });
    expect([answer.matched, answer.warning]).toEqual([undefined, expect.stringMatching(/stands/)]);
    expect(await gateway.verdict(token)).toBe("token_revoked");
  });
});

test.each([
  ["Bob", /some have "bob"/, /some have "bob"/],
  ['"ann"', /quotes/, /quotes/],
  ["ann,bo", /looks like a list/, /looks like a list/],
  ["nobody", /matched no live token/, /^none$/],
  ["cn=ann,dc=example", /matched no live token/, /^none$/],
])(
  "%s is warned of, and where other issuers are trusted only if it looks mistyped",
  async (sub, alone, trusting) => {
    for (const holder of ["bob", "ann", "bo"]) await gateway.token({ sub: holder });
    expect(await gateway.revoke({ sub })).toMatchObject({
      matched: 0,
      warning: expect.stringMatching(alone),
    });
    const other = world.isolate({ trust: [(await world.issuer()).trust] });
    expect((await other.revoke({ sub })).warning ?? "none").toMatch(trusting);
    expect((await other.revoke({ sub, iss: "self" })).warning).toMatch(alone);
  },
);

describe("an address", () => {
  let id, token;
  beforeEach(async () => {
    ({ id } = await gateway.created("/people", { email: "ada@example.com" }));
    token = await gateway.token({ sub: id });
  });

  test("also ends the tokens of the person who has it, by a revocation of its own", async () => {
    const byAddress = await gateway.token({ sub: "Ada@Example.com" });
    const answer = await gateway.revoke({ sub: "Ada@Example.com", block: true });
    expect([answer.matched, answer.person.id, answer.warning]).toEqual([2, id, undefined]);
    expect((await gateway.admin("POST", "/tokens", { sub: id })).status).toBe(409);
    expect(await gateway.verdict(token)).toBe("token_revoked");
    await gateway.admin("DELETE", `/revocations/${answer.person.revocation_id}`);
    expect([await gateway.verdict(token), await gateway.verdict(byAddress)]).toEqual(["ok", "token_revoked"]);
  });

  test("does so in a list, which says what matched nothing", async () => {
    const items = ["gone@example.com", "ada@example.com", "nobody"].map((sub) => ({ sub }));
    expect(await gateway.created("/revocations/batch", { items })).toMatchObject({
      ...{ count: 3, people: 1, matched: 1, unmatched: [0, 2] },
      warning: expect.stringMatching(/no person here has it.*2 of the 3 items/),
    });
    expect(await gateway.verdict(token)).toBe("token_revoked");
  });

  test("does not where another issuer is named", async () => {
    const other = world.isolate({ trust: [(await world.issuer()).trust] });
    expect((await other.revoke({ sub: "ada@example.com", iss: "idp" })).person).toBeUndefined();
    expect(await other.verdict(token)).toBe("ok");
  });

  test("tells a caller who may only revoke nothing of who has an account", async () => {
    const pager = await gateway.token({ sub: "pager", scope: "gatehouse:revoke" });
    await gateway.token({ sub: "bob" });
    const told = async (sub) => {
      const answers = [
        await gateway.admin("POST", "/revocations", { sub }, pager),
        await gateway.admin("POST", "/revocations/batch", { items: [{ sub }, { jti: sub }] }, pager),
      ];
      return answers.map(({ status, body }) => ({ status, ...body, id: undefined }));
    };
    expect(await told("ada@example.com")).toEqual(await told("gone@example.com"));
    expect(await told("bob")).toEqual(await told("nobody"));
    expect(await gateway.verdict(token)).toBe("ok");
  });
});

test("warns where an issuer's tokens may have no iat, or no exp", async () => {
  const app = { name: "app", issuer: false, audience: false, require_exp: false, secret: "APP_SECRET" };
  const lenient = world.isolate({ trust: [app] }, { APP_SECRET: "x".repeat(32) });
  const expires_at = "2099-01-01T00:00:00Z";
  expect((await lenient.revoke({ sub: "bob" })).warning).toMatch(/later ones are ended too/);
  expect((await lenient.revoke({ jti: "x", expires_at })).warning).toMatch(/work again after expires_at/);
  expect((await lenient.revoke({ sub: "bob", block: true })).warning).toBeUndefined();
});
