import { describe, expect, it } from "vitest";
import { HOUR, MINUTE } from "../../src/base/clock.ts";
import { rows } from "../support/storage.ts";
import { withOpenId } from "./openid.ts";
import { createApp } from "./support.ts";

const routes = [{ path: "/app/*", sign_in: true }];
const refusing = (error, status = 400) => ({ "/token": () => Response.json({ error }, { status }) });

/** Ada has signed in at the provider, and is in an app and on a plain page. */
async function setUp(settings: object = { recheck: "1h" }, tokens = {}) {
  const site = await withOpenId(settings, undefined, { routes });
  site.provider.tokens = tokens;
  const browser = site.newBrowser();
  await site.signIn({}, browser);
  const app = await createApp(site.gateway);
  let { refresh_token } = await app.tokens(browser);
  return {
    ...site,
    ...{ browser, app },
    page: async () => (await browser.send("/app/", { headers: { accept: "*/*" } })).status,
    async refresh() {
      const { status, body } = await app.refresh(refresh_token);
      refresh_token = body.refresh_token ?? refresh_token;
      return body.error ?? status;
    },
  };
}

describe("recheck", () => {
  it("asks the provider once in each period, however many renewals race", async () => {
    const { world, provider, page, refresh } = await setUp();
    world.clock.advance(59 * MINUTE);
    expect([await page(), await refresh(), provider.refreshes]).toEqual([200, 200, 0]);
    for (const count of [1, 2]) {
      world.clock.advance(HOUR);
      expect(await Promise.all([page(), page(), refresh()])).toEqual([200, 200, 200]);
      expect([provider.refreshes, provider.forms.length]).toEqual([count, count + 1]);
    }
  });

  it("asks nothing where it is not set", async () => {
    const { world, provider, page, refresh } = await setUp({});
    world.clock.advance(100 * HOUR);
    expect([await page(), await refresh(), provider.refreshes]).toEqual([200, 200, 0]);
  });

  it.each(["page", "refresh"])(
    "ends the sessions that began there, and no other, on a refusal met by a %s",
    async (first) => {
      const site = await setUp();
      const { world, gateway, provider, browser, app, signedIn, signIn } = site;
      const elsewhere = await signedIn();
      world.clock.advance(HOUR - MINUTE);
      const { access_token } = await app.tokens(browser);
      world.clock.advance(MINUTE);
      provider.broken = refusing("invalid_grant");
      expect(await site[first]()).toBe(first === "page" ? 401 : "invalid_grant");
      expect(await gateway.verdict(access_token)).toBe("token_revoked");
      expect([await site.page(), await site.refresh()]).toEqual([401, "invalid_grant"]);
      expect((await elsewhere.open("/auth/account")).title).toBe("Your account");
      expect(await rows("SELECT actor FROM audit WHERE action = 'person.recheck_refused'")).toEqual([
        { actor: "provider:sso" },
      ]);
      provider.broken = undefined;
      expect((await signIn({}, browser)).title).toBe("Your account");
      expect([await site.page(), await site.refresh()]).toEqual([200, "invalid_grant"]);
    },
  );

  it("is not put off by a change of address, which is no sign-in", async () => {
    const { world, provider, browser, lastLink, page } = await setUp();
    world.clock.advance(19 * MINUTE);
    await browser.open("/auth/account");
    await browser.submit({ email: "home@example.com" }, "Save");
    await browser.open(lastLink());
    expect((await browser.submit()).text).toContain("home@example.com");
    world.clock.advance(41 * MINUTE);
    provider.broken = refusing("invalid_grant");
    expect(await page()).toBe(401);
  });

  it("gives an app no new code on a session that the provider refuses", async () => {
    const { world, provider, browser, app } = await setUp();
    world.clock.advance(HOUR);
    provider.broken = refusing("interaction_required");
    expect((await app.authorize(browser, { prompt: "none" })).error).toBe("login_required");
  });

  it("lets a session go on through an outage or a fault, and asks again", async () => {
    const { world, provider, page, refresh } = await setUp();
    for (const broken of [
      refusing("", 503),
      refusing("invalid_client", 401),
      { "/token": () => Promise.reject(new Error()) },
    ]) {
      world.clock.advance(HOUR);
      provider.broken = broken;
      expect([await page(), await refresh()]).toEqual([200, 200]);
    }
    expect(world.logs.filter(({ event }) => event === "recheck_failed")).toHaveLength(6);
    provider.broken = refusing("invalid_grant");
    expect(await refresh()).toBe("invalid_grant");
  });

  it("sends the person to the provider again where it gave no refresh token, and says so in the log", async () => {
    const { world, page } = await setUp(undefined, { refresh_token: undefined });
    expect(world.logs.map(({ event }) => event)).toContain("recheck_impossible");
    world.clock.advance(HOUR);
    expect(await page()).toBe(401);
  });

  it("covers a session that has no record of where it began", async () => {
    const { world, provider, page, refresh } = await setUp();
    await rows("UPDATE tokens SET terms = json_remove(terms, '$.via')");
    world.clock.advance(HOUR);
    expect([await page(), provider.refreshes]).toEqual([200, 1]);
    world.clock.advance(HOUR);
    provider.broken = refusing("invalid_grant");
    expect([await refresh(), await page()]).toEqual(["invalid_grant", 401]);
  });
});
