import { describe, expect, it } from "vitest";
import { DAY } from "../../src/base/clock.ts";
import { rows } from "../support/storage.ts";
import { createApp, createSite } from "./support.ts";

const FIREFOX = "Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0";
const listed = ({ text }) =>
  [...text.matchAll(/<li><div><strong><bdi>(.*?)<\/bdi>/g)].map(([, name]) => name);

describe("a person's own details", () => {
  const roles = [{ name: "editor", scopes: ["write"] }];

  async function statusesWith(config) {
    const { gateway, signedIn, people } = await createSite({ roles, ...config });
    const browser = await signedIn();
    const [{ id: sub }] = await people();
    await gateway.admin("PUT", `/people/${sub}/roles/editor`);
    const app = await createApp(gateway, { scopes: ["read", "account"] });
    const signedInWith = async (scope) => (await app.tokens(browser, { scope })).access_token;
    const apiKey = async (more) =>
      (await gateway.created("/api-keys", { sub, name: "key", ...more })).api_key;
    const tokens = {
      read: await signedInWith("read"),
      "a role's scope": await signedInWith("write"),
      openid: await signedInWith("openid read"),
      account: await signedInWith("account"),
      "no scope": await gateway.token({ sub, roles: ["editor"] }),
      "API key": await apiKey({}),
      "API key with openid": await apiKey({ scope: "openid" }),
    };
    const opening = [];
    for (const [name, token] of Object.entries(tokens)) {
      const ask = (method, json?) => gateway.request("/auth/personal_details", { token, method, json });
      if ((await ask("GET")).status === 200) opening.push(name);
      else
        for (const { body } of [await ask("GET"), await ask("PATCH", { name: "X" }), await ask("DELETE")])
          expect([name, body.code]).toEqual([name, "scope_missing"]);
    }
    expect(await people()).toMatchObject([{ name: "Ada Lovelace" }]);
    return opening;
  }

  it("are closed to API keys and to tokens that were made for something narrower", async () => {
    expect(await statusesWith({})).toEqual(["openid", "no scope"]);
  });

  it("need personal_details_scope where that is set", async () => {
    expect(await statusesWith({ personal_details_scope: "account" })).toEqual(["account"]);
  });
});

describe("signing out", () => {
  it("holds when an admin's revocation from before it is lifted", async () => {
    const { gateway, signedIn, people, newBrowser } = await createSite();
    const browser = await signedIn();
    const cookie = browser.cookies();
    const { id } = await gateway.revoke({ sub: (await people())[0].id });
    await browser.submit({}, "Sign out");
    expect((await gateway.admin("DELETE", `/revocations/${id}`)).status).toBe(200);
    expect((await newBrowser().send("/auth/account", { headers: { cookie } })).status).toBe(303);
  });
});

describe("the account page", () => {
  it("lists a person's live sessions, and ends one with its apps' tokens", async () => {
    const { world, gateway, signedIn, newBrowser } = await createSite();
    await signedIn();
    world.clock.advance(31 * DAY);
    await (await signedIn()).submit({}, "Sign out");
    const laptop = newBrowser();
    await laptop.send((await laptop.send("/auth/badge")).location, { headers: { "user-agent": FIREFOX } });
    const { access_token } = await (await createApp(gateway)).tokens(laptop);
    const phone = await signedIn();
    expect(listed(phone.page)).toEqual(["A browser", "Firefox on Linux", "Wiki"]);
    const ended = await phone.submit({}, "the session in Firefox");
    expect([listed(ended), ended.text.includes("That browser is signed out")]).toEqual([["A browser"], true]);
    expect(await gateway.verdict(access_token)).toBe("token_revoked");
    expect((await laptop.open("/auth/account")).title).toBe("Sign in");
  });

  it("ends one app, and leaves the session and other apps", async () => {
    const { gateway, signedIn } = await createSite();
    const browser = await signedIn();
    const [wiki, other] = [await createApp(gateway), await createApp(gateway, { name: "<b>Other</b>" })];
    const held = [await wiki.tokens(browser), await other.tokens(browser)];
    await browser.open("/auth/account");
    expect(listed(await browser.submit({}, "the access of Wiki"))).toEqual([
      "A browser",
      "&lt;b&gt;Other&lt;/b&gt;",
    ]);
    expect(await Promise.all(held.map(({ access_token }) => gateway.verdict(access_token)))).toEqual([
      "token_revoked",
      "ok",
    ]);
    expect((await wiki.refresh(held[0].refresh_token)).body.error).toBe("invalid_grant");
  });

  it("ends nothing of another person's, nothing made up, and nothing for another site", async () => {
    const { visitor, signedIn } = await createSite();
    const [ada, adasOther] = [await signedIn(), await signedIn()];
    const { action, fields } = adasOther.form("the session in");
    Object.assign(visitor, { uid: "2", info: {} });
    const bo = await signedIn();
    const { csrf } = bo.form().fields;
    await bo.open(action, { form: { sid: fields.sid, csrf } });
    await bo.open("/auth/account/end_app", { form: { client_id: "gatehouse", csrf } });
    expect((await adasOther.open(action, { form: { sid: fields.sid } })).status).toBe(403);
    expect(await rows("SELECT 1 FROM revocations")).toEqual([]);
    expect((await ada.open("/auth/account")).title).toBe("Your account");
  });
});
