import { createLocalJWKSet, decodeJwt, jwtVerify } from "jose";
import { describe, expect, it } from "vitest";
import { DAY, HOUR, MINUTE } from "../../src/base/clock.ts";
import { before, createApp, createSite } from "../signin/support.ts";
import { down, rows } from "../support/storage.ts";
import { GATEWAY } from "../support/world.ts";

/** Ada is signed in to a wiki and a shop, both of which take logout tokens. */
async function setUp(wikiSettings = {}) {
  const site = await createSite({ roles: [{ name: "editor" }] });
  const { world, gateway } = site;
  const browser = await site.signedIn();
  const [ada] = await site.people();
  const open = async (name, settings = {}) => {
    const app = await createApp(gateway, {
      backchannel_logout_uri: `https://${name}.test/out?x=1`,
      ...settings,
    });
    const listener = { ...app, told: [], answer: async () => new Response() };
    world.network[`https://${name}.test`] = async (request) => {
      listener.told.push((await request.formData()).get("logout_token"));
      return listener.answer();
    };
    return Object.assign(listener, { held: await app.tokens(browser) });
  };
  const [wiki, shop] = [await open("wiki", wikiSettings), await open("shop")];
  const { sid } = decodeJwt(wiki.held.id_token);
  return { ...site, browser, ada, wiki, shop, sid, counts: () => [wiki.told.length, shop.told.length] };
}

it.each([undefined, "RS256"])(
  "sends a logout token as the specification has it, with the algorithm %s",
  async (alg) => {
    const { world, gateway, ada, wiki, sid } = await setUp({ id_token_signed_response_alg: alg });
    await gateway.revoke({ sid });
    const keys = createLocalJWKSet((await gateway.request("/.well-known/jwks.json")).body);
    const { payload } = await jwtVerify(wiki.told[0], keys, {
      typ: "logout+jwt",
      algorithms: [alg ?? "ES256"],
      currentDate: new Date(world.clock.now()),
    });
    const iat = world.clock.seconds();
    expect(payload).toEqual({
      ...{
        iss: GATEWAY,
        aud: wiki.client_id,
        sub: ada.id,
        sid,
        iat,
        exp: iat + 120,
        jti: expect.any(String),
      },
      events: { "http://schemas.openid.net/event/backchannel-logout": {} },
    });
    expect(await gateway.verdict(wiki.told[0])).toBe("token_malformed");
    expect((await gateway.request("/.well-known/openid-configuration")).body).toMatchObject({
      backchannel_logout_supported: true,
      backchannel_logout_session_supported: true,
    });
  },
);

const [BOTH, WIKI, NEITHER] = [
  [1, 1],
  [1, 0],
  [0, 0],
];
const cookieOf = (browser) => browser.jar().get("__Host-gatehouse_session").value;

it.each([
  [
    "signing out",
    BOTH,
    ({ browser, wiki }) => browser.open(`/auth/logout?id_token_hint=${wiki.held.id_token}`),
  ],
  ["revoking the person", BOTH, ({ gateway, ada }) => gateway.revoke({ sub: ada.id })],
  [
    "revoking a refresh token",
    BOTH,
    ({ gateway, wiki }) => gateway.revoke({ token: wiki.held.refresh_token }),
  ],
  [
    "revoking the browser's cookie",
    BOTH,
    ({ gateway, browser }) => gateway.revoke({ token: cookieOf(browser) }),
  ],
  [
    "revoking the browser's jti",
    BOTH,
    async ({ gateway }) => gateway.revoke((await rows("SELECT jti FROM tokens WHERE type = 'session'"))[0]),
  ],
  ["revoking every browser", BOTH, ({ gateway }) => gateway.revoke({ client_id: "gatehouse" })],
  [
    "suspension",
    BOTH,
    ({ gateway, ada }) => gateway.admin("PATCH", `/people/${ada.id}`, { status: "suspended" }),
  ],
  ["erasure", BOTH, ({ gateway, ada }) => gateway.admin("DELETE", `/people/${ada.id}`)],
  [
    "a replayed refresh token",
    BOTH,
    async ({ world, wiki }) => {
      await wiki.refresh(wiki.held.refresh_token);
      world.clock.advance(MINUTE);
      await wiki.refresh(wiki.held.refresh_token);
    },
  ],
  [
    "the last of a long batch",
    BOTH,
    ({ gateway, sid }) =>
      gateway.created("/revocations/batch", {
        items: [...Array.from({ length: 4500 }, (_, index) => ({ sid: `s${index}` })), { sid }],
      }),
  ],
  ["revoking an app", WIKI, ({ gateway, wiki }) => gateway.revoke({ client_id: wiki.client_id })],
  ["deleting an app", WIKI, ({ gateway, wiki }) => gateway.admin("DELETE", `/apps/${wiki.client_id}`)],
  [
    "taking away a role in one app",
    WIKI,
    async ({ gateway, ada, wiki: { client_id } }) => {
      await gateway.admin("PUT", `/people/${ada.id}/roles/editor?client_id=${client_id}`);
      await gateway.admin("DELETE", `/people/${ada.id}/roles/editor?client_id=${client_id}`);
    },
  ],
  [
    "revoking an access token",
    NEITHER,
    ({ gateway, wiki }) => gateway.revoke({ token: wiki.held.access_token }),
  ],
  ["revoking someone else", NEITHER, ({ gateway }) => gateway.revoke({ sub: "grace" })],
])("after %s, tells the wiki and the shop %j times", async (_, expected, act) => {
  const site = await setUp();
  await act(site);
  expect(site.counts()).toEqual(expected);
  site.world.clock.advance(HOUR);
  await site.gateway.cron();
  expect(site.counts()).toEqual(expected);
});

it("says nothing of a session that began after the revocation", async () => {
  const { gateway, ada, wiki, signedIn, counts } = await setUp();
  await gateway.revoke({ sub: ada.id });
  await wiki.tokens(await signedIn());
  await gateway.cron();
  expect(counts()).toEqual(BOTH);
});

it("tells an app whose session ended while it was trading its code", async () => {
  const { gateway, isolate, wiki, signedIn, ada } = await setUp();
  const { code } = await wiki.authorize(await signedIn());
  const race = before(gateway, "INTO app_sessions ", () => isolate().revoke({ sub: ada.id }));
  const { sid } = decodeJwt((await wiki.redeem(code)).body.id_token);
  await gateway.cron();
  expect([race.hasRun, decodeJwt(wiki.told.at(-1)).sid]).toEqual([true, sid]);
});

it("tells an app that a session has run out, once no refresh keeps it alive", async () => {
  const { world, gateway, wiki, sid, counts } = await setUp();
  const after = async (time) => {
    world.clock.advance(time);
    await gateway.cron();
    return counts();
  };
  expect(await after(20 * DAY)).toEqual(NEITHER);
  await wiki.refresh(wiki.held.refresh_token);
  expect(await after(20 * DAY)).toEqual(NEITHER);
  expect(await after(11 * DAY)).toEqual(BOTH);
  expect([decodeJwt(wiki.told[0]).sid, decodeJwt(wiki.told[0]).sub]).toEqual([sid, undefined]);
  expect(await rows("SELECT * FROM app_sessions")).toEqual([]);
});

describe("an app that fails", () => {
  const failing = (status) => async () =>
    new Response(null, { status, headers: { location: "https://shop.test/" } });

  it("delays neither the sign-out nor the other apps", async () => {
    const { gateway, wiki, sid, counts } = await setUp();
    const answer = Promise.withResolvers();
    wiki.answer = () => answer.promise;
    const headers = { authorization: `Bearer ${gateway.env.ADMIN_TOKEN}` };
    const body = JSON.stringify({ sid });
    expect((await gateway.send("/auth/admin/revocations", { method: "POST", headers, body })).status).toBe(
      201,
    );
    await expect.poll(counts, { timeout: 30_000 }).toEqual(BOTH);
    answer.resolve(new Response());
    await gateway.settle();
  });

  it("is tried again, by other isolates, until it takes the token", async () => {
    const { world, gateway, isolate, wiki, sid, counts } = await setUp();
    wiki.answer = failing(503);
    await gateway.revoke({ sid });
    expect(counts()).toEqual([2, 1]);
    await isolate().cron();
    expect(counts()).toEqual([2, 1]);
    wiki.answer = failing(204);
    for (let run = 0; run < 2; run++) {
      world.clock.advance(5 * MINUTE);
      await Promise.all([isolate().cron(), isolate().cron()]);
      expect(counts()).toEqual([3, 1]);
    }
    expect(decodeJwt(wiki.told.at(-1)).iat).toBe(world.clock.seconds() - 300);
  });

  it("is told by cron where the isolate that took the revocation got no further", async () => {
    const { gateway, isolate, sid, counts } = await setUp();
    gateway.faults.DB = (real, what) => (what.includes("app_sessions") ? down(real, what) : real());
    await gateway.revoke({ sid });
    expect(counts()).toEqual(NEITHER);
    await isolate().cron();
    expect(counts()).toEqual(BOTH);
  });

  it.each([
    [503, 25 * HOUR],
    [307, 25 * HOUR],
    [400, HOUR],
  ])("with a %i is given up in the end, on the record", async (status, interval) => {
    const { world, gateway, wiki, shop, sid, ada } = await setUp();
    wiki.answer = failing(status);
    await gateway.revoke({ sid });
    for (let run = 0; run < 3; run++) {
      world.clock.advance(interval);
      await gateway.cron();
    }
    expect([await rows("SELECT * FROM app_sessions"), shop.told.length]).toEqual([[], 1]);
    expect((await gateway.admin("GET", "/audit?action=app.logout_undelivered")).body.items).toMatchObject([
      { target: wiki.client_id, reason: `the app answered ${status}`, details: { sub: ada.id, sid } },
    ]);
    expect(JSON.stringify(world.logs)).not.toMatch(/eyJ|x=1/);
  });

  it("is tried at the address that it has now", async () => {
    const { world, gateway, wiki, shop, sid } = await setUp();
    wiki.answer = failing(404);
    await gateway.revoke({ sid });
    await gateway.admin("PATCH", `/apps/${wiki.client_id}`, {
      backchannel_logout_uri: "https://shop.test/wiki",
    });
    world.clock.advance(5 * MINUTE);
    await gateway.cron();
    expect(shop.told.map((token) => decodeJwt(token).aud)).toEqual([shop.client_id, wiki.client_id]);
  });
});

it("keeps nothing for an app that has not asked", async () => {
  const { gateway, signedIn } = await createSite();
  await (await createApp(gateway)).tokens(await signedIn());
  expect(await rows("SELECT * FROM app_sessions")).toEqual([]);
});

it("reads few rows however many sessions there are, and puts a new sign-out ahead of a backlog", async () => {
  const { world, gateway, wiki, shop, sid, counts } = await setUp();
  await gateway.cron();
  await rows(
    `WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 5000)
     INSERT INTO app_sessions (sid, client_id, sub, uri, position, expires_at)
     SELECT 's' || i, ?, 'p' || i, '', 0, 9e15 FROM n`,
    shop.client_id,
  );
  let rowsRead = 0;
  gateway.faults.DB = async (real, what) => {
    const results = await real();
    if (what.includes("app_sessions")) for (const { meta } of results) rowsRead += meta.rows_read;
    return results;
  };
  await gateway.revoke({ sub: "p7" });
  expect([counts(), rowsRead < 100]).toEqual([[0, 1], true]);

  shop.answer = async () => new Response(null, { status: 400 });
  await gateway.revoke({ client_id: shop.client_id });
  world.clock.advance(MINUTE);
  await gateway.revoke({ sid });
  expect(wiki.told).toHaveLength(1);
  expect(shop.told.length).toBeLessThan(400);
});
