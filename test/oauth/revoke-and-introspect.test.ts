import { beforeEach, describe, expect, test } from "vitest";
import { DAY } from "../../src/base/clock.ts";
import { dpopKey, failing, granted, outcome, post, refresh, registerApp } from "../support/oauth.ts";
import { dumpDatabase } from "../support/storage.ts";
import { ADMIN_TOKEN, createWorld, GATEWAY } from "../support/world.ts";

const INACTIVE = { active: false };

let world, idp, gateway, app, other, issued;

const issue = (body = {}) => gateway.issue({ client_id: app.client_id, ...body });
const revoke = (token, as = app, form = {}) => outcome(post(gateway, "/revoke", { token, ...form }, as));
const introspect = (token, as = app) => granted(post(gateway, "/introspect", { token }, as));
const asBearer = (token, bearer) =>
  post(gateway, "/introspect", { token }, undefined, { authorization: `Bearer ${bearer}` });
const forged = (token) => token.replace(/[^.]+$/, "A".repeat(86));

beforeEach(async () => {
  world = await createWorld();
  idp = await world.issuer();
  gateway = world.isolate({ trust: [idp.trust] });
  [app, other] = [await registerApp(gateway), await registerApp(gateway)];
  issued = await issue({ refresh: true, scope: "read", claims: { plan: "gold" } });
});

describe("revocation", () => {
  test("ends the token here at once and elsewhere within the bound, whatever the hint says", async () => {
    const elsewhere = world.isolate();
    expect(await elsewhere.verdict(issued.access_token)).toBe("ok");
    expect(await revoke(issued.access_token, app, { token_type_hint: "refresh_token" })).toBe("ok");
    expect(await gateway.verdict(issued.access_token)).toBe("token_revoked");
    world.clock.advance(5000);
    expect(await elsewhere.verdict(issued.access_token)).toBe("token_revoked");
  });

  test("is refused to another app, and to a caller without the secret", async () => {
    const before = await dumpDatabase();
    for (const token of [issued.access_token, issued.refresh_token]) {
      expect(await revoke(token, other)).toBe("400 unauthorized_client");
      expect(await revoke(token, {})).toBe("400 unauthorized_client");
      expect(await revoke(token, { client_id: app.client_id })).toBe("401 invalid_client");
    }
    expect(await dumpDatabase()).toEqual(before);
  });

  test("of what is no token, or is revoked already, is a 200 that writes nothing", async () => {
    const second = await issue();
    for (const token of [issued.refresh_token, second.access_token]) await revoke(token);
    const genuine = (await issue()).access_token;
    const before = await dumpDatabase();
    const madeUp = `gatehouse_refresh_${"0".repeat(64)}`;
    for (const token of ["x", madeUp, forged(genuine), issued.refresh_token, second.access_token]) {
      expect(await revoke(token)).toBe("ok");
    }
    expect(await dumpDatabase()).toEqual(before);
  });

  test("of a trusted issuer's token is refused, since the token would go on passing", async () => {
    expect(await revoke(await idp.sign({ client_id: app.client_id }))).toBe("400 unsupported_token_type");
  });

  test("of Google's token is refused in either spelling of its iss", async () => {
    const google = await world.issuer("https://accounts.google.com");
    const token = await google.sign({ iss: "accounts.google.com" });
    const { body } = await world
      .isolate({ trust: [google.trust] })
      .request("/auth/revoke", { form: { token } });
    expect(body.error).toBe("unsupported_token_type");
  });

  test("holds when a wider revocation that covered the token is lifted", async () => {
    const { id } = await gateway.revoke({ sub: "alice", block: true });
    await revoke(issued.refresh_token);
    await gateway.admin("DELETE", `/revocations/${id}`);
    expect(await gateway.verdict(issued.access_token)).toBe("token_revoked");
  });

  test("lets whoever finds an API key end it", async () => {
    const { api_key } = await gateway.created("/api-keys", { sub: "robot" });
    expect(await revoke(api_key, {})).toBe("ok");
    expect(await gateway.verdict(api_key)).toBe("token_revoked");
  });

  test("that cannot be written is a 503, and not a 200", async () => {
    world.faults.DB = failing(/INTO revocations/, "before");
    expect(await revoke(issued.access_token)).toBe("503 temporarily_unavailable");
  });
});

describe("introspection", () => {
  test("describes an access token and a refresh token, and tells them apart", async () => {
    const iat = world.clock.seconds();
    const { client_id } = app;
    const shared = {
      active: true,
      iss: GATEWAY,
      sub: "alice",
      client_id,
      sid: issued.sid,
      scope: "read",
      plan: "gold",
      iat,
    };
    expect(await introspect(issued.access_token)).toEqual({
      ...shared,
      token_type: "Bearer",
      aud: GATEWAY,
      jti: issued.jti,
      exp: iat + 900,
    });
    expect(await introspect(issued.refresh_token)).toEqual({
      ...shared,
      token_type: "refresh_token",
      jti: expect.any(String),
      exp: iat + (30 * DAY) / 1000,
    });
  });

  test("shows the key that a token is bound to", async () => {
    const { jkt } = await dpopKey(world);
    expect(await introspect((await issue({ jkt })).access_token)).toMatchObject({
      token_type: "DPoP",
      cnf: { jkt },
    });
  });

  test("serves a token that was issued for another service, which still does not pass here", async () => {
    const { access_token } = await issue({ aud: "urn:billing" });
    expect(await introspect(access_token)).toMatchObject({ active: true, aud: "urn:billing" });
    expect(await gateway.verdict(access_token)).toBe("audience_mismatch");
    await revoke(access_token);
    expect(await introspect(access_token)).toEqual(INACTIVE);
  });

  test("says nothing but inactive of another app's token, a foreign one or a forgery", async () => {
    for (const token of [issued.access_token, issued.refresh_token])
      expect(await introspect(token, other)).toEqual(INACTIVE);
    for (const token of ["x", forged(issued.access_token), await idp.sign({ client_id: app.client_id })]) {
      expect(await introspect(token)).toEqual(INACTIVE);
    }
  });

  test("sees a revocation from another isolate at once", async () => {
    expect(await gateway.verdict(issued.access_token)).toBe("ok");
    await world.isolate().revoke({ sid: issued.sid });
    for (const token of [issued.access_token, issued.refresh_token])
      expect(await introspect(token)).toEqual(INACTIVE);
  });

  test("follows time: not yet valid, replaced, expired", async () => {
    const early = await issue({ not_before: new Date(world.clock.now() + DAY).toISOString() });
    expect(await introspect(early.access_token)).toEqual(INACTIVE);
    const next = await granted(refresh(gateway, issued.refresh_token, app));
    expect((await introspect(issued.refresh_token)).active).toBe(true);
    world.clock.advance(DAY);
    for (const token of [issued.refresh_token, next.access_token])
      expect(await introspect(token)).toEqual(INACTIVE);
    for (const token of [early.access_token, next.refresh_token])
      expect((await introspect(token)).active).toBe(true);
    world.clock.advance(29 * DAY);
    expect(await introspect(next.refresh_token)).toEqual(INACTIVE);
  });

  test("does not use a single-use token up", async () => {
    const { access_token } = await issue({ one_time: true });
    expect((await introspect(access_token)).active).toBe(true);
    expect(await gateway.verdict(access_token)).toBe("ok");
    expect(await introspect(access_token)).toEqual(INACTIVE);
  });

  test("needs a secret", async () => {
    for (const as of [undefined, await registerApp(gateway, { public: true })]) {
      expect(await outcome(post(gateway, "/introspect", { token: issued.access_token }, as))).toBe(
        "401 invalid_client",
      );
    }
  });

  test("shows any own token to an admin who may read, and to no other bearer", async () => {
    const { api_key } = await gateway.created("/api-keys", { sub: "robot", scope: "gatehouse:read" });
    expect((await granted(asBearer(issued.access_token, api_key))).active).toBe(true);
    const key = await granted(asBearer(api_key, ADMIN_TOKEN));
    expect([key.active, key.sub, key.exp]).toEqual([true, "robot", undefined]);

    const refused = await asBearer(issued.access_token, issued.access_token);
    expect([refused.status, refused.headers.get("www-authenticate")]).toEqual([
      401,
      'Bearer error="invalid_token"',
    ]);
  });

  test("is a 503 when the log cannot be read, and not an answer", async () => {
    world.faults.DB = failing(/FROM revocations/, "before");
    for (const token of [issued.access_token, issued.refresh_token]) {
      expect(await outcome(post(gateway, "/introspect", { token }, app))).toBe("503 temporarily_unavailable");
    }
  });
});
