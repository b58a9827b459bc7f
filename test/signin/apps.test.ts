import { base64url, createLocalJWKSet, decodeJwt, decodeProtectedHeader, jwtVerify } from "jose";
import { describe, expect, it } from "vitest";
import { DAY, HOUR, MINUTE } from "../../src/base/clock.ts";
import { down, rows, stolenText } from "../support/storage.ts";
import { GATEWAY } from "../support/world.ts";
import { before, createApp, createSite, REDIRECT_URI } from "./support.ts";

const roles = [
  { name: "editor", scopes: ["write"] },
  { name: "operator", scopes: ["gatehouse:read"] },
];

async function setUp(settings = {}, config = {}) {
  const site = await createSite({ roles, ...config });
  const browser = await site.signedIn();
  const [ada] = await site.people();
  return { ...site, browser, ada, path: `/people/${ada.id}`, app: await createApp(site.gateway, settings) };
}

describe("the authorization code flow", () => {
  it("signs in, and gives an access token, an ID token and userinfo", async () => {
    const { world, gateway, newBrowser, app, ada } = await setUp({ public: true });
    const browser = newBrowser();
    expect((await browser.open(app.url({ nonce: "n-1" }))).text).toContain("Wiki");
    const back = new URL((await browser.click("Sign in with Badge")).location).searchParams;
    expect([...back.keys(), back.get("state"), back.get("iss")]).toEqual([
      "code",
      "state",
      "iss",
      "s t&ate",
      GATEWAY,
    ]);

    const { body: tokens } = await app.redeem(back.get("code"));
    const keys = createLocalJWKSet((await gateway.request("/.well-known/jwks.json")).body);
    const { payload } = await jwtVerify(tokens.id_token, keys, { issuer: GATEWAY, audience: app.client_id });
    const about = { sub: ada.id, email: "ada@example.com", email_verified: true, name: "Ada Lovelace" };
    expect(payload).toMatchObject({
      ...about,
      nonce: "n-1",
      auth_time: world.clock.seconds(),
      sid: decodeJwt(tokens.access_token).sid,
    });
    expect((await gateway.request("/auth/userinfo", { token: tokens.access_token })).body).toEqual(about);
    expect(await gateway.verdict(tokens.access_token)).toBe("ok");
    expect(await gateway.verdict(tokens.id_token)).toBe("token_malformed");
    expect(await gateway.verdict(browser.jar().get("__Host-gatehouse_session").value)).toBe(
      "token_malformed",
    );
    expect(browser.history.join()).not.toMatch(/eyJ|gatehouse_(refresh|session)/);
    expect((await stolenText()) + JSON.stringify(world.logs)).not.toMatch(/ada@|lovelace/i);
  });

  it("tells an app only what its scopes open", async () => {
    const { gateway, browser, app, ada } = await setUp({ scopes: ["read"] });
    const bare = await app.tokens(browser, { scope: "openid" });
    expect(JSON.stringify([decodeJwt(bare.id_token), decodeJwt(bare.access_token)])).not.toMatch(
      /ada@|Lovelace/,
    );
    expect(
      (await gateway.request("/auth/userinfo", { token: bare.access_token, method: "POST" })).body,
    ).toEqual({ sub: ada.id });
    const plain = await app.tokens(browser, { scope: "" });
    expect([plain.scope, plain.id_token]).toEqual(["read", undefined]);
    expect((await gateway.request("/auth/userinfo", { token: plain.access_token })).body.code).toBe(
      "scope_missing",
    );
  });

  it.each([
    { client_id: "app_000000000000000000000000" },
    { client_id: "gatehouse" },
    { redirect_uri: `${REDIRECT_URI}/more` },
    { redirect_uri: "" },
  ])("sends the browser nowhere for %j", async (parameters) => {
    const { browser, app } = await setUp();
    expect(await browser.open(app.url(parameters))).toMatchObject({
      status: 400,
      location: null,
      title: "This app cannot sign you in",
    });
  });

  it("tells the app what is wrong with its request", async () => {
    const { gateway, browser, newBrowser, app } = await setUp();
    for (const [parameters, error] of [
      [{ code_challenge: "" }, "invalid_request"],
      [{ code_challenge_method: "plain" }, "invalid_request"],
      [{ response_type: "token" }, "unsupported_response_type"],
      [{ response_mode: "fragment" }, "invalid_request"],
      [{ scope: "openid unheard" }, "invalid_scope"],
      [{ provider: "constructor" }, "invalid_request"],
      [{ prompt: "none login" }, "invalid_request"],
      [{ id_token_hint: "cut.off" }, "invalid_request"],
      [{ max_age: "soon" }, "invalid_request"],
      [{ nonce: "n".repeat(3000) }, "invalid_request"],
      [{ resource: "https://other.test" }, "invalid_target"],
      [{ request: "a.b.c" }, "request_not_supported"],
    ]) {
      expect(await app.authorize(browser, parameters)).toEqual({
        error,
        error_description: expect.any(String),
        state: "s t&ate",
        iss: GATEWAY,
      });
    }
    expect((await app.authorize(newBrowser(), { prompt: "none" })).error).toBe("login_required");
    const machine = await createApp(gateway, { grant_types: ["client_credentials"] });
    expect((await machine.authorize(browser)).error).toBe("unauthorized_client");
  });

  it("skips the choice for provider=, takes a posted request, and carries a long state through", async () => {
    const { newBrowser, browser, app } = await setUp();
    const state = "s".repeat(1800);
    expect(await app.authorize(newBrowser(), { provider: "badge", state })).toMatchObject({
      code: expect.any(String),
      state,
    });
    const { location } = await browser.open("/auth/authorize", { form: app.url().split("?")[1] });
    expect(location).toContain(`${REDIRECT_URI}?code=`);
  });

  it.each([
    [{}, null],
    [{ prompt: "login" }, "1"],
    [{ prompt: "select_account" }, "1"],
    [{ max_age: "0" }, "1"],
  ])("with no session and %j, has the provider asked afresh: %s", async (parameters, fresh) => {
    const { newBrowser, app } = await setUp();
    const { location } = await newBrowser().send(app.url({ provider: "badge", ...parameters }));
    expect(new URL(location).searchParams.get("fresh")).toBe(fresh);
  });

  it("gives a code only for the person whom id_token_hint names", async () => {
    const { browser, visitor, app, ada } = await setUp();
    const { id_token: id_token_hint } = await app.tokens(browser);
    expect((await app.authorize(browser, { id_token_hint, prompt: "none" })).code).toBeDefined();

    const asAda = structuredClone(visitor);
    Object.assign(visitor, { uid: "2", info: {} });
    await browser.open("/auth/badge");
    expect((await app.authorize(browser, { id_token_hint, prompt: "none" })).error).toBe("login_required");
    const form = app.url({ id_token_hint }).split("?")[1];
    expect((await browser.open("/auth/authorize", { form })).title).toBe("Sign in");
    expect(new URL((await browser.click("Badge")).location).searchParams.get("error")).toBe("login_required");

    Object.assign(visitor, asAda);
    const tokens = await app.tokens(browser, { id_token_hint, provider: "badge" });
    expect(decodeJwt(tokens.id_token).sub).toBe(ada.id);
    expect(browser.history.join()).not.toContain("eyJ");
  });

  it("says so where it grants none of the scopes that were asked for", async () => {
    const { browser, app } = await setUp();
    expect((await app.tokens(browser, { scope: "write" })).scope).toBe("");
  });

  it("asks again for prompt=login and an exceeded max_age, and keeps the session's id", async () => {
    const { world, browser, app } = await setUp();
    const first = decodeJwt((await app.tokens(browser, { prompt: "none" })).id_token);
    world.clock.advance(HOUR);
    expect(decodeJwt((await app.tokens(browser, { max_age: "7200" })).id_token).auth_time).toBe(
      first.auth_time,
    );
    expect((await browser.open(app.url({ prompt: "login" }))).title).toBe("Sign in");
    expect((await browser.open(app.url({ max_age: "60" }))).title).toBe("Sign in");
    const code = new URL((await browser.click("Badge")).location).searchParams.get("code");
    expect(decodeJwt((await app.redeem(code)).body.id_token)).toMatchObject({
      auth_time: world.clock.seconds(),
      sid: first.sid,
    });
  });
});

describe("a code", () => {
  it("needs its app, verifier and redirect URI, and survives wrong ones and an outage", async () => {
    const { gateway, browser, app } = await setUp();
    const { code } = await app.authorize(browser);
    const other = await createApp(gateway);
    const wrong = [
      await other.redeem(code),
      await app.redeem(code, { code_verifier: "x".repeat(43) }),
      await app.redeem(code, { code_verifier: "" }),
      await app.redeem(code, { redirect_uri: "https://wiki.test/other" }),
    ];
    expect(wrong.map(({ body }) => body.error)).toEqual(Array(4).fill("invalid_grant"));
    gateway.faults.KEYRING = down;
    expect((await app.redeem(code)).status).toBe(503);
    gateway.faults.KEYRING = undefined;
    expect((await app.redeem(code)).status).toBe(200);
  });

  it("lasts a minute", async () => {
    const { world, browser, app } = await setUp();
    const { code } = await app.authorize(browser);
    world.clock.advance(MINUTE);
    expect((await app.redeem(code)).body.error).toBe("invalid_grant");
  });

  it("works once, and a replay ends what came of it", async () => {
    const { gateway, browser, app } = await setUp();
    const { code } = await app.authorize(browser);
    const answers = await Promise.all([app.redeem(code), app.redeem(code), app.redeem(code)]);
    expect(answers.map(({ status }) => status).sort()).toEqual([200, 400, 400]);
    expect(await gateway.verdict(answers.find(({ status }) => status === 200).body.access_token)).toBe(
      "token_revoked",
    );
  });
});

describe("roles", () => {
  it("reach a refresh, app by app, and leave with only that app's tokens", async () => {
    const { gateway, browser, app: wiki, path } = await setUp();
    const shop = await createApp(gateway);
    const first = await wiki.tokens(browser);
    await gateway.admin("PUT", `${path}/roles/editor?client_id=${wiki.client_id}`);
    const [atWiki, atShop] = [(await wiki.refresh(first.refresh_token)).body, await shop.tokens(browser)];
    expect([atWiki, atShop].map(({ access_token }) => decodeJwt(access_token).roles)).toEqual([
      ["editor"],
      undefined,
    ]);
    expect(decodeJwt(atWiki.access_token).email).toBe("ada@example.com");

    await gateway.admin("DELETE", `${path}/roles/editor?client_id=${wiki.client_id}`);
    expect([await gateway.verdict(atWiki.access_token), await gateway.verdict(atShop.access_token)]).toEqual([
      "token_revoked",
      "ok",
    ]);
    expect((await wiki.refresh(atWiki.refresh_token)).status).toBe(400);
    expect(decodeJwt((await wiki.tokens(browser)).access_token).roles).toBeUndefined();
  });

  it.each(["FROM people", "INSERT OR IGNORE INTO tokens"])(
    "leave nothing alive when taken away just before the query %j",
    async (query) => {
      const { gateway, isolate, world, browser, app, path } = await setUp();
      const role = `${path}/roles/editor?client_id=${app.client_id}`;
      for (const grant of ["code", "refresh"]) {
        await gateway.admin("PUT", role);
        const { refresh_token } = await app.tokens(browser);
        const { code } = await app.authorize(browser);
        const race = before(gateway, query, () => isolate().admin("DELETE", role));
        const { body } = await (grant === "code" ? app.redeem(code) : app.refresh(refresh_token));
        world.clock.advance(5000);
        expect(race.hasRun).toBe(true);
        expect(body.error ?? (await gateway.verdict(body.access_token))).toMatch(
          /invalid_grant|token_revoked/,
        );
      }
    },
  );

  it("of sign_in routes leave with the session, and so with every token that came of it", async () => {
    const { gateway, browser, app, path } = await setUp();
    const role = `${path}/roles/editor?client_id=gatehouse`;
    await gateway.admin("PUT", role);
    const { access_token } = await app.tokens(browser);
    await gateway.admin("DELETE", role);
    expect((await browser.open("/auth/account")).title).toBe("Sign in");
    expect(await gateway.verdict(access_token)).toBe("token_revoked");
  });

  it("are a person's only way to an admin scope", async () => {
    const { gateway, browser, app, path } = await setUp({ scopes: ["gatehouse:admin", "gatehouse:read"] });
    const mayLook = async (scope) =>
      (await gateway.admin("GET", "/people", undefined, (await app.tokens(browser, { scope })).access_token))
        .status;
    expect((await app.authorize(browser, { scope: "gatehouse:admin" })).error).toBe("invalid_scope");
    expect([await mayLook(""), await mayLook("gatehouse:read")]).toEqual([403, 403]);
    await gateway.admin("PUT", `${path}/roles/operator`);
    expect(await mayLook("gatehouse:read")).toBe(200);
  });
});

describe("logout", () => {
  const logoutUrl = (parameters) => `/auth/logout?${new URLSearchParams(parameters)}`;

  it("with an old ID token ends every app's tokens in that browser, and no other's", async () => {
    const { world, gateway, browser, signedIn, app } = await setUp();
    const { id_token, refresh_token } = await app.tokens(browser);
    world.clock.advance(DAY);
    const [shop, phone] = [
      await (await createApp(gateway)).tokens(browser),
      await app.tokens(await signedIn()),
    ];
    const url = logoutUrl({
      id_token_hint: id_token,
      post_logout_redirect_uri: "https://wiki.test/bye",
      state: "1",
    });
    expect((await browser.open(url)).location).toBe("https://wiki.test/bye?state=1");
    expect([await gateway.verdict(shop.access_token), await gateway.verdict(phone.access_token)]).toEqual([
      "token_revoked",
      "ok",
    ]);
    expect((await app.refresh(refresh_token)).status).toBe(400);
    expect(browser.cookies()).not.toContain("session");
    await browser.open(url);
    expect(await rows("SELECT 1 FROM audit WHERE action = 'person.signed_out'")).toHaveLength(1);
  });

  it("works on an ID token that has outlived its key and the browser's session, but not on a made-up one", async () => {
    const { world, gateway, browser, app } = await setUp();
    const { id_token, refresh_token } = await app.tokens(browser);
    world.clock.advance(20 * DAY);
    await gateway.cron();
    let tokens = (await app.refresh(refresh_token)).body;
    world.clock.advance(20 * DAY);
    await gateway.cron();
    const { keys } = (await gateway.request("/.well-known/jwks.json")).body;
    expect(keys.map(({ kid }) => kid)).not.toContain(decodeProtectedHeader(id_token).kid);

    const [header, , signature] = id_token.split(".");
    const claims = decodeJwt(id_token);
    for (const sid_proof of [
      undefined,
      "0".repeat(64),
      decodeJwt((await app.tokens(browser, { provider: "badge" })).id_token).sid_proof,
    ]) {
      const madeUp = base64url.encode(JSON.stringify({ ...claims, sid_proof }));
      await browser.open(logoutUrl({ id_token_hint: `${header}.${madeUp}.${signature}` }));
    }
    tokens = (await app.refresh(tokens.refresh_token)).body;
    expect(await gateway.verdict(tokens.access_token)).toBe("ok");

    await browser.open(logoutUrl({ id_token_hint: id_token }));
    expect(await gateway.verdict(tokens.access_token)).toBe("token_revoked");
    expect((await app.refresh(tokens.refresh_token)).body.error).toBe("invalid_grant");
  });

  it("asks first where nothing shows that the person means it", async () => {
    const { gateway, browser, signedIn, app } = await setUp();
    const tokens = await app.tokens(browser);
    const another = await app.tokens(await signedIn());
    const forged = `${tokens.id_token.replace(/[^.]*$/, "")}${another.id_token.split(".")[2]}`;
    for (const id_token_hint of ["", "rubbish", forged, tokens.access_token, another.id_token]) {
      expect((await browser.open(logoutUrl({ id_token_hint }))).title).toBe("Sign out?");
    }
    const wayBack = { client_id: app.client_id, post_logout_redirect_uri: REDIRECT_URI };
    expect(
      (await browser.open("/auth/logout", { form: wayBack, headers: { "sec-fetch-site": "same-site" } }))
        .title,
    ).toBe("Sign out?");
    expect(await gateway.verdict(tokens.access_token)).toBe("ok");
    expect((await browser.submit()).location).toBe(REDIRECT_URI);
    expect(await gateway.verdict(tokens.access_token)).toBe("token_revoked");
  });

  it.each([
    "https://elsewhere.test/",
    "https://wiki.test.elsewhere.test/",
    "https://wiki.test@elsewhere.test/",
    "blob:https://wiki.test/1",
    "/relative",
  ])("never returns to %s", async (post_logout_redirect_uri) => {
    const { browser, app } = await setUp();
    const { id_token } = await app.tokens(browser);
    const page = await browser.open(logoutUrl({ id_token_hint: id_token, post_logout_redirect_uri }));
    expect([page.location, page.title]).toEqual([null, "You are signed out"]);
  });

  it("happens to the first person when a second signs in in their browser", async () => {
    const { gateway, browser, visitor, app } = await setUp();
    const { access_token } = await app.tokens(browser);
    Object.assign(visitor, { uid: "2", info: {} });
    await browser.open("/auth/badge");
    expect(await gateway.verdict(access_token)).toBe("token_revoked");
  });
});

describe("personal details", () => {
  const details = (gateway, token, method = "GET", json?) =>
    gateway.request("/auth/personal_details", { token, method, json });

  it("can be read and corrected, and a later sign-in keeps the corrections", async () => {
    const { gateway, browser, visitor, app, ada } = await setUp();
    const { access_token } = await app.tokens(browser);
    expect((await details(gateway, access_token)).body).toEqual(ada);
    await details(gateway, access_token, "PATCH", { name: "Ada King", picture: null });
    for (const json of [
      { roles: ["editor"] },
      { email_verified: true },
      { status: "active" },
      { password: "a".repeat(20) },
    ]) {
      expect((await details(gateway, access_token, "PATCH", json)).status).toBe(400);
    }
    Object.assign(visitor.info, {
      email: "new@example.com",
      name: "A. Byron",
      picture: "https://img.test/a",
      locale: "en-GB",
    });
    await browser.open("/auth/badge");
    expect((await details(gateway, access_token)).body).toMatchObject({
      email: "new@example.com",
      name: "Ada King",
      picture: null,
      locale: "en-GB",
    });
  });

  it("can be erased, with the identities and the tokens", async () => {
    const { gateway, browser, app, ada, people } = await setUp();
    const { access_token } = await app.tokens(browser);
    expect((await details(gateway, access_token, "DELETE")).body.id).toBe(ada.id);
    expect((await details(gateway, access_token)).body.code).toBe("token_revoked");
    expect([await people(), await rows("SELECT 1 FROM identities")]).toEqual([[], []]);
    expect((await browser.open("/auth/account")).title).toBe("Sign in");
  });

  it("stay closed to other issuers' tokens, exchanged ones, an app's own and a cookie", async () => {
    const { world, ada, browser } = await setUp();
    const issuer = await world.issuer();
    const gateway = world.isolate({ trust: [issuer.trust] });
    const exchange = "urn:ietf:params:oauth:grant-type:token-exchange";
    const app = await createApp(gateway, { grant_types: [exchange, "client_credentials"] });
    const foreign = await issuer.sign({ sub: ada.id });
    const exchanged = await app.token({
      grant_type: exchange,
      subject_token: foreign,
      subject_token_type: "urn:ietf:params:oauth:token-type:jwt",
    });
    const own = await app.token({ grant_type: "client_credentials" });
    const codes = [];
    for (const token of [foreign, exchanged.body.access_token, own.body.access_token])
      codes.push((await details(gateway, token)).body.code);
    expect(codes).toEqual(["issuer_not_allowed", "issuer_not_allowed", "token_unknown"]);
    expect((await browser.open("/auth/personal_details")).body.code).toBe("token_missing");
  });

  it("take a new address only from its link, opened by the person after a recent sign-in", async () => {
    const { world, gateway, browser, newBrowser, app, mails, lastLink, people } = await setUp();
    await gateway.created("/people", { email: "taken@example.com" });
    world.clock.advance(HOUR);
    const { access_token } = await app.tokens(browser);
    for (const email of ["taken@example.com", "king@example.com"]) {
      expect((await details(gateway, access_token, "PATCH", { email })).body).toMatchObject({
        email: "ada@example.com",
        pending_email: email,
      });
    }
    expect(mails.map(({ to }) => to)).toEqual(["king@example.com"]);
    const stranger = newBrowser();
    expect((await stranger.open(lastLink())).title).toBe("Sign in");
    const form = { ...stranger.form().fields, token: new URL(lastLink()).searchParams.get("token") };
    expect((await stranger.open("/auth/confirm_email", { form })).status).toBe(400);
    expect((await stranger.open(lastLink().replace("confirm_email", "password/link"))).status).toBe(400);

    expect((await browser.open(lastLink())).title).toBe("Sign in");
    expect((await browser.click("Badge")).title).toBe("Change your address?");
    expect((await browser.submit()).title).toBe("Your account");
    expect((await people())[1]).toMatchObject({ email: "king@example.com", email_verified: true });
    expect(await gateway.verdict(access_token)).toBe("token_revoked");
  });

  it("can be corrected and erased on the account page", async () => {
    const { browser, people } = await setUp();
    expect((await browser.submit({ name: "Ada", email: "nonsense" })).status).toBe(400);
    expect((await browser.submit({ name: "Ada King", email: "ada@example.com" })).text).toContain("Saved.");
    expect(await people()).toMatchObject([{ name: "Ada King" }]);
    expect((await browser.submit({ sure: "on" }, "Erase")).title).toBe("Your account is erased");
    expect(await people()).toEqual([]);
  });
});
