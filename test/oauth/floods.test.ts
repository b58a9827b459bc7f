import { expect, test } from "vitest";
import { randomHex } from "../../src/base/bytes.ts";
import { CALLBACK, createOpenSite, operatorsApp, outsideApp, register } from "../apps/support.ts";
import { credentials, granted, outcome, post, refresh, registerApp } from "../support/oauth.ts";

const DEVICE_CODE = "urn:ietf:params:oauth:grant-type:device_code";
const madeUpApp = () => `app_${randomHex(12)}`;
const junk = (type) => `gatehouse_${type}_${randomHex(32)}`;

/** Sends 1,000 requests to a new isolate, 50 at a time, with no AUTH_LIMIT. Answers how many D1 calls they made. */
async function flood(isolate, send) {
  const statuses = new Set();
  for (let batch = 0; batch < 20; batch++) {
    const answers = await Promise.all(
      Array.from({ length: 50 }, (_, index) => send(isolate, batch * 50 + index)),
    );
    for (const { status } of answers) statuses.add(status);
  }
  expect([...statuses].filter((status) => status >= 500)).toEqual([]);
  return isolate.calls.filter((call) => call.startsWith("DB ")).length;
}

test("1,000 requests from one address cost at most 50 D1 calls, on every OAuth route", async () => {
  const site = await createOpenSite();
  const { gateway, world } = site;
  const browser = await site.signedIn();
  const open = await operatorsApp(gateway, {
    public: true,
    grant_types: ["authorization_code", "refresh_token", DEVICE_CODE],
  });
  const closed = await registerApp(gateway);
  const stranger = (await register(gateway, { token_endpoint_auth_method: "client_secret_post" })).body;
  const outside = await outsideApp(gateway);
  const crowd = [];
  while (crowd.length < 18)
    crowd.push((await register(gateway, { token_endpoint_auth_method: "client_secret_post" })).body);
  const { device_code } = await granted(open.post("/device_authorization", {}));
  const { code } = await open.authorize(browser);
  const dead = await open.tokens(browser, { scope: "openid" });
  const many = [];
  for (let count = 0; count < 30; count++) many.push((await gateway.issue({ refresh: true })).refresh_token);
  await gateway.revoke({ sub: "alice" });
  const headers = { cookie: browser.cookies() };
  await browser.open(`/auth/logout?id_token_hint=${dead.id_token}`);

  const authorize = (id) => (to) => to.request(open.url({ client_id: id() }));
  const logout = (query) => (to) => to.request(`/auth/logout?${new URLSearchParams(query())}`);
  const floods = {
    "authorize, made-up app": authorize(madeUpApp),
    "authorize, made-up outside app": authorize(() => `ext_${randomHex(16)}`),
    "authorize, made-up URL": authorize(() => `https://${randomHex(4)}.example/client`),
    "authorize, real app": authorize(() => open.client_id),
    "authorize, real outside app": (to) => to.request(outside.url()),
    "authorize, ended session": (to) => to.request(open.url(), { headers }),
    "logout, ended session": (to) => to.request("/auth/logout", { headers }),
    "device, ended session": (to) => to.request("/auth/device?user_code=BCDF-GHJK", { headers }),
    "logout, made-up app": logout(() => ({ client_id: madeUpApp(), post_logout_redirect_uri: CALLBACK })),
    "logout, used hint": logout(() => ({ id_token_hint: dead.id_token, post_logout_redirect_uri: CALLBACK })),
    "token, made-up app": (to) => credentials(to, { client_id: madeUpApp(), client_secret: "x" }),
    "token, made-up URL": (to) => refresh(to, "x", { client_id: `https://${randomHex(4)}.example/client` }),
    "token, wrong secret": (to) => credentials(to, { ...closed, client_secret: randomHex(8) }),
    "token, junk refresh token": (to) => refresh(to, junk("refresh"), open),
    "token, junk from an outside app with a secret": (to) => refresh(to, junk("refresh"), stranger),
    "token, revoked refresh token": (to) => refresh(to, dead.refresh_token, open),
    "token, the same in many spellings": (to, index) =>
      refresh(to, dead.refresh_token, open, { scope: `s${index}` }),
    "token, many revoked refresh tokens": (to, index) => refresh(to, many[index % many.length]),
    "token, many apps that registered themselves": (to, index) =>
      refresh(to, dead.refresh_token, crowd[index % crowd.length], { scope: `s${index}` }),
    "token, junk code": (to) =>
      post(to, "/token", { grant_type: "authorization_code", code: junk("code") }, open),
    "token, revoked code": (to) => post(to, "/token", { grant_type: "authorization_code", code }, open),
    "token, eager device": (to) => post(to, "/token", { grant_type: DEVICE_CODE, device_code }, open),
    "revoke, junk": (to) => post(to, "/revoke", { token: junk("refresh") }, open),
    "revoke, revoked token": (to) => post(to, "/revoke", { token: dead.refresh_token }, open),
    "introspect, made-up app": (to) =>
      post(to, "/introspect", { token: "x" }, { client_id: madeUpApp(), client_secret: "x" }),
    "userinfo, revoked token": (to) => post(to, "/userinfo", { access_token: dead.access_token }),
    register: (to) => register(to),
    device_authorization: (to) => post(to, "/device_authorization", {}, open),
    device: (to) => to.request("/auth/device?user_code=BCDF-GHJK"),
  };
  const costs = [];
  for (const [name, send] of Object.entries(floods)) {
    costs.push([name, await flood(site.isolate(), send)]);
    world.logs.length = 0;
  }
  expect(costs.filter(([, calls]) => calls > 50)).toEqual([]);
  expect(world.sent).toEqual([]);
});

test("a flood locks out no right secret or live token from its address, and a replaced secret ends at once", async () => {
  const site = await createOpenSite();
  const { gateway, world } = site;
  const [app, unseen] = [await registerApp(gateway), await registerApp(gateway)];
  const stranger = (await register(gateway, { token_endpoint_auth_method: "client_secret_post" })).body;
  const { refresh_token } = await gateway.issue({ refresh: true });
  const flooded = site.isolate();
  const noise = async () => {
    for (let count = 0; count < 30; count++) {
      for (const client_id of [
        madeUpApp(),
        `ext_${randomHex(16)}`,
        `https://${randomHex(4)}.example/c`,
        app.client_id,
      ])
        await credentials(flooded, { client_id, client_secret: "wrong" });
      await refresh(flooded, junk("refresh"));
    }
  };
  await noise();
  expect(await outcome(post(flooded, "/revoke", { token: "x" }, stranger))).toBe("ok");
  for (const send of [
    () => credentials(flooded, app),
    () => credentials(flooded, unseen),
    () => refresh(flooded, refresh_token),
  ]) {
    await noise();
    expect(await outcome(send())).toBe("ok");
  }

  await noise();
  const replaced = await gateway.created(`/apps/${app.client_id}/secret`, { overlap: 0 });
  expect(await outcome(credentials(flooded, app))).not.toBe("ok");
  await noise();
  const newcomer = await registerApp(gateway);
  world.clock.advance(5000);
  expect([
    await outcome(credentials(flooded, newcomer)),
    await outcome(credentials(flooded, replaced)),
  ]).toEqual(["ok", "ok"]);
});

test("an app with a secret can present any number of its users' dead tokens, and goes on working", async () => {
  const { gateway } = await createOpenSite();
  const app = await registerApp(gateway);
  const issue = async (sub) =>
    (await gateway.issue({ sub, client_id: app.client_id, refresh: true })).refresh_token;
  const dead = [];
  for (let count = 0; count < 15; count++) dead.push(await issue("alice"));
  await gateway.revoke({ sub: "alice" });
  for (const token of dead) expect(await outcome(refresh(gateway, token, app))).toBe("400 invalid_grant");
  expect(await outcome(refresh(gateway, await issue("bob"), app))).toBe("ok");
});

test("one person's codes and refreshes have a rate, and a refusal costs them no token", async () => {
  const site = await createOpenSite();
  const browser = await site.signedIn();
  const app = await operatorsApp(site.gateway);
  let { refresh_token } = await app.tokens(browser);
  let renewals = 0;
  for (; renewals < 100; renewals++) {
    const { body } = await app.refresh(refresh_token);
    if (!body.refresh_token) break;
    ({ refresh_token } = body);
  }
  expect([renewals >= 30 && renewals <= 60, await outcome(app.refresh(refresh_token))]).toEqual([
    true,
    "429 temporarily_unavailable",
  ]);
  expect((await browser.open(app.url())).status).toBe(429);
  site.world.clock.advance(60_000);
  expect(await outcome(app.refresh(refresh_token))).toBe("ok");
});

test("a thief who has used up the rate cannot keep a replay from ending the family", async () => {
  const { world, gateway } = await createOpenSite({ limits: { write_burst: 1, writes_per_minute: 1 } });
  const { refresh_token } = await gateway.issue({ refresh: true });
  const stolen = await granted(refresh(gateway, refresh_token));
  world.clock.advance(10_000);
  expect(await outcome(refresh(gateway, stolen.refresh_token))).toBe("429 temporarily_unavailable");
  expect(await outcome(refresh(gateway, refresh_token))).toBe("400 invalid_grant");
  expect(await gateway.verdict(stolen.access_token)).toBe("token_revoked");
});

test("repeated logouts from an address do not block the next person's", async () => {
  const site = await createOpenSite();
  const { gateway } = site;
  const app = await operatorsApp(gateway);
  const signIn = async () => app.tokens(await site.signedIn(), { scope: "openid" });
  const logout = async ({ id_token }) =>
    (await gateway.request(`/auth/logout?id_token_hint=${id_token}`)).status;
  const statuses = [];
  for (let person = 0; person < 8; person++) {
    const tokens = await signIn();
    for (let time = 0; time < 4; time++) statuses.push(await logout(tokens));
  }
  expect(statuses).toContain(429);
  const next = await signIn();
  expect([await logout(next), await gateway.verdict(next.access_token)]).toEqual([200, "token_revoked"]);
});
