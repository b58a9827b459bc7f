import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { DAY, MINUTE } from "../../src/base/clock.ts";
import { nextField, nextUrl } from "../../src/browser/onward.ts";
import { loadConfig } from "../../src/config/load.ts";
import { down, rows } from "../support/storage.ts";
import { createWorld, GATEWAY, ORIGIN } from "../support/world.ts";
import { createApp, createSite } from "./support.ts";

const WIKI = "https://wiki.corp.test";
const routes = [
  { path: "/*", host: "wiki.corp.test", sign_in: true },
  { path: "/app/staff/*", sign_in: true, roles: ["staff"] },
  { path: "/app/*", sign_in: true },
  { path: "/trial/*", sign_in: true, mode: "report" },
  { path: "/public/*", auth: "none" },
];
const asScript = { headers: { accept: "*/*", "sec-fetch-mode": "cors" } };

describe("a sign_in route", () => {
  it("sends a browser to sign in and back to the page that it asked for", async () => {
    const { newBrowser, people } = await createSite({ routes, headers: { "X-Email": "email" } });
    const browser = newBrowser();
    expect((await browser.open("/app/a%2Fb?q=x%26y&z")).title).toBe("Sign in");
    const { body, headers } = await browser.click("Badge");
    expect(body.url).toBe(`${ORIGIN}/app/a%2Fb?q=x%26y&z`);
    expect(body.headers).toMatchObject({
      "x-gatehouse-subject": (await people())[0].id,
      "x-email": "ada@example.com",
    });
    expect(headers.getSetCookie()).toEqual([
      expect.stringMatching(
        /^__Host-gatehouse_access=.*; Max-Age=900; Path=\/; HttpOnly; Secure; SameSite=Lax$/,
      ),
    ]);
    expect(headers.get("cache-control")).toBe("no-store");
  });

  it("refuses scripts, bad bearers and other routes as usual, and takes a good bearer", async () => {
    const { gateway, newBrowser, signedIn } = await createSite({ routes });
    expect((await newBrowser().open("/app/data", asScript)).body.code).toBe("token_missing");
    const browser = await signedIn();
    expect((await browser.open("/app/data", { token: "rubbish" })).body.code).toBe("token_malformed");
    await browser.open("/app/");
    expect((await browser.open("/data")).body.code).toBe("token_missing");
    expect(await gateway.verdict(await gateway.token(), "/app/data")).toBe("ok");
  });

  it("touches no storage once it is warm", async () => {
    const { gateway, signedIn } = await createSite({ routes });
    const browser = await signedIn();
    for (let round = 0; round < 2; round++) await browser.open("/app/");
    gateway.calls.length = 0;
    const { status, headers } = await browser.open("/app/");
    expect([status, gateway.calls, headers.has("set-cookie")]).toEqual([200, [], false]);
  });

  it("renews its cookie within any request, until the session ends", async () => {
    const { world, signedIn } = await createSite({ routes });
    const browser = await signedIn();
    await browser.open("/app/");
    const expired = browser.cookies();
    world.clock.advance(16 * MINUTE);
    const posted = await browser.send("/app/notes", {
      body: "a long note",
      headers: { cookie: expired, origin: GATEWAY },
    });
    expect([posted.body.body, posted.headers.getSetCookie().length]).toEqual(["a long note", 1]);
    world.clock.advance(29 * DAY);
    const together = await Promise.all([1, 2, 3].map(() => browser.send("/app/data", asScript)));
    expect(together.map(({ status }) => status)).toEqual([200, 200, 200]);
    const kept = browser.cookies();
    world.clock.advance(DAY);
    expect((await browser.open("/app/", { headers: { cookie: kept } })).title).toBe("Sign in");
    expect(await browser.open("/app/notes", { body: "late" })).toMatchObject({
      status: 401,
      title: "You are signed out",
    });
  });

  it("gives one new token to all the files that a page loads as the old one runs out", async () => {
    const browser = await (await createSite({ routes })).signedIn();
    const answers = await Promise.all(Array.from({ length: 80 }, () => browser.send("/app/a.png", asScript)));
    expect(new Set(answers.map(({ status }) => status))).toEqual(new Set([200]));
    expect(await rows("SELECT 1 FROM tokens WHERE type = 'access'")).toHaveLength(1);
  });

  it("offers another account to someone who lacks a role, and comes back to the page", async () => {
    const { gateway, visitor, signedIn } = await createSite({ routes });
    await gateway.created("/people", { email: "boss@example.com", roles: ["staff"] });
    const browser = await signedIn();
    await browser.open("/app/staff/?tab=2");
    await browser.click("Use another account");
    Object.assign(visitor, { uid: "2", info: { email: "boss@example.com", email_verified: true } });
    expect(await browser.click("Badge")).toMatchObject({ status: 200, url: `${GATEWAY}/app/staff/?tab=2` });
  });

  it("does not act on another site's form, with a live cookie or a renewed one", async () => {
    const { signedIn } = await createSite({ routes });
    const browser = await signedIn();
    for (let round = 0; round < 2; round++) {
      const { body } = await browser.send("/app/pay", {
        body: "1",
        headers: { origin: "https://elsewhere.test" },
      });
      expect(body.code).toBe("cross_site_request");
    }
  });

  it("keeps the session's cookie from every origin, and the access cookie from other routes", async () => {
    const { signedIn } = await createSite({ routes });
    const browser = await signedIn();
    browser.jar().set("theme", { value: "dark", until: Infinity });
    const sent = async (path) => (await browser.open(path)).body.headers.cookie.replace(/=[^;]*/g, "");
    expect([await sent("/app/"), await sent("/app/"), await sent("/public/")]).toEqual([
      "theme; __Host-gatehouse_access",
      "theme; __Host-gatehouse_access",
      "theme",
    ]);
  });

  it("keeps the access cookie back too without forward_token", async () => {
    const { signedIn } = await createSite({ routes, forward_token: false });
    expect((await (await signedIn()).open("/app/")).body.headers.cookie).toBeUndefined();
  });

  it("explains a missing role, lets a granted one in on reload, and shuts on its removal", async () => {
    const { gateway, signedIn, people } = await createSite({ routes });
    const browser = await signedIn();
    await browser.open("/app/");
    expect(await browser.open("/app/staff/")).toMatchObject({
      status: 403,
      title: "You do not have access to this page",
    });
    const role = `/people/${(await people())[0].id}/roles/staff`;
    await gateway.admin("PUT", role);
    expect((await browser.open("/app/staff/")).status).toBe(200);
    await gateway.admin("DELETE", role);
    expect((await browser.open("/app/staff/")).title).toBe("Sign in");
  });

  it("is shut by logout, to a copy of the cookies too", async () => {
    const { signedIn, newBrowser } = await createSite({ routes });
    const browser = await signedIn();
    await browser.open("/app/");
    const cookie = browser.cookies();
    expect(
      (await browser.open("/auth/logout", { form: {}, headers: { "sec-fetch-site": "same-origin" } })).title,
    ).toBe("You are signed out");
    expect((await newBrowser().send("/app/", { headers: { cookie, accept: "*/*" } })).body.code).toBe(
      "token_revoked",
    );
  });

  it("keeps the session through an outage", async () => {
    const { gateway, signedIn } = await createSite({ routes });
    const browser = await signedIn();
    gateway.faults.DB = down;
    expect((await browser.open("/app/")).status).toBe(503);
    gateway.faults.DB = undefined;
    expect((await browser.open("/app/")).status).toBe(200);
  });

  it("sends nobody away in report mode", async () => {
    const { newBrowser, signedIn } = await createSite({ routes });
    expect((await newBrowser().open("/trial/")).body.headers["x-gatehouse-verdict"]).toBe("token_missing");
    expect((await (await signedIn()).open("/trial/")).body.headers["x-gatehouse-subject"]).toMatch(
      /^person_/,
    );
  });
});

describe("the way back", () => {
  it.each([
    "https://elsewhere.test/",
    "//elsewhere.test",
    "/\\elsewhere.test",
    "/.//elsewhere.test",
    "/\t/elsewhere.test",
    "@elsewhere.test",
    "javascript:alert(1)",
  ])("is never %j", async (next) => {
    const { newBrowser } = await createSite();
    expect((await newBrowser().open(`/auth/badge?${new URLSearchParams({ next })}`)).url).toBe(
      `${GATEWAY}/auth/account`,
    );
  });

  it("stays on the issuer's origin, whatever it is given", () => {
    const piece = fc.oneof(
      fc.constantFrom("/", "\\", "..", ".", "@", ":", "%2f", "\n", "?", "#", "elsewhere.test"),
      fc.string({ unit: "binary", maxLength: 2 }),
    );
    const config: any = { issuer: GATEWAY, base_path: "/auth" };
    fc.assert(
      fc.property(fc.array(piece), (pieces) => {
        const url = nextUrl(config, nextField.parse(`/${pieces.join("")}`));
        expect(url).toMatch(/^https:\/\/api\.test\/(?![/\\])[ -~]*$/);
      }),
      { seed: 6, numRuns: 2000 },
    );
  });

  it("is the issuer's host from a host that no route names", async () => {
    const { newBrowser } = await createSite({ routes });
    expect((await newBrowser().send("https://unnamed.test/app/")).location).toBe(
      `${GATEWAY}/auth/sign_in?next=%2Fapp%2F`,
    );
  });
});

describe("a tab that comes back from the provider", () => {
  const begin = async (browser, next) =>
    (await browser.send(`/auth/badge?${new URLSearchParams({ next })}`)).location;

  it("goes on to its page though its cookie has run out, signed in or not, and again by the Back button", async () => {
    const { world, newBrowser } = await createSite({ routes });
    const browser = newBrowser();
    const tabs = [await begin(browser, "/app/1"), await begin(browser, "/app/2")];
    world.clock.advance(21 * MINUTE);
    const reached = [];
    for (const callback of [...tabs, ...tabs]) reached.push((await browser.open(callback)).body.url);
    expect(reached).toEqual([1, 2, 1, 2].map((tab) => `${ORIGIN}/app/${tab}`));
    expect(tabs.join()).not.toMatch(/app/);
  });

  it("is told so, and not sent round for ever, where the browser keeps no cookies", async () => {
    const { gateway } = await createSite({ routes });
    const statuses = [];
    for (let url = "/auth/badge?next=/app/"; url && statuses.length < 9; ) {
      const { status, headers } = await gateway.request(url);
      statuses.push(status);
      url = headers.get("location");
    }
    expect(statuses).toEqual([303, 303, 400]);
  });

  it("keeps the cookies of many tabs within bounds", async () => {
    const browser = (await createSite({ routes })).newBrowser();
    for (let tab = 0; tab < 12; tab++) await begin(browser, "/app/");
    expect(browser.jar().size).toBe(8);
    for (let tab = 0; tab < 12; tab++) await begin(browser, `/app/${"x".repeat(2000)}`);
    expect(browser.cookies().length).toBeLessThan(12_500);
  });
});

describe("an old mailed link, for a person who is signed in", () => {
  async function setUp(query) {
    const site = await createSite({ routes });
    const browser = await site.signedIn();
    await browser.open(`/auth/password/forgot${query}`);
    await browser.submit({ email: "ada@example.com" });
    await browser.open(site.lastLink());
    return { ...site, browser };
  }

  it("leads to the page that it was for, and to the account once it is swept", async () => {
    const { world, browser, lastLink } = await setUp("?next=/app/report");
    world.clock.advance(20 * MINUTE);
    // A password that was not saved must not seem saved.
    expect((await browser.submit({ password: "a long new password" })).status).toBe(400);
    expect(await browser.open(lastLink())).toMatchObject({ status: 200, url: `${GATEWAY}/app/report` });
    await rows("DELETE FROM tokens WHERE type = 'link'");
    expect((await browser.open(lastLink())).title).toBe("Your account");
  });

  it("says that they are signed in, where it was for no page", async () => {
    const { browser, lastLink } = await setUp("");
    await browser.submit({ password: "a long new password" });
    const reset = lastLink();
    await browser.submit({ email: "home@example.com" }, "Save");
    await browser.open(lastLink());
    await browser.submit();
    for (const link of [reset, lastLink()]) {
      expect((await browser.open(link)).status).toBe(200);
      expect((await browser.click("Go to your account")).title).toBe("Your account");
    }
  });
});

describe("another host", () => {
  const hosts = [GATEWAY, WIKI];

  it("shares the sign-in and the logout", async () => {
    const { newBrowser } = await createSite({ routes });
    const browser = newBrowser({ hosts });
    await browser.open(`${WIKI}/page?id=1`);
    expect(await browser.click("Badge")).toMatchObject({ status: 200, url: `${WIKI}/page?id=1` });
    expect((await browser.open("/app/")).status).toBe(200);
    await browser.open(`${WIKI}/auth/logout`);
    await browser.submit();
    expect((await browser.open("/app/")).title).toBe("Sign in");
  });

  it("gives its scripts no way to the person's account, or to another app's tokens", async () => {
    const { gateway, signedIn, people } = await createSite({ routes });
    const browser = await signedIn({ hosts });
    await browser.open(`${WIKI}/page`);
    for (const path of ["/auth/account", (await createApp(gateway)).url()])
      expect((await browser.send(WIKI + path)).location).toBe(GATEWAY + path);
    await browser.open(`${WIKI}/auth/logout`);
    const form = { ...browser.form().fields, sure: "on" };
    const { status } = await browser.send(`${WIKI}/auth/account/erase`, { form, headers: { origin: WIKI } });
    expect([status, (await people()).length]).toEqual([403, 1]);
  });

  it("takes a code once, from the browser that set out, and no app's code", async () => {
    const { gateway, newBrowser, signedIn } = await createSite({ routes });
    const browser = await signedIn();
    const { location } = await browser.open((await browser.send(`${WIKI}/page`)).location);
    const victim = newBrowser();
    await victim.send(`${WIKI}/page`);
    const sessions = async () => (await rows("SELECT 1 FROM tokens WHERE type = 'session'")).length;
    expect([(await victim.open(location)).title, await sessions()]).toEqual(["Sign in", 1]);
    for (let use = 0; use < 2; use++)
      expect([(await browser.send(location)).location, await sessions()]).toEqual([`${WIKI}/page`, 2]);
    const { code } = await (await createApp(gateway)).authorize(browser);
    expect((await browser.send(`${WIKI}/auth/arrive?code=${code}`)).status).toBe(400);
  });

  it("stops a browser that keeps no cookies there, and leads nowhere else", async () => {
    const browser = await (await createSite({ routes })).signedIn({ hosts });
    const statuses = [];
    for (let url = `${WIKI}/page`; url && statuses.length < 9; ) {
      browser.jar(WIKI).clear();
      const { status, location } = await browser.send(url);
      statuses.push(status);
      url = location;
    }
    expect(statuses).toEqual([303, 303, 303, 303, 400]);
    await browser.open(`${WIKI}/page`);
    expect((await browser.send(`${WIKI}/auth/arrive?next=//elsewhere.test`)).location).toBe(`${WIKI}/`);
  });

  it("must be one that a route names", async () => {
    const browser = await (await createSite({ routes })).signedIn();
    for (const to of [
      "https://elsewhere.test/",
      "http://wiki.corp.test/",
      "https://wiki.corp.test:8443/",
      "nonsense",
    ]) {
      expect(await browser.send(`/auth/hand_over?${new URLSearchParams({ to, mark: "m" })}`)).toMatchObject({
        status: 400,
        location: null,
      });
    }
  });
});

describe("the configuration", () => {
  const password = { type: "password" };
  const sso = { type: "oidc", issuer: "https://sso.test", client_id: "a" };
  it.each([
    [
      { providers: { google: { type: "gogle" } } },
      'providers.google.type: unknown value; did you mean "google"?',
    ],
    [
      { providers: { google: { type: "google", client_id: "a" } } },
      "providers.google.client_secret: is required",
    ],
    [
      { providers: { sso: { type: "oidc", client_id: "a", issuer: "http://sso.test" } } },
      "providers.sso.issuer: must be an https URL",
    ],
    [{ providers: { token: password } }, "providers.token: is the name of one of the gateway's own routes"],
    [{ providers: { a: password, b: password } }, "providers.b: a person has one password"],
    [{ providers: { a: { ...password, client_id: "a" } } }, "providers.a.client_id: has no use"],
    [{ providers: { a: { ...password, allow: "anyone" } } }, "mail.from must be set"],
    [{ providers: { a: { ...password, allow: "everyone" } } }, "providers.a.allow: unknown value"],
    [
      { providers: { a: { ...password, allow: ["example.com"] } } },
      "providers.a.allow[0]: must be an address, or a domain",
    ],
    [
      { providers: { a: { type: "custom", parameters: { state: "1" } } } },
      "providers.a.parameters.state: is set by the gateway",
    ],
    [{ providers: { a: { ...password, recheck: "1h" } } }, "providers.a.recheck: has no use"],
    [{ providers: { a: { ...sso, parameters: { response_mode: "fragment" } } } }, "response_mode: must be"],
    [
      {
        roles: [{ name: "editor" }],
        providers: { a: { ...sso, roles: { claim: "g", map: { w: "editer" } } } },
      },
      'providers.a.roles.map.w: unknown role; did you mean "editor"',
    ],
    [
      {
        providers: {
          a: {
            ...sso,
            issuer: "https://login.microsoftonline.com/common/v2.0",
            roles: { claim: "g", map: {} },
          },
        },
      },
      "providers.a.roles: cannot go with an issuer that stands for every tenant",
    ],
    [{ mail: { from: "nobody" } }, "mail.from: must be an address"],
    [{ routes: [{ path: "/*", sign_in: true }] }, "routes[0].sign_in: needs at least one entry in providers"],
    [
      { providers: { password }, routes: [{ path: "/*", sign_in: true, auth: "none" }] },
      "routes[0].sign_in: goes only with",
    ],
    [
      { providers: { password }, routes: [{ path: "/*", sign_in: true, one_time: true }] },
      "routes[0].sign_in: cannot go with one_time",
    ],
  ])("refuses %j", (config, problem) => {
    expect(loadConfig({ issuer: GATEWAY, origin: ORIGIN, ...config }).problems).toEqual([
      expect.stringContaining(problem),
    ]);
  });

  it("names a missing secret, binding or strategy at the health route", async () => {
    const providers = {
      google: { type: "google", client_id: "a", client_secret: "GOOGLE_SECRET" },
      mine: { type: "custom" },
    };
    const gateway = (await createWorld()).isolate(
      { providers, mail: { from: "a@api.test" } },
      { EMAIL: undefined },
      { strategies: { other: {} } },
    );
    const { faults } = (await gateway.request("/auth/health")).body;
    expect(faults.map(({ problem }) => problem.split(/[:, ]/)[0])).toEqual([
      "providers.mine",
      "providers.other",
      "GOOGLE_SECRET",
      "EMAIL",
    ]);
  });

  it("keeps a provider from taking the name of any route of the gateway's", async () => {
    const { gateway } = await createSite();
    const names = Object.keys((await gateway.request("/auth/openapi.json")).body.paths).flatMap(
      (path) => /^\/auth\/([^/]+)/.exec(path)?.[1] ?? [],
    );
    const isFree = (name) =>
      !loadConfig({ issuer: GATEWAY, origin: ORIGIN, providers: { [name]: password } }).problems;
    // A released configuration may have a provider named as a route that came later.
    const later = ["device", "device_authorization", "events", "register"];
    const free = [...new Set(names)].filter((name) => isFree(name) && !later.includes(name));
    expect(free.sort()).toEqual(["badge", "password"]);
  });
});
