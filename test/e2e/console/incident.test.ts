import { decodeJwt, SignJWT } from "jose";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { axeViolations, launchBrowser } from "../support/browser.ts";
import { ADMIN_TOKEN, startGateway } from "../support/gateway.ts";
import { echoOrigin } from "../support/servers.ts";
import { openConsole, verdict } from "./operator.ts";

const PARTNER_SECRET = "a-shared-secret-of-a-partner-0123456789";

let browser, origin, gateway;

beforeAll(async () => {
  [browser, origin] = await Promise.all([launchBrowser(), echoOrigin()]);
  gateway = await startGateway({
    isolates: 2,
    bindings: { PARTNER_SECRET },
    config: {
      origin: origin.url,
      revocation: { max_staleness: "2s" },
      roles: [{ name: "support", scopes: ["orders:read"] }],
      trust: [{ name: "partner", issuer: "https://partner.test", audience: "api", secret: "PARTNER_SECRET" }],
    },
  });
});

afterAll(() => Promise.all([browser?.close(), gateway?.close(), origin?.close()]));

const open = (options?) => openConsole(browser, gateway, options);
/** Asked of the isolate that the console does not talk to. */
const elsewhere = (token) => verdict(gateway.urls[1], token);
const latest = async (action) => (await gateway.admin("GET", `/audit?action=${action}&limit=1`)).items[0];

describe("revoking", () => {
  test("a subject is found, revoked and lifted, and each holds elsewhere when the page says so", async () => {
    const token = await gateway.issue({ sub: "leaver", scope: "files:write", roles: ["support"] });
    const { find, sees, change, row, card, notices, button } = await open();
    await find("leaver");
    await sees("Read as");
    expect(await row("Access token").innerText()).toMatch(/role support.*files:write.*active/s);
    expect(await elsewhere(token)).toBe("ok");

    await change("Revoke this subject", { Reason: "Left the company" });
    await sees("Holds everywhere since", notices);
    expect(await elsewhere(token)).toBe("token_revoked");
    await sees("revoked", card("Tokens"));
    expect(await latest("revocation")).toMatchObject({ target: "sub:leaver", reason: "Left the company" });

    await button("Dismiss").click();
    await card("Tokens").getByRole("link", { name: "Why?" }).click();
    const revocation = card(/^Revocation \d+$/);
    await sees("Left the company", revocation);
    await change(button("Lift", revocation), { Reason: "Wrong person" });
    await sees("Holds everywhere since", notices);
    expect(await elsewhere(token)).toBe("ok");
    await sees("It has been lifted or swept.");
  });

  test("the countdown runs on the gateway's time, however wrong the browser's clock is", async () => {
    const start = Date.now() + 86_400_000;
    const prepare = async (page) => {
      await page.clock.install({ time: start });
    };
    const { page, change, sees, notices } = await open({ prepare });
    await sees("Database is working");
    // An hour is added to the wait, so that a slow machine cannot miss the countdown.
    await page.route("**/admin/revocations", async (route) => {
      const response = await route.fetch();
      const json = await response.json();
      const enforced_by = new Date(Date.parse(json.enforced_by) + 3_600_000).toISOString();
      await route.fulfill({ response, json: { ...json, enforced_by } });
    });
    await change("New revocation", { Subject: "slow", Reason: "Test" });
    const left = async () => Number(/[\d.]+/.exec(await page.getByRole("timer").innerText())[0]);
    expect(await left()).toBeGreaterThan(3400);
    expect(await left()).toBeLessThan(3800);
    await page.clock.fastForward("30:00");
    await expect.poll(left, { timeout: 60_000 }).toBeLessThan(2000);
    await page.clock.fastForward("35:00");
    await sees("Holds everywhere since", notices);
  });

  test("a revocation needs a reason, and can block later tokens", async () => {
    const { change, dialog, fill, button, sees, notices } = await open({ at: "#/tokens?by=sub&value=thief" });
    await change("Revoke this subject", { Block: true });
    expect(await dialog.locator("input:invalid").count()).toBe(1);
    await fill({ Reason: "Stolen" });
    await button("Revoke", dialog).dblclick();
    await sees("Blocked subject thief", notices);
    expect((await gateway.admin("GET", "/revocations?selector=sub&value=thief")).items).toMatchObject([
      { block: true },
    ]);
    expect((await gateway.admin("GET", "/audit?target=sub:thief")).items).toHaveLength(1);
  });

  test("a pasted token of any kind or issuer is shown and revoked", async () => {
    const foreign = await new SignJWT({
      iss: "https://partner.test",
      aud: "api",
      sub: "guest",
      scope: "maps:read",
    })
      .setProtectedHeader({ alg: "HS256" })
      .setExpirationTime("1h")
      .sign(Buffer.from(PARTNER_SECRET));
    const { api_key } = await gateway.admin("POST", "/api-keys", { sub: "script", roles: ["support"] });
    const { find, sees, change, card, button } = await open();
    for (const [token, shown] of [
      [foreign, "maps:read"],
      [api_key, "grants orders:read"],
      [await gateway.issue({ scope: "photos:read" }), "photos:read"],
    ]) {
      await find(`Authorization: Bearer ${token}`);
      await sees(shown, card("What the gateway knows"));
      await change("Revoke this token", { Reason: "Found in a log" });
      await sees("revoked", card("What the gateway knows"));
      expect(await verdict(gateway.url, token)).toBe("token_revoked");
    }
    await find(foreign.slice(0, 30));
    await sees("not a signed JWT");
    expect(await button("Revoke this token").count()).toBe(0);
  });

  test("a jti in the search box is not taken for a subject", async () => {
    const [token, other] = [await gateway.issue(), await gateway.issue()];
    const { find, change, sees, card } = await open();
    await find(decodeJwt(token).jti);
    await sees("active", card("Token"));
    await change("Revoke this token", { Reason: "Leaked" });
    await sees("revoked", card("Token"));
    expect([await verdict(gateway.url, token), await verdict(gateway.url, other)]).toEqual([
      "token_revoked",
      "ok",
    ]);
  });

  test("a refusal keeps what was typed, and a warning is shown", async () => {
    const { page, button, fill, sees, dialog, notices } = await open();
    await button("New revocation").click();
    await dialog.getByText("Narrow it").click();
    await fill({
      "Revoke by": { value: "tenant" },
      Tenant: "acme",
      Reason: "Contract ended",
      Issuer: "Partner",
    });
    await page.keyboard.press("Enter");
    await sees('did you mean "partner"?', dialog);
    await fill({ Issuer: "https://unknown.example", "Needed until": "2099-01-02T03:04" });
    await button("Revoke", dialog).click();
    await sees("not an issuer that this gateway trusts", notices);
    expect((await gateway.admin("GET", "/revocations?limit=1")).items[0]).toMatchObject({
      tenant: "acme",
      reason: "Contract ended",
      expires_at: "2099-01-02T03:04:00.000Z",
    });
  });

  test("a lost answer is not shown as a success, nor as a certain failure", async () => {
    const { page, change, sees, dialog, notices } = await open();
    await page.route("**/admin/revocations", (route) => route.abort());
    await change("New revocation", { Subject: "unlucky", Reason: "Test" });
    await sees("The gateway did not answer. A change may have been made all the same.", dialog);
    expect(await notices.innerText()).toBe("");
  });

  test("rotating keeps a key's tokens, and revoking the key ends them", async () => {
    const token = await gateway.issue();
    const { page, change, button, sees, notices } = await open();
    await change("Rotate now");
    const retired = page.getByRole("listitem").filter({ hasText: "Leaves the key set" });
    await retired.waitFor();
    expect(await elsewhere(token)).toBe("ok");
    await change(button("Revoke", retired), { Reason: "Key leaked" });
    await sees("Holds everywhere since", notices);
    expect(await elsewhere(token)).not.toBe("ok");
    await retired.waitFor({ state: "detached" });
  });

  test("all of it can be done from the keyboard", async () => {
    const token = await gateway.issue({ sub: "typist" });
    const { page, sees, dialog, notices, row } = await open({ token: null });
    const { keyboard } = page;
    const focused = () => page.evaluate("document.activeElement.innerText");
    await page.locator("input:focus").waitFor();
    await keyboard.type(`${ADMIN_TOKEN}\n`);
    await page.locator("main:focus").waitFor();
    await keyboard.type("/typist\n");
    await row("Access token").waitFor();
    await page.locator("main:focus").waitFor();
    for (let presses = 0; presses < 6; presses++) await keyboard.press("Tab");
    expect(await focused()).toBe("Revoke this subject");

    await keyboard.press("Enter");
    await dialog.waitFor();
    await keyboard.press("Escape");
    await dialog.waitFor({ state: "detached" });
    expect(await focused()).toBe("Revoke this subject");

    await keyboard.press("Enter");
    await dialog.waitFor();
    await keyboard.type("Lost phone\n");
    await sees("Revoked subject typist", notices);
    expect(await focused()).toBe("Revoke this subject");
    expect(await verdict(gateway.url, token)).toBe("token_revoked");
  });
});

describe("the operator's own token", () => {
  test("a wrong one is refused with the cause, and a line of .dev.vars is understood", async () => {
    const { page, signIn, sees } = await open({ token: null, at: "#/audit" });
    await signIn("not-the-admin-token");
    await sees("neither the admin token nor");
    await signIn("jeton-à-copier…");
    await sees("characters that no token has");
    await signIn(await gateway.issue({ scope: "orders:read" }));
    await sees("gatehouse:admin", page.getByRole("alert"));
    await signIn(` ADMIN_TOKEN="${ADMIN_TOKEN}" `);
    await page.getByRole("heading", { name: "Audit trail" }).waitFor();
  });

  test("it is kept nowhere, and is gone after a reload, a visit elsewhere or signing out", async () => {
    const { page, sees, signIn, button } = await open();
    await sees("Database is working");
    expect(await page.context().storageState({ indexedDB: true })).toEqual({ cookies: [], origins: [] });
    expect(await page.evaluate("[sessionStorage.length, history.state]")).toEqual([0, null]);
    expect(await page.content()).not.toContain(ADMIN_TOKEN);
    const leaveAndReturn = () => page.goto("about:blank").then(() => page.goBack());
    for (const leave of [() => page.reload(), leaveAndReturn, () => button("Sign out").click()]) {
      await leave();
      expect(await page.getByLabel("Admin token").inputValue()).toBe("");
      await signIn(ADMIN_TOKEN);
      await sees("Database is working");
    }
  });

  test("pasted into the wrong field, neither it nor any other token is sent", async () => {
    const { find, sees, change, fill, button, dialog } = await open();
    await find(ADMIN_TOKEN);
    await sees("the token that you signed in with");
    await change("New revocation", { Subject: "clipboard", Reason: `see ${ADMIN_TOKEN}` });
    await sees("the token that you signed in with", dialog);
    await fill({ Reason: `leaked: ${await gateway.issue()}` });
    await button("Revoke", dialog).click();
    await sees("That holds a token, so it was not sent.", dialog);
    expect((await gateway.admin("GET", "/audit?target=sub:clipboard")).items).toEqual([]);
  });

  test("one that may only read is told so, and sends no change", async () => {
    const token = await gateway.issue({ sub: "auditor", scope: "gatehouse:read" });
    const { page, find, sees, button, dialog, row } = await open({ token });
    await sees("This token can look, but cannot revoke or change anything.");
    await find("auditor");
    await row("gatehouse:read").waitFor();
    await button("Revoke this subject").click();
    await sees("It needs the scope gatehouse:revoke.", dialog);
    expect(await dialog.locator("form").count()).toBe(0);
    await button("Close").click();
    expect(await axeViolations(page)).toEqual([]);
  });

  test("one that may only revoke can do so, and is told what it cannot see", async () => {
    const victim = await gateway.issue({ sub: "victim" });
    const token = await gateway.issue({ sub: "pager", scope: "gatehouse:revoke" });
    const { page, find, sees, change, visit, notices } = await open({ token });
    const refused = [];
    page.on("response", (response) => response.ok() || refused.push(response.url()));
    await sees("This token can revoke, but cannot look");
    await sees("Database is working");
    for (const view of ["Tokens", "Revocations", "API keys", "Apps", "People", "Explain", "Audit trail"]) {
      await visit(view);
      await sees("That needs the scope gatehouse:read.");
    }
    await find("victim");
    await change("Revoke this subject", { Reason: "Paged" });
    await sees("Holds everywhere since", notices);
    expect(await elsewhere(victim)).toBe("token_revoked");
    expect(refused).toEqual([]);
  });

  test("revoking it signs the operator out, and the countdown goes on", async () => {
    const token = await gateway.issue({ sub: "self-revoker", scope: "gatehouse:admin" });
    const { find, change, sees, notices } = await open({ token });
    await find(token);
    await change("Revoke this token", { Reason: "End of shift" });
    await sees("You were signed out. The token has been revoked.");
    await sees("Holds everywhere since", notices);
  });
});
