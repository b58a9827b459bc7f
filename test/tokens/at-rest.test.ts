import { beforeEach, describe, expect, test } from "vitest";
import { DAY, HOUR, MINUTE } from "../../src/base/clock.ts";
import {
  credentials,
  dpopKey,
  EXCHANGE,
  exchange,
  granted,
  outcome,
  post,
  refresh,
  registerApp,
} from "../support/oauth.ts";
import { rows, stolenText } from "../support/storage.ts";
import { ADMIN_TOKEN, createWorld } from "../support/world.ts";

const LEEWAY = 30_000;

let world, idp, config, gateway;

beforeEach(async () => {
  world = await createWorld();
  idp = await world.issuer();
  config = { trust: [idp.trust], routes: [{ path: "/once", one_time: true }] };
  gateway = world.isolate(config);
});

test("after a token's whole life, D1, KV and the log hold nothing that works", async () => {
  const app = await registerApp(gateway, { grant_types: ["client_credentials", "refresh_token", EXCHANGE] });
  const replaced = await gateway.created(`/apps/${app.client_id}/secret`, {});
  const headers = { "user-agent": "Telltale Browser" };
  const claims = { email: "telltale@example.test" };
  const first = await gateway.issue({
    refresh: true,
    client_id: app.client_id,
    claims,
    device: { user_agent: headers["user-agent"] },
  });
  const second = await granted(refresh(gateway, first.refresh_token, app, {}, headers));
  const { api_key } = await gateway.created("/api-keys", { sub: "robot", claims });
  const foreign = await idp.sign(claims);
  const traded = await granted(exchange(gateway, foreign, app));
  const proof = await (await dpopKey(world)).forGrant();
  const bound = await granted(credentials(gateway, replaced, {}, proof));
  for (const token of [api_key, foreign]) {
    expect([await gateway.verdict(token, "/once"), await gateway.verdict(token, "/once")]).toEqual([
      "ok",
      "token_used",
    ]);
  }
  world.clock.advance(MINUTE);
  expect(await outcome(refresh(gateway, first.refresh_token, app, {}, headers))).toBe("400 invalid_grant");
  await credentials(gateway, { client_id: app.client_secret, client_secret: app.client_id });
  await post(gateway, "/revoke", { token: traded.access_token }, app);
  await gateway.revoke({ token: foreign });
  await gateway.cron();

  const stolen = `${await stolenText()}\n${JSON.stringify(world.logs)}`;
  expect(stolen).toContain(first.jti);
  const jwts = [first, second, traded, bound].map(({ access_token }) => access_token);
  const opaque = [
    first.refresh_token,
    second.refresh_token,
    api_key,
    app.client_secret,
    replaced.client_secret,
  ];
  const secrets = [
    ...[...jwts, foreign, proof.dpop].flatMap((jwt) => jwt.split(".").slice(1)),
    ...opaque.flatMap((secret) => [secret.slice(-64, -48), secret.slice(-16)]),
    ADMIN_TOKEN,
    "elltale",
  ];
  expect(secrets.filter((secret) => stolen.includes(secret))).toEqual([]);
  expect(stolen).not.toMatch(/\\?"d\\?":/);

  for (const { hash } of await rows("SELECT hash FROM tokens")) {
    expect(await gateway.verdict(hash)).toBe("token_malformed");
    expect(await outcome(refresh(gateway, hash, app))).toBe("400 invalid_grant");
  }
  const [{ secret_hash }] = await rows("SELECT secret_hash FROM apps");
  expect(await outcome(credentials(gateway, { ...app, client_secret: secret_hash }))).toBe(
    "401 invalid_client",
  );
});

describe("the sweep", () => {
  /** Moves the clock, runs cron, and counts a table's rows. */
  async function after(time: number, table: string) {
    world.clock.advance(time);
    await gateway.cron();
    return (await rows(`SELECT 1 FROM ${table}`)).length;
  }
  const fresh = () => world.isolate(config);

  test("keeps an access token's row while the leeway lets it pass", async () => {
    const token = await gateway.token({ scope: "gatehouse:read" });
    expect(await after(15 * MINUTE + LEEWAY - 1, "tokens")).toBe(1);
    expect(await fresh().verdict(token, "/auth/admin/tokens")).toBe("ok");
    expect(await after(1, "tokens")).toBe(0);
  });

  test("takes a replaced refresh token's row, and its replay is still caught to the end of its life", async () => {
    const first = await gateway.issue({ refresh: true });
    const second = await granted(refresh(gateway, first.refresh_token));
    expect(await after(30 * DAY - 1, "tokens")).toBe(1);
    await refresh(gateway, first.refresh_token);
    expect(await outcome(refresh(gateway, second.refresh_token))).toBe("400 invalid_grant");
    expect(await after(LEEWAY + 1, "tokens")).toBe(0);
  });

  test("keeps a family's revocation while one of its refresh tokens is in date", async () => {
    const { refresh_token } = await gateway.issue({ refresh: true });
    await post(gateway, "/revoke", { token: refresh_token });
    expect(await after(29 * DAY, "revocations")).toBe(1);
    expect(await outcome(refresh(fresh(), refresh_token))).toBe("400 invalid_grant");
    expect(await after(DAY + LEEWAY, "revocations")).toBe(0);
  });

  test("removes an expired API key, and never one without expiry or what revokes it", async () => {
    const timed = await gateway.created("/api-keys", { sub: "a", ttl: "1d" });
    const endless = await gateway.created("/api-keys", { sub: "b" });
    await gateway.revoke({ sub: "b", iss: "self" });
    expect(await after(1000 * DAY, "tokens")).toBe(1);
    expect(await fresh().verdict(timed.api_key)).toBe("token_unknown");
    expect(await fresh().verdict(endless.api_key)).toBe("token_revoked");
  });

  test("keeps a single use while its token could pass", async () => {
    const token = await idp.sign();
    await gateway.verdict(token, "/once");
    expect(await after(HOUR + LEEWAY - 1, "spent")).toBe(1);
    expect(await fresh().verdict(token, "/once")).toBe("token_used");
    expect(await after(MINUTE, "spent")).toBe(0);
  });

  test("keeps a proof while it could pass, even one dated ahead", async () => {
    const key = await dpopKey(world);
    const headers = await key.forToken(await gateway.token({ jkt: key.jkt }), {
      iat: world.clock.seconds() + 30,
    });
    const detail = async () => (await fresh().request("/data", { headers })).body.detail;
    await gateway.verdict(undefined, "/data", { headers });
    expect(await after(2 * MINUTE - 1, "spent")).toBe(1);
    expect(await detail()).toMatch(/used before/);
    expect(await after(MINUTE, "spent")).toBe(0);
    expect(await detail()).toMatch(/iat/);
  });

  test("removes a deleted app's revocation once no token of it can be left", async () => {
    const { client_id } = await registerApp(gateway);
    const not_before = new Date(world.clock.now() + 60 * DAY).toISOString();
    const token = await gateway.token({ client_id, not_before });
    await gateway.admin("DELETE", `/apps/${client_id}`);
    expect(await after(60 * DAY, "revocations")).toBe(1);
    expect(await fresh().verdict(token)).toBe("token_revoked");
    expect(await after(HOUR, "revocations")).toBe(0);
  });
});
