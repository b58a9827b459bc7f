// With CONSOLE_SCREENSHOTS set to a folder, this also saves a picture of each stop.
import { afterAll, beforeAll, expect, test } from "vitest";
import { axeViolations, launchBrowser } from "../support/browser.ts";
import { ADMIN_TOKEN } from "../support/gateway.ts";
import { startExample } from "./example.ts";
import { openConsole } from "./operator.ts";

const { CONSOLE_SCREENSHOTS } = process.env;

let browser, gateway, origin, person, token;

beforeAll(async () => {
  [browser, { gateway, origin, person, token }] = await Promise.all([launchBrowser(), startExample()]);
});

afterAll(() => Promise.all([browser?.close(), gateway?.close(), origin?.close()]));

const SCREENS = {
  light: { colorScheme: "light", viewport: { width: 1280, height: 1030 } },
  dark: { colorScheme: "dark" },
  phone: { viewport: { width: 340, height: 720 }, isMobile: true, hasTouch: true },
};

test.each(Object.keys(SCREENS))(
  "every view is accessible and fits the screen: %s",
  { timeout: 400_000 },
  async (screen) => {
    const operator = await openConsole(browser, gateway, { token: null, ...SCREENS[screen] });
    const { page, visit, find, sees, button, fill, change, dialog, card, notices } = operator;

    async function stop(name, text) {
      await sees(text);
      await page.locator("[aria-busy]").first().waitFor({ state: "detached" });
      if (CONSOLE_SCREENSHOTS) {
        const fullPage = screen !== "light" && !(await dialog.isVisible());
        await page.screenshot({ path: `${CONSOLE_SCREENSHOTS}/${screen}-${name}.png`, fullPage });
      }
      expect.soft(await axeViolations(page), name).toEqual([]);
      const size = page.viewportSize();
      // The narrowest screens of the two wider layouts too.
      for (const width of screen === "dark" ? [832, 1120, size.width] : [size.width]) {
        await page.setViewportSize({ ...size, width });
        expect.soft(await page.evaluate("document.documentElement.scrollWidth"), name).toBe(width);
      }
    }

    async function stopInDialog(name, opener, text) {
      await button(opener).click();
      await stop(name, text);
      await button("Cancel").click();
    }

    await stop("sign-in", "Admin token");
    await operator.signIn(ADMIN_TOKEN);
    await stop("overview", "Database is working");
    await change("New revocation", {
      Subject: `user-${7300 + screen.length}`,
      Reason: "Laptop reported stolen",
    });
    await sees("Laptop reported stolen", card("Latest changes"));
    if (CONSOLE_SCREENSHOTS) await page.waitForTimeout(1500);
    await stop("countdown", "Holds everywhere");
    await button("Dismiss", notices).click();

    await visit("Refusals");
    await stop("refusals", "importer ×");
    await visit("Configuration");
    await stop("configuration", "tokens.ttl");

    await visit("Tokens");
    await stop("tokens", "Nightly export");
    await find("user-4821");
    await stop("subject", "Read as");
    await stopInDialog("revoke", "Revoke this subject", "Block new tokens");
    await find(token);
    await stop("pasted", "Signing key");

    await visit("Revocations");
    await stop("revocations", "trial-208");
    await stopInDialog("new-revocation", "New revocation", "Revoke by");

    await visit("API keys");
    await stop("api-keys", "Nightly export");
    await stopInDialog("new-api-key", "New API key", "finance");
    await visit("Apps");
    await stop("apps", "Web shop");
    await stopInDialog("new-app", "New app", "Redirect URIs");

    await visit("People");
    await stop("people", "accounts@example.com");
    await find(person.email);
    await stop("person", "Refresh token");

    await visit("Explain");
    await fill({ Path: "/invoices/42", Token: token }, card("Request"));
    await button("Explain").click();
    await stop("explain", "Refused with 403");

    await fill({ Path: "/reports/1" }, card("Request"));
    await button("Explain").click();
    await stop("rule", "Expression");

    await visit("Audit trail");
    await stop("audit", "key.rotated");
    await button("Details").first().click();
    await stop("audit-record", "Request");
    await button("Close").click();

    await visit("Apps");
    await change("New secret");
    await stop("secret", "It is shown this once");
  },
);
