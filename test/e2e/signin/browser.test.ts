import { join } from "node:path";
import { afterAll, beforeAll, expect, test, vi } from "vitest";
import { axeViolations, launchBrowser } from "../support/browser.ts";
import { dumpStorage, startSite } from "./support.ts";

const EMAIL = "grace.hopper@example.com";
const client = { client_id: "a", client_secret: "CLIENT_SECRET" };
let site;
let browser;

beforeAll(async () => {
  const config = () => ({
    // Only their buttons are looked at.
    providers: {
      google: { type: "google", ...client },
      github: { type: "github", ...client },
      password: { type: "password", allow: "anyone" },
    },
    routes: [
      { path: "/app/staff", sign_in: true, roles: ["staff"] },
      { path: "/app/*", sign_in: true },
    ],
  });
  [site, browser] = await Promise.all([startSite(config, { CLIENT_SECRET: "unused" }), launchBrowser()]);
});
afterAll(() => Promise.all([site?.close(), browser?.close()]));

async function openTab(options = {}) {
  const page = await (await browser.newContext({ baseURL: site.gateway.url, ...options })).newPage();
  const blocked = [];
  page.on(
    "console",
    (message) => message.text().includes("Content Security Policy") && blocked.push(message.text()),
  );
  const press = (name) => page.getByRole("button", { name, exact: true }).click();
  return {
    page,
    blocked,
    press,
    sees: (name) => page.getByRole("heading", { name, exact: true }).waitFor(),
    follow: (name) => page.getByRole("link", { name }).click(),
    async send(fields, button) {
      for (const [label, value] of Object.entries(fields))
        await page.getByLabel(label, { exact: true }).fill(value);
      await press(button);
    },
  };
}

const nextLink = () => vi.waitFor(() => /http\S+/.exec(site.mails.pop().text)[0], { timeout: 30_000 });

test("without JavaScript a person signs up, verifies, signs out and in, and resets their password", async () => {
  const [laptop, phone] = [
    await openTab({ javaScriptEnabled: false }),
    await openTab({ javaScriptEnabled: false }),
  ];
  await laptop.page.goto("/app/report?year=2026");
  await laptop.follow("Create an account");
  await laptop.send({ "E-mail address": EMAIL }, "Send the link");
  await laptop.sees("Check your mail");
  const link = await nextLink();
  expect((await fetch(link)).status).toBe(200);
  await laptop.page.goto(link);
  await laptop.send(
    { "Name (optional)": "Grace Hopper", Password: "a ship in port is safe" },
    "Save and sign in",
  );
  await laptop.sees(`Hello ${EMAIL}`);
  expect(laptop.page.url()).toBe(`${site.gateway.url}/app/report?year=2026`);
  expect((await laptop.page.context().cookies()).map(({ httpOnly }) => httpOnly)).toEqual([true, true, true]);

  await laptop.press("Leave");
  await laptop.sees("You are signed out");
  await laptop.page.goto("/app/");
  await laptop.send({ "E-mail address": EMAIL, Password: "a ship in port is safe" }, "Sign in");
  await laptop.sees(`Hello ${EMAIL}`);

  await phone.page.goto("/app/");
  await phone.follow("Forgot your password?");
  await phone.send({ "E-mail address": EMAIL }, "Send the link");
  await phone.page.goto(await nextLink());
  await phone.send({ "New password": "ships are built to sail" }, "Save and sign in");
  await phone.sees(`Hello ${EMAIL}`);
  await laptop.page.reload();
  await laptop.sees("Sign in");

  const kept = (await dumpStorage(site.gateway)) + site.gateway.logs.join("\n");
  expect(kept).toContain("person.password_set");
  expect(kept).not.toMatch(/hopper|in port|to sail|pbkdf2|gatehouse_(link|session)_/i);
  expect([...laptop.blocked, ...phone.blocked]).toEqual([]);
});

/** Gives the account page a second session and an app to list. */
async function useOtherBrowserAndApp(email, password) {
  const redirect_uri = `${site.app.url}/callback`;
  const app = {
    name: "Quarterly reports for the whole company",
    redirect_uris: [redirect_uri],
    require_pkce: false,
  };
  const { client_id, client_secret } = await site.gateway.admin("POST", "/apps", app);
  const phone = await openTab({ userAgent: "Mozilla/5.0 (iPhone) Version/19.0 Safari/604.1" });
  const asked = { client_id, redirect_uri, response_type: "code", scope: "openid email profile" };
  await phone.page.goto(`/auth/authorize?${new URLSearchParams(asked)}`);
  await phone.send({ "E-mail address": email, Password: password }, "Sign in");
  await phone.page.waitForURL(/code=/);
  const code = new URL(phone.page.url()).searchParams.get("code");
  const form = { grant_type: "authorization_code", code, client_id, client_secret, redirect_uri };
  expect((await phone.page.request.post("/auth/token", { form })).status()).toBe(200);
}

// With SCREENSHOTS set to a folder, each page is saved there too.
test("every page passes axe in light and dark, and fits a narrow phone", async () => {
  const { page, blocked, sees, follow, send, press } = await openTab();
  const faults = [];
  let count = 0;
  async function inspect(heading) {
    await sees(heading);
    count++;
    for (const [colorScheme, width] of [
      ["light", 640],
      ["dark", 320],
    ]) {
      await page.emulateMedia({ colorScheme });
      await page.setViewportSize({ width, height: 700 });
      if (await page.evaluate("document.documentElement.scrollWidth > innerWidth"))
        faults.push(`${heading}: scrolls sideways`);
      faults.push(...(await axeViolations(page)).map((fault) => `${heading}, ${colorScheme}: ${fault}`));
      const { SCREENSHOTS } = process.env;
      if (SCREENSHOTS)
        await page.screenshot({
          path: join(SCREENSHOTS, `${colorScheme}-${count}.png`),
          fullPage: true,
          caret: "initial",
        });
    }
  }

  const email = "a.rather.long.address.for.a.phone@subdomain.example.com";
  await page.goto("/auth/sign_in");
  await inspect("Sign in");
  await send({ "E-mail address": email, Password: "a wrong guess" }, "Sign in");
  await page.getByRole("alert").waitFor();
  await inspect("Sign in");
  await follow("Forgot your password?");
  await inspect("Reset your password");
  await follow("Back to sign in");
  await follow("Create an account");
  await send({ "E-mail address": "nonsense" }, "Send the link");
  await page.getByRole("alert").waitFor();
  await inspect("Create an account");
  await send({ "E-mail address": email }, "Send the link");
  await inspect("Check your mail");
  const link = await nextLink();
  await page.goto(link);
  await inspect("Choose a password");
  await send({ "Name (optional)": "<b>Zoë</b> 李", Password: "several plain words" }, "Save and sign in");
  await sees("Your account");
  await useOtherBrowserAndApp(email, "several plain words");
  await send({ "E-mail address": "zoe@example.com" }, "Save");
  await page.getByRole("status").waitFor();
  await page.getByText("Erase this account").click();
  await inspect("Your account");
  await page.getByRole("button", { name: "End the session in Safari on iOS" }).waitFor();
  await page.getByRole("button", { name: /^End the access of Quarterly/ }).waitFor();
  expect(await page.getByLabel("Name").inputValue()).toBe("<b>Zoë</b> 李");
  await page.goto(await nextLink());
  await inspect("Change your address?");
  await page.goto(link);
  await inspect("This link no longer works");
  await page.goto("/app/staff");
  await inspect("You do not have access to this page");
  await follow("Sign out");
  await inspect("Sign out?");
  await press("Sign out");
  await inspect("You are signed out");
  await follow("Sign in again");
  await send({ "E-mail address": email, Password: "several plain words" }, "Sign in");
  await page.getByText("Erase this account").click();
  await page.getByRole("checkbox").check();
  await press("Erase my account");
  await inspect("Your account is erased");
  expect([...faults, ...blocked]).toEqual([]);
}, 300_000);
