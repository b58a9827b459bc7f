import { exportJWK, generateKeyPair } from "jose";
import Provider from "oidc-provider";
import { afterAll, beforeAll, expect, test, vi } from "vitest";
import { launchBrowser } from "../support/browser.ts";
import { listen } from "../support/servers.ts";
import { startSite } from "./support.ts";

/** Without a delay, one tab's cookie is there before the next tab sets out, and no race shows. */
const LATENCY = 60;
const PASSWORD = "a ship in port is safe";
let upstream;
let site;
let browser;
let home;
let wiki;

/** A real oidc-provider on another site, whose page has a button for each of two accounts. */
async function serveUpstream(issuer) {
  const { privateKey } = await generateKeyPair("RS256", { extractable: true });
  const redirect_uris = ["corp", "posting"].map((name) => `${home}/auth/${name}/callback`);
  const provider = new Provider(issuer, {
    clients: [{ client_id: "gateway", client_secret: "secret", redirect_uris }],
    jwks: { keys: [await exportJWK(privateKey)] },
    claims: { email: ["email", "email_verified"], profile: ["name"] },
    features: { devInteractions: { enabled: false } },
    findAccount: (_, sub) => ({ accountId: sub, claims: () => ({ sub, email: sub, email_verified: true }) }),
  });
  const handle = provider.callback();
  upstream.server.on("request", async (request, response) => {
    if (!request.url.startsWith("/interaction/")) return handle(request, response);
    const accountId = new URL(request.url, issuer).searchParams.get("as");
    if (!accountId) {
      response.setHeader("content-type", "text/html");
      return response.end(
        '<h1>Provider</h1><form><button name="as" value="kay@corp.example">Work</button><button name="as" value="kay@home.example">Home</button></form>',
      );
    }
    const grant = new provider.Grant({ accountId, clientId: "gateway" });
    grant.addOIDCScope("openid email profile");
    const result = { login: { accountId }, consent: { grantId: await grant.save() } };
    await provider.interactionFinished(request, response, result);
  });
}

beforeAll(async () => {
  upstream = await listen();
  const issuer = `http://localhost:${upstream.port}`;
  const corp = {
    type: "oidc",
    issuer,
    client_id: "gateway",
    client_secret: "SECRET",
    allow: ["@corp.example"],
  };
  const config = (url) => ({
    providers: {
      corp,
      posting: { ...corp, parameters: { response_mode: "form_post" } },
      password: { type: "password", allow: "anyone" },
    },
    cors: { origins: [url.replace("127.0.0.1", "wiki.corp.localhost")], credentials: true },
    routes: [
      { path: "/*", host: "*.corp.localhost", sign_in: true },
      { path: "/app/*", sign_in: true },
    ],
  });
  [site, browser] = await Promise.all([startSite(config, { SECRET: "secret" }), launchBrowser()]);
  home = site.gateway.url;
  wiki = home.replace("127.0.0.1", "wiki.corp.localhost");
  await serveUpstream(issuer);
  await site.gateway.admin("POST", "/people", { email: "pat@example.com", password: PASSWORD });
});
afterAll(() => Promise.all([site?.close(), browser?.close(), upstream?.close()]));

/** A browser with its own cookies. `failures` gathers every error page that the gateway showed it. */
async function openWindow(onTestFinished) {
  const context = await browser.newContext();
  onTestFinished(() => context.close());
  const failures = [];
  context.on("response", (response) => {
    if (response.status() >= 400 && response.request().isNavigationRequest())
      failures.push(`${response.status()} ${new URL(response.url()).pathname}`);
  });
  async function tab() {
    const page = await context.newPage();
    const network = await context.newCDPSession(page);
    await network.send("Network.enable");
    const conditions = { offline: false, latency: LATENCY, downloadThroughput: -1, uploadThroughput: -1 };
    await network.send("Network.emulateNetworkConditions", conditions);
    return page;
  }
  return { context, failures, tab, tabs: (count) => Promise.all(Array.from({ length: count }, tab)) };
}

const choose = (page, name = "Corp") => page.getByRole("link", { name: `Sign in with ${name}` }).click();
const press = (page, name) => page.getByRole("button", { name, exact: true }).click();
const arrived = (page) =>
  page
    .getByRole("heading", { name: /^Hello/ })
    .waitFor()
    .then(() => page.url());

async function signIn(page, url, provider?) {
  await page.goto(url);
  await choose(page, provider);
  await press(page, "Work");
  return arrived(page);
}

async function typePassword(page) {
  await page.getByLabel("E-mail address").fill("pat@example.com");
  await page.getByLabel("Password").fill(PASSWORD);
  await press(page, "Sign in");
}

test("tabs that open at once on a second host all arrive, and so do its old links", async ({
  onTestFinished,
}) => {
  const { context, failures, tabs } = await openWindow(onTestFinished);
  const pages = await tabs(4);
  await signIn(pages[0], `${home}/app/`);
  const arrivals = [];
  context.on("request", (request) => request.url().includes("/auth/arrive") && arrivals.push(request.url()));
  for (let round = 0; round < 3; round++) {
    await context.clearCookies({ domain: "wiki.corp.localhost" });
    const urls = pages.map((_, index) => `${wiki}/page/${index}?round=${round}`);
    await Promise.all(pages.map((page, index) => page.goto(urls[index])));
    expect(pages.map((page) => page.url())).toEqual(urls);
  }
  const old = arrivals.find((url) => url.includes("page%2F2"));
  for (const isSignedInThere of [true, false]) {
    if (!isSignedInThere) await context.clearCookies({ domain: "wiki.corp.localhost" });
    await pages[0].goto(old);
    expect(await arrived(pages[0])).toBe(`${wiki}/page/2?round=0`);
  }
  expect(failures).toEqual([]);
});

test("five tabs that wait at the provider each go on to their page, though some lose their cookie", async ({
  onTestFinished,
}) => {
  const { context, failures, tabs } = await openWindow(onTestFinished);
  const pages = await tabs(5);
  const callbacks = [];
  context.on(
    "request",
    (request) => request.url().includes("/corp/callback?") && callbacks.push(request.url()),
  );
  await Promise.all(pages.map((page, index) => page.goto(`${home}/app/${index}`)));
  for (const page of pages) await choose(page).then(() => page.getByText("Provider").waitFor());
  for (const [index, page] of pages.entries()) {
    if (index === 3) await context.clearCookies({ name: /gatehouse_flow/ });
    await press(page, "Work");
    expect(await arrived(page)).toBe(`${home}/app/${index}`);
  }
  await pages[1].goto(callbacks[0]);
  expect(await arrived(pages[1])).toBe(`${home}/app/0`);
  expect(failures).toEqual([]);
});

test("forms that open at once can each be sent, and the Back button leads on", async ({ onTestFinished }) => {
  const { failures, tabs } = await openWindow(onTestFinished);
  const pages = await tabs(3);
  await Promise.all(pages.map((page, index) => page.goto(`${home}/app/${index}#part-${index}`)));
  for (const [index, page] of pages.entries()) {
    await typePassword(page);
    expect(await arrived(page)).toBe(`${home}/app/${index}#part-${index}`);
  }
  await pages[0].goBack();
  expect(await arrived(pages[0])).toBe(`${home}/app/0#part-0`);
  expect(failures).toEqual([]);
});

test("a mailed link that is opened again leads whoever used it to their page", async ({ onTestFinished }) => {
  const { failures, tab } = await openWindow(onTestFinished);
  const page = await tab();
  await page.goto(`${home}/app/new`);
  await page.getByRole("link", { name: "Create an account" }).click();
  await page.getByLabel("E-mail address").fill("lee@example.com");
  await press(page, "Send the link");
  await page.goto(await vi.waitFor(() => /http\S+/.exec(site.mails.pop().text)[0], { timeout: 30_000 }));
  await page.getByLabel("Password").fill(PASSWORD);
  await press(page, "Save and sign in");
  await arrived(page);
  await page.goBack();
  expect([await arrived(page), failures]).toEqual([`${home}/app/new`, []]);
});

test("the fragment is kept, on a second host and through an answer that is posted", async ({
  onTestFinished,
}) => {
  for (const [url, provider] of [
    [`${home}/app/dash#/view/42`, "Corp"],
    [`${wiki}/dash?a=1#/view/42?b=%2F&c`, "Posting"],
  ]) {
    const { tab } = await openWindow(onTestFinished);
    expect(await signIn(await tab(), url, provider)).toBe(url);
  }
});

test("a person whose provider has the wrong account signed in gets to pick another", async ({
  onTestFinished,
}) => {
  const page = await (await openWindow(onTestFinished)).tab();
  await page.goto(`${home}/app/report`);
  await choose(page);
  await press(page, "Home");
  await page.getByRole("heading", { name: "You have no account here" }).waitFor();
  expect(await signIn(page, `${home}/app/report`)).toBe(`${home}/app/report`);
});

test("a script gets a 401 and never a sign-in page, and reaches another host once the browser has been there", async ({
  onTestFinished,
}) => {
  const { context, tab } = await openWindow(onTestFinished);
  const page = await tab();
  const api = wiki.replace("wiki.", "api.");
  const statusOf = (url, headers = {}) =>
    page.evaluate(
      async ([url, headers]) => (await fetch(url, { headers, credentials: "include" })).status,
      [url, { accept: "text/html, */*; q=0.01", ...headers }],
    );
  await signIn(page, `${wiki}/`);
  expect(await statusOf(`${api}/data`)).toBe(401);
  await page.goto(`${api}/`);
  await page.goto(`${wiki}/`);
  expect(await statusOf(`${api}/data`)).toBe(200);
  await context.clearCookies();
  expect([
    await statusOf("/part"),
    await statusOf("/part", { "x-requested-with": "XMLHttpRequest" }),
  ]).toEqual([401, 401]);
});
