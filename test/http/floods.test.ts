import { describe, expect, test } from "vitest";
import { MINUTE } from "../../src/base/clock.ts";
import { createApp, PASSWORD, REDIRECT_URI } from "../signin/support.ts";
import {
  credentials,
  EXCHANGE,
  exchange,
  granted,
  outcome,
  post,
  rateLimit,
  refresh,
  registerApp,
} from "../support/oauth.ts";
import { rows } from "../support/storage.ts";
import { ADMIN_TOKEN, createWorld, GATEWAY } from "../support/world.ts";
import { addressOf, createFullSite, operations } from "./site.ts";

const MOST_CALLS = 50;
const LIST = "/auth/admin/tokens";
const hex = (bytes) => crypto.getRandomValues(new Uint8Array(bytes)).toHex();
const madeUpApp = () => `app_${hex(12)}`;
const callsOf = (isolate) => isolate.calls.filter((call) => call.startsWith("DB ")).length;

/** Sends `count` requests over most of a minute, 50 at once, and answers what they cost D1. */
async function flood({ world }, isolate, send, count = 1000) {
  const before = callsOf(isolate);
  for (let sent = 0; sent < count; sent += 50) {
    const answers = await Promise.all(Array.from({ length: 50 }, (_, index) => send(sent + index)));
    expect(answers.map(({ status }) => status).filter((status) => status >= 500)).toEqual([]);
    world.clock.advance(2500);
  }
  return callsOf(isolate) - before;
}

const times = (count, make) => Promise.all(Array.from({ length: count }, (_, index) => make(index)));

async function revokedTokens({ gateway }, count, fields = {}) {
  const issued = await times(count, () => gateway.issue({ sub: "leaver", ...fields }));
  await gateway.revoke({ sub: "leaver" });
  return issued;
}

/** Posts a page's form as a browser that has opened it would. */
async function formAt(site, target, path, values) {
  const browser = site.newBrowser();
  await browser.open(path);
  const { action, fields } = browser.form();
  const headers = { origin: GATEWAY, cookie: browser.cookies() };
  return (index) => target.request(action, { form: { ...fields, ...values(index) }, headers });
}

async function deadSession(site) {
  const cookie = (await site.signedIn()).cookies();
  await site.gateway.revoke({ sub: (await site.people())[0].id });
  return { cookie, accept: "text/html" };
}

/** Each prepares what its stranger holds, and answers the function that sends one request to `target`. */
const FLOODS = {
  "authorize with made-up apps": async (_, target) => () =>
    target.request(
      `/auth/authorize?client_id=${madeUpApp()}&response_type=code&redirect_uri=${REDIRECT_URI}`,
    ),
  "authorize with a real app and no session": async (site, target) => {
    const app = await createApp(site.gateway);
    return (index) => target.request(app.url({ state: index }));
  },
  "authorize with made-up metadata documents": async (_, target) => (index) =>
    target.request(`/auth/authorize?client_id=https://nowhere.example.com/${index}.json&response_type=code`),
  "logout with made-up apps": async (_, target) => () =>
    target.request(`/auth/logout?client_id=${madeUpApp()}&post_logout_redirect_uri=${REDIRECT_URI}`),
  "logout with a used ID token": async (site, target) => {
    const { id_token } = await (await createApp(site.gateway)).tokens(await site.signedIn());
    return () => target.request(`/auth/logout?id_token_hint=${id_token}`);
  },
  "token with made-up apps": async (_, target) => (index) =>
    credentials(target, { client_id: madeUpApp(), client_secret: index % 2 ? "x" : undefined }),
  "token with wrong secrets": async (site, target) => {
    const app = await registerApp(site.gateway);
    return () => credentials(target, { ...app, client_secret: hex(8) });
  },
  "token with a public app and junk": async (site, target) => {
    const app = await registerApp(site.gateway, { public: true, grant_types: ["refresh_token"] });
    return () => refresh(target, `gatehouse_refresh_${hex(32)}`, app);
  },
  "token with a public app and a revoked refresh token": async (site, target) => {
    const app = await registerApp(site.gateway, { public: true, grant_types: ["refresh_token"] });
    const [{ refresh_token }] = await revokedTokens(site, 1, { refresh: true, client_id: app.client_id });
    return (index) => refresh(target, refresh_token, app, {}, { "user-agent": index });
  },
  "token with many revoked refresh tokens": async (site, target) => {
    const issued = await revokedTokens(site, 30, { refresh: true });
    return (index) => refresh(target, issued[index % 30].refresh_token);
  },
  "token with a used code": async (site, target) => {
    const app = await createApp(site.gateway, { public: true });
    const { code } = await app.authorize(await site.signedIn());
    await app.redeem(code);
    const form = {
      grant_type: "authorization_code",
      code,
      code_verifier: hex(32),
      redirect_uri: REDIRECT_URI,
    };
    return () => app.token(form, target);
  },
  "token with a revoked subject token": async (site, target) => {
    const app = await registerApp(site.gateway, { public: true, grant_types: [EXCHANGE] });
    const [{ access_token }] = await revokedTokens(site, 1);
    return () => exchange(target, access_token, app);
  },
  "revoke with the same token": async (site, target) => {
    const { refresh_token: token } = await site.gateway.issue({ refresh: true });
    return () => post(target, "/revoke", { token });
  },
  registration: async (_, target) => (index) =>
    target.request("/auth/register", {
      json: { client_name: `App ${index}`, redirect_uris: [REDIRECT_URI] },
    }),
  "device requests": async (site, target) => {
    const app = await registerApp(site.gateway, {
      public: true,
      grant_types: ["urn:ietf:params:oauth:grant-type:device_code"],
    });
    return () => post(target, "/device_authorization", {}, app);
  },
  "wrong passwords": async (site, target) => {
    await site.gateway.created("/people", { email: "p0@example.com", password: PASSWORD });
    return formAt(site, target, "/auth/sign_in", (index) => ({
      email: `p${index % 7}@example.com`,
      password: hex(8),
    }));
  },
  "reset mail": async (site, target) => {
    await site.gateway.created("/people", { email: "p0@example.com" });
    return formAt(site, target, "/auth/password/forgot", (index) => ({ email: `p${index % 7}@example.com` }));
  },
  "the account page with a dead session": async (site, target) => {
    const headers = await deadSession(site);
    return () => target.request("/auth/account", { headers });
  },
  "a sign_in route with a dead session": async (site, target) => {
    const headers = await deadSession(site);
    return () => target.request("/app/home", { headers });
  },
  "an admin route with many revoked tokens": async (site, target) => {
    const issued = await revokedTokens(site, 30, { scope: "gatehouse:admin" });
    return (index) => target.request(LIST, { token: issued[index % 30].access_token });
  },
  "an admin route with a token that lacks the scope": async (site, target) => {
    const token = await site.idp.sign();
    const own = await site.gateway.token();
    return (index) => target.request(LIST, { token: index % 2 ? token : own });
  },
  "an admin route with a used one_time token": async (site, target) => {
    const token = await site.gateway.token({ scope: "gatehouse:read", one_time: true });
    await site.gateway.request(LIST, { token });
    return (index) => target.request(LIST, { token, headers: { "user-agent": index } });
  },
  "userinfo with a token that is no person's": async (site, target) => {
    const token = await site.gateway.token({ scope: "openid" });
    return () => target.request("/auth/userinfo", { token });
  },
  "a strict route with a revoked token": async (site, target) => {
    const [{ access_token: token }] = await revokedTokens(site, 1);
    return () => target.request("/strict", { token });
  },
  health: async (_, target) => () => target.request("/auth/health"),
};

describe("1,000 requests from one address cost at most 50 D1 calls, with no AUTH_LIMIT", () => {
  test.each(Object.keys(FLOODS))("%s", async (name) => {
    const site = await createFullSite();
    const target = site.isolate();
    expect(await flood(site, target, await FLOODS[name](site, target))).toBeLessThanOrEqual(MOST_CALLS);
  });
});

test("junk in every field of every route soon costs D1 nothing", async () => {
  const site = await createFullSite();
  const junk = (name) =>
    name === "client_id" ? madeUpApp() : `gatehouse_${name === "code" ? "code" : "link"}_${hex(32)}`;
  const filled = (names) => new URLSearchParams(names.map((name) => [name, junk(name)]));
  const target = site.isolate();
  const costs = {};
  for (const [route, { parameters, requestBody }] of Object.entries(await operations(site.gateway))) {
    if (route.includes("/admin/") && !route.endsWith("/admin/tokens")) continue;
    const { method, path } = addressOf(route);
    const fields = Object.keys(
      requestBody?.content["application/x-www-form-urlencoded"]?.schema.properties ?? {},
    );
    const send = (index) =>
      target.request(`${path}?${filled(parameters.map(({ name }) => name))}`, {
        method,
        token: index % 2 ? `gatehouse_key_${hex(32)}` : undefined,
        body: method === "GET" ? undefined : filled(fields),
        headers: {
          cookie: `__Host-gatehouse_session=gatehouse_session_${hex(32)}`,
          "cf-connecting-ip": route,
        },
      });
    const first = await flood(site, target, send, 50);
    const then = await flood(site, target, send, 50);
    if (first > MOST_CALLS - 10 || then > 2) costs[route] = [first, then];
  }
  expect(costs).toEqual({});
});

describe.each([
  ["with no AUTH_LIMIT", () => ({})],
  ["past AUTH_LIMIT", () => ({ AUTH_LIMIT: rateLimit(3) })],
])("%s, others' failures from the same address", (_, bindings) => {
  test("lock out no right admin token, API key or app secret, not even one that the isolate has never seen", async () => {
    const site = await createFullSite();
    const { gateway } = site;
    const target = site.isolate(bindings());
    const { api_key } = await gateway.created("/api-keys", { sub: "ops", scope: "gatehouse:read" });
    const [app, unseen] = [await registerApp(gateway), await registerApp(gateway)];
    const guesses = [
      () => target.request(LIST, { token: hex(32) }),
      () => target.request(LIST, { token: `gatehouse_key_${hex(32)}` }),
      () => credentials(target, { ...app, client_secret: hex(8) }),
      () => credentials(target, { client_id: madeUpApp(), client_secret: "x" }),
    ];
    await flood(site, target, (index) => guesses[index % 4](), 200);
    for (const guess of guesses) expect((await guess()).status).toBe(429);

    for (const token of [ADMIN_TOKEN, api_key]) expect(await target.verdict(token, LIST)).toBe("ok");
    expect(await target.verdict(api_key)).toBe("ok");
    for (const right of [app, unseen]) expect(await outcome(credentials(target, right))).toBe("ok");
  });

  test("keep alive neither a replaced secret nor a revoked key", async () => {
    const site = await createFullSite();
    const { gateway, world } = site;
    const target = site.isolate(bindings());
    const { api_key, jti } = await gateway.created("/api-keys", { sub: "ops", scope: "gatehouse:read" });
    const app = await registerApp(gateway);
    const noise = () =>
      flood(
        site,
        target,
        (index) =>
          index % 2
            ? credentials(target, { ...app, client_secret: "x" })
            : target.request(LIST, { token: hex(8) }),
        100,
      );
    await noise();
    expect([await outcome(credentials(target, app)), await target.verdict(api_key, LIST)]).toEqual([
      "ok",
      "ok",
    ]);
    const { client_secret } = await gateway.created(`/apps/${app.client_id}/secret`, { overlap: 0 });
    await gateway.revoke({ jti });
    expect(await target.verdict(api_key, LIST)).toBe("token_revoked");
    await noise();
    world.clock.advance(1);
    expect(await outcome(credentials(target, app))).not.toBe("ok");
    expect(await outcome(credentials(target, { ...app, client_secret }))).toBe("ok");
  });
});

test("a neighbour who keeps sending one dead refresh token locks no one out, and nor do honest callers at once", async () => {
  const site = await createFullSite();
  const { gateway } = site;
  const [dead] = await revokedTokens(site, 1, { refresh: true });
  await flood(site, gateway, () => refresh(gateway, dead.refresh_token));
  const issued = await times(40, (index) => gateway.issue({ sub: `colleague-${index}`, refresh: true }));
  const outcomes = await times(40, (index) => outcome(refresh(gateway, issued[index].refresh_token)));
  expect(new Set(outcomes)).toEqual(new Set(["ok"]));
});

describe("one person's writes", () => {
  /** Refreshes, and revokes each access token, through the isolates in turn until all of them refuse. */
  async function churn(isolates, session) {
    let count = 0;
    for (let turn = 0, refused = 0; refused < isolates.length && count < 500; turn++) {
      const isolate = isolates[turn % isolates.length];
      const { status, body } = await refresh(isolate, session.refresh_token);
      refused = status === 429 ? refused + 1 : 0;
      if (status === 429) continue;
      Object.assign(session, body);
      await post(isolate, "/revoke", { token: body.access_token });
      count++;
    }
    return count;
  }

  test("have a burst of 60 and then 30 a minute, which holds up neither others nor a sign-out", async () => {
    const world = await createWorld();
    const gateway = world.isolate();
    const [session, other] = [
      await gateway.issue({ refresh: true }),
      await gateway.issue({ sub: "bob", refresh: true }),
    ];
    expect(await churn([gateway], session)).toBe(60);
    await granted(refresh(gateway, other.refresh_token));
    world.clock.advance(MINUTE);
    expect(await churn([gateway], session)).toBe(30);
    expect(await rows("SELECT 1 FROM revocations")).toHaveLength(90);

    await granted(post(gateway, "/revoke", { token: session.refresh_token }));
    world.clock.advance(3 * MINUTE);
    expect(await outcome(refresh(gateway, session.refresh_token))).toBe("400 invalid_grant");
    await gateway.cron();
    expect(await rows("SELECT 1 FROM write_rates")).toEqual([]);
  });

  test("are added up across isolates, each of which may be five behind", async () => {
    const world = await createWorld();
    const isolates = Array.from({ length: 4 }, () => world.isolate({ limits: { write_burst: 30 } }));
    const count = await churn(isolates, await isolates[0].issue({ refresh: true }));
    expect(count).toBeGreaterThanOrEqual(30);
    expect(count).toBeLessThanOrEqual(30 + 4 * 5);
  });
});

test("a stranger's junk exchanges hold up no neighbour's refresh", async () => {
  const { gateway } = await createFullSite();
  const app = await registerApp(gateway, { public: true, grant_types: [EXCHANGE] });
  const { refresh_token } = await gateway.issue({ refresh: true });
  await times(20, () => exchange(gateway, hex(8), app));
  expect((await exchange(gateway, hex(8), app)).status).toBe(429);
  expect(await outcome(refresh(gateway, refresh_token))).toBe("ok");
});
