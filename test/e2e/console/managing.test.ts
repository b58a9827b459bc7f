import { readFileSync } from "node:fs";
import { afterAll, beforeAll, expect, test } from "vitest";
import { launchBrowser } from "../support/browser.ts";
import { startGateway } from "../support/gateway.ts";
import { echoOrigin } from "../support/servers.ts";
import { openConsole, verdict } from "./operator.ts";

const basePath = "/ops/gate";

let browser, origin, gateway;

beforeAll(async () => {
  [browser, origin] = await Promise.all([launchBrowser(), echoOrigin()]);
  gateway = await startGateway({
    bindings: { WORK_SECRET: "a-secret-of-the-provider" },
    config: {
      origin: origin.url,
      base_path: basePath,
      providers: {
        work: {
          type: "oidc",
          issuer: "https://work.test",
          client_id: "gateway",
          client_secret: "WORK_SECRET",
        },
      },
      clients: { registration: true, scopes: { notes: "Read your notes" } },
      roles: [{ id: 1, name: "support", scopes: ["orders:read"] }],
      routes: [
        { path: "/invoices/*", methods: ["POST"], scopes: ["invoices:write"] },
        { path: "/mcp", resource: true },
      ],
    },
  });
  expect(await (await fetch(`${gateway.url}${basePath}/health`)).json()).toMatchObject({ faults: [] });
});

afterAll(() => Promise.all([browser?.close(), gateway?.close(), origin?.close()]));

const open = (at, options = {}) => openConsole(browser, gateway, { basePath, at, ...options });

test("an API key is made, copied once, and revoked", async () => {
  const permissions = ["clipboard-read", "clipboard-write"];
  const { page, change, button, sees, row } = await open("#/api-keys", { permissions });
  await change("New API key", { Name: "Export", Subject: "cron", Scopes: "files:read", support: true });
  await button("Copy").click();
  await sees("Copied");
  const key = await page.evaluate("navigator.clipboard.readText()");
  expect(await verdict(gateway.url, key)).toBe("ok");
  await button("Done").click();
  expect(await row("Export").innerText()).toMatch(/cron.*role support.*files:read.*in 90 days.*active/s);
  expect(await page.content()).not.toContain(key);

  await change(button("Revoke", row("Export")), { Reason: "No longer used" });
  await sees("revoked", row("Export"));
  expect(await verdict(gateway.url, key)).toBe("token_revoked");
});

test("an app is registered, edited, given a new secret and deleted", async () => {
  const { change, button, fill, sees, row, dialog } = await open("#/apps");
  async function takeSecret() {
    const secret = await dialog.getByText(/^gatehouse_secret_/).innerText();
    await button("Done").click();
    return secret;
  }
  await change("New app", { Name: "Billing", Scopes: "a b", "Client credentials": true });
  const first = await takeSecret();
  const { client_id } = (await gateway.admin("GET", "/apps")).items[0];
  async function grant(client_secret) {
    const body = new URLSearchParams({ grant_type: "client_credentials", client_id, client_secret });
    return (await fetch(`${gateway.url}${basePath}/token`, { method: "POST", body })).json();
  }
  expect((await grant(first)).scope).toBe("a b");

  await button("Edit").click();
  await dialog.getByText("More", { exact: true }).click();
  await fill({ Scopes: "c", Redirect: "https://a.test/one\nhttps://a.test/two" });
  await fill({ "Ask the person": true, "Back-channel": "https://a.test/out" });
  await button("Save").click();
  await sees("https://a.test/two", row("Billing"));
  expect(await gateway.admin("GET", `/apps/${client_id}`)).toMatchObject({
    consent: true,
    backchannel_logout_uri: "https://a.test/out",
  });
  await change("New secret", { "The old secret": { value: "0s" } });
  const { access_token, scope } = await grant(await takeSecret());
  expect([scope, (await grant(first)).error]).toEqual(["c", "invalid_client"]);

  await change("Delete", { Reason: "Retired" });
  await sees("No app is registered.");
  expect(await verdict(gateway.url, access_token)).toBe("token_revoked");
});

test("a person is invited, found by address, given and denied a role, suspended and erased", async () => {
  const { page, change, find, sees, card, row, fill, button } = await open("#/people");
  await sees("orders:read", card("Roles"));
  await change("Invite a person", { Email: "Zoe@example.com", Name: "Zoë 李" });
  await sees("invited", row("Zoë 李"));
  await fill({ "Whole email": "nobody@example.com" }, page);
  await button("Filter").click();
  await sees("Nobody has that address.");

  const { id } = (await gateway.admin("GET", "/people")).items[0];
  const stored = () => gateway.admin("GET", `/people/${id}`);
  await find("zoe@example.com");
  await change("Grant a role", { Role: { label: "support" } });
  await sees("Every app", card("Roles"));
  expect((await stored()).roles).toEqual([{ role: "support", client_id: null }]);
  await change("Take away", { Reason: "Moved team" });
  await sees("They have no role.");
  await change("Edit", { Name: "Zoe" });
  await page.getByRole("heading", { name: "Zoe", exact: true, level: 1 }).waitFor();

  const token = await gateway.issue({ sub: id });
  await change("Suspend", { Reason: "Under review" });
  await sees("suspended", card("Details"));
  expect(await verdict(gateway.url, token)).toBe("token_revoked");
  await change("Reinstate", { Reason: "Cleared" });
  await button("Suspend").waitFor();
  expect(await stored()).toMatchObject({ status: "active", name: "Zoe", roles: [] });

  const later = await gateway.issue({ sub: id });
  await gateway.issue({ sub: "zoe@example.com" });
  await find("zoe@example.com");
  await change("Revoke this subject", { Reason: "Left" });
  await sees("Tokens of this gateway ended: 2");
  expect(await verdict(gateway.url, later)).toBe("token_revoked");
  await page.getByText("This is the address of").getByRole("link").click();
  await change("Erase", { Reason: "Asked for it" });
  await sees("Nobody.");
});

test("explain shows the failing step with what was expected and found", async () => {
  const token = await gateway.issue({ scope: "invoices:read" });
  const { fill, card, button, sees } = await open("#/explain");
  async function ask(fields) {
    await fill(fields, card("Request"));
    await button("Explain").click();
  }
  await ask({ Method: { value: "POST" }, Path: `${gateway.url}/invoices/7`, Token: token });
  await sees("Refused with 403 scope_missing");
  expect(await card("Decision").getByRole("listitem").last().innerText()).toMatch(
    /Expected.*invoices:write.*Found.*invoices:read/s,
  );
  expect(await card("Request").getByLabel("Method").inputValue()).toBe("POST");
  await ask({ Method: { value: "GET" } });
  await sees("It would go on to the origin.");
  await sees("alice", card("What the token says"));
  await card("Request").getByText("Other headers").click();
  await ask({ Headers: "User-Agent: curl\nno colon" });
  await sees("Header 2 is not of the form");
});

test("the audit trail is filtered and paged", async () => {
  for (let index = 0; index < 55; index++)
    await gateway.admin("POST", "/revocations", { sid: "paged", iss: "self", reason: `Round ${index}.` });
  const { page, fill, button, sees, row, dialog } = await open("#/audit");
  await fill({ Action: "revocation", Target: "sid:paged" }, page);
  await button("Filter").click();
  await page.waitForURL(/target=/);
  await button("Show more").click();
  await button("Details", row("Round 0.")).click();
  await sees(gateway.url, dialog);
  await button("Close").click();
  expect([await page.locator("tbody tr").count(), await button("Show more").count()]).toEqual([55, 0]);
  await fill({ From: "2099-01-01T00:00" }, page);
  await button("Filter").click();
  await sees("No record matches.");
});

test("names that look like markup or like a URL's syntax stay text, and fit a phone", async () => {
  const name = `<b id=made>"&amp;'</b>/../?a=1#%2F+ ${"w".repeat(120)}`;
  await gateway.admin("POST", "/api-keys", { sub: name, name, tenant: name, reason: name });
  await gateway.admin("POST", "/apps", { name });
  const { page, visit, find, change, sees, card, notices } = await open("", {
    viewport: { width: 340, height: 720 },
  });
  await find(name);
  await sees("active", card("Tokens"));
  await change("Revoke this subject", { Reason: name });
  await sees(name, notices);
  await sees("revoked", card("Tokens"));
  for (const view of ["Overview", "Tokens", "Revocations", "API keys", "Apps", "Audit trail"]) {
    await visit(view);
    await sees(name, page.getByRole("table"));
    expect(await page.locator("#made").count()).toBe(0);
    expect(await page.evaluate("document.documentElement.scrollWidth"), view).toBe(340);
  }
});

test("a broken database is named, and the rest of the overview still works", async () => {
  const db = await gateway.miniflare.getD1Database("DB");
  await db.exec("ALTER TABLE audit RENAME TO audit_away");
  try {
    await expect
      .poll(async () => (await fetch(`${gateway.url}${basePath}/health`)).status, { timeout: 60_000 })
      .toBe(503);
    const { sees, card } = await open("");
    await sees("Database is failing");
    await sees("audit", card("Health"));
    await sees("Keyring is working");
    await sees("Starts signing");
    await card("Latest changes").getByRole("alert").waitFor();
  } finally {
    await db.exec("ALTER TABLE audit_away RENAME TO audit");
  }
});

test("the audit trail names an API key that acted, and is exported as JSON lines", async () => {
  const { api_key } = await gateway.admin("POST", "/api-keys", {
    name: "Pager key",
    sub: "pager",
    scope: "gatehouse:read gatehouse:revoke",
  });
  const { page, change, visit, sees, row, button } = await open("", { token: api_key });
  await change("New revocation", { Subject: "Nobody", Reason: "Exported" });
  await sees("Tokens of this gateway ended: 0");
  await visit("Audit trail");
  await sees("Pager key", row("Exported"));
  const [download] = await Promise.all([page.waitForEvent("download"), button("Export").click()]);
  const records = readFileSync(await download.path(), "utf8")
    .trimEnd()
    .split("\n")
    .map((line) => JSON.parse(line));
  expect(records[0]).toMatchObject({ target: "sub:Nobody", reason: "Exported" });
  expect(records).toHaveLength((await gateway.admin("GET", "/audit?limit=1000")).items.length);
});

test("a destroyed key cannot be lifted, a block is never swept, and a second rotation warns", async () => {
  const { kid } = (await gateway.admin("GET", "/keys")).items.find(({ state }) => state === "active");
  await gateway.admin("POST", "/revocations", { kid, reason: "Destroyed" });
  await gateway.admin("POST", "/revocations", { tenant: "kept", block: true, reason: "For good" });
  const { row, button, sees, visit, change, notices } = await open("#/revocations");
  await sees("Never", row("For good"));
  expect([
    await button("Lift", row("For good")).count(),
    await button("Lift", row("Destroyed")).count(),
  ]).toEqual([1, 0]);
  await visit("Overview");
  await change("Rotate now");
  await notices.locator(".callout").waitFor();
});

test("a revocation that a relay has not confirmed says which, and claims nothing yet", async () => {
  const { page, change, sees, notices } = await open("#/revocations");
  await page.route("**/admin/revocations", async (route) => {
    const json = await (await route.fetch()).json();
    await route.fulfill({
      json: { ...json, lagging: ["oc"], enforced_by: new Date(Date.now() + 900_000).toISOString() },
    });
  });
  await change("New revocation", { Subject: "far", Reason: "Test" });
  await sees("Not yet confirmed by oc.", notices);
  expect(await notices.innerText()).not.toContain("since");
});

test("two identities from one provider are pointed out, and one is unlinked", async () => {
  const { id } = await gateway.admin("POST", "/people", { email: "twice@example.com", roles: ["support"] });
  const { page, change, sees, card, row, button, visit } = await open(`#/people?id=${id}`);
  for (const uid of ["up-1", "up-2"]) {
    await change("Link", { Provider: { value: "work" }, Id: uid, Reason: "Moved in" });
    await sees(uid, card("Identities"));
  }
  await visit("People");
  await page.getByRole("link", { name: "Review them" }).click();
  await card("To review").getByRole("link", { name: "twice@example.com" }).click();
  await sees("doubled", row("up-2"));
  await change(button("Unlink", row("up-2")), { Reason: "Somebody else's" });
  await row("up-2").waitFor({ state: "detached" });
  expect(await gateway.admin("GET", `/people/${id}`)).toMatchObject({
    doubled: [],
    providers: [{ uid: "up-1" }],
  });
  await visit("People");
  await card("Roles").getByRole("link", { name: "support" }).click();
  await sees("twice@example.com", card("With the role support"));
});

test("a person whose row will not open is named as damaged, and starts again", async () => {
  const { id } = await gateway.admin("POST", "/people", { email: "torn@example.com", name: "Torn" });
  const db = await gateway.miniflare.getD1Database("DB");
  await db
    .prepare("UPDATE people SET sealed = substr(sealed, 1, length(sealed) - 1) WHERE id = ?")
    .bind(id)
    .run();
  const { change, sees, card } = await open(`#/people?id=${id}`);
  await sees("Their details will not open.");
  await change("Start again", { Email: "mended@example.com" });
  await sees("mended@example.com", card("Details"));
});

test("an outside app is listed apart, can only be blocked or deleted, and is unblocked", async () => {
  const body = JSON.stringify({
    client_name: "Stranger",
    redirect_uris: ["https://stranger.test/back"],
    token_endpoint_auth_method: "none",
  });
  await fetch(`${gateway.url}${basePath}/register`, {
    method: "POST",
    headers: { "content-type": "application/json" },
    body,
  });
  const { change, sees, card, row, button } = await open("#/apps");
  const stranger = row("Stranger", card("Outside apps"));
  await stranger.waitFor();
  expect(await stranger.getByRole("button").allInnerTexts()).toEqual(["Block", "Delete"]);
  await change(button("Block", stranger), { Reason: "Abuse" });
  await sees("blocked", stranger);
  await change(button("Unblock", stranger), { Reason: "Mistake" });
  await button("Block", stranger).waitFor();
  expect((await gateway.admin("GET", "/apps?outside=true")).items).toMatchObject([{ blocked: false }]);
});
