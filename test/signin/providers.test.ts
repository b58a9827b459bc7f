import { describe, expect, it } from "vitest";
import { sha256 } from "../../src/base/bytes.ts";
import { HOUR, MINUTE } from "../../src/base/clock.ts";
import { rows, stolenText } from "../support/storage.ts";
import { GATEWAY } from "../support/world.ts";
import { ADA, CLIENT, formOf, roundTrip, SECRET, withOpenId } from "./openid.ts";
import { createApp, createSite, PASSWORD } from "./support.ts";

describe("an OpenID Connect provider", () => {
  it("is asked with state, nonce and PKCE, and nothing that it says is stored or logged in the clear", async () => {
    const { world, provider, signIn, people } = await withOpenId({
      scopes: ["offline_access"],
      parameters: { acr_values: "mfa" },
    });
    provider.claims = { ...ADA, picture: "https://img.test/lovelace.png", locale: "en_gb", given_name: 7 };
    expect((await signIn()).title).toBe("Your account");
    expect(provider.asked).toMatchObject({
      ...{ redirect_uri: `${GATEWAY}/auth/sso/callback`, scope: "openid email profile offline_access" },
      ...{ code_challenge_method: "S256", acr_values: "mfa", nonce: expect.stringMatching(/.{32}/) },
    });
    expect(provider.forms[0].authorization).toBe(`Basic ${btoa("the%2Dclient:s3cret")}`);
    expect(await people()).toMatchObject([
      {
        email: "ada@example.com",
        email_verified: true,
        locale: "en-GB",
        given_name: null,
        providers: [{ name: "sso", uid: "upstream-7" }],
      },
    ]);
    expect(world.sent.map(({ url }) => url)).not.toContain("https://sso.test/userinfo");
    expect((await stolenText()) + JSON.stringify(world.logs)).not.toMatch(/ada@|lovelace|upstream-|en-GB/i);
  });

  it.each([
    ["userinfo, where the ID token is sparse", {}, ADA, {}, "ada@example.com"],
    ['"true" as text', { ...ADA, email_verified: "true" }, {}, {}, "ada@example.com"],
    ['not "false" as text', { ...ADA, email_verified: "false" }, {}, {}, null],
    ["not one that nothing vouches for", { email: "ada@example.com" }, {}, {}, null],
    [
      "not on the word about another address",
      { email: "ada@example.com" },
      { email_verified: true },
      {},
      null,
    ],
    [
      "not on userinfo's word against the ID token's",
      { email: ADA.email, email_verified: false },
      ADA,
      {},
      null,
    ],
    [
      "on the ID token's word against userinfo's",
      { email: ADA.email, email_verified: true },
      { ...ADA, email_verified: false },
      {},
      "ada@example.com",
    ],
    ["trust_email", { email: "ada@example.com" }, {}, { trust_email: true }, "ada@example.com"],
    [
      "not trust_email against the provider's word",
      { email: "ada@example.com" },
      { ...ADA, email_verified: false },
      { trust_email: true },
      null,
    ],
  ])("takes an address: %s", async (_, claims, userinfo, settings, email) => {
    const { provider, signIn, people } = await withOpenId(settings);
    Object.assign(provider, { claims, userinfo });
    await signIn();
    expect(await people()).toMatchObject([{ email }]);
  });

  it("is not believed when any check fails", async () => {
    const { world, provider, signIn, people } = await withOpenId();
    const [{ jwk }] = provider.signer.keys;
    const stranger = {
      ...(await (await world.issuer("https://stranger.test", "RS256")).addKey()),
      kid: provider.signer.keys[0].kid,
    };
    for (const [change, back] of [
      [{ claims: { ...ADA, nonce: "another" } }],
      [{ claims: { ...ADA, aud: "another" } }],
      [{ claims: { ...ADA, iss: "https://stranger.test" } }],
      [{ claims: { ...ADA, exp: 1000 } }],
      [{ claims: {}, userinfo: { ...ADA, sub: "another" } }],
      [{ key: stranger }],
      [{ broken: { "/keys": () => Response.json({ keys: [] }) } }],
      [{ broken: { "/keys": () => Response.json({ keys: [jwk, jwk] }) } }],
      [{ broken: { "/keys": () => Response.json({ keys: [{ ...jwk, use: "enc" }] }) } }],
      [{ broken: { "/keys": () => Response.json({ keys: [jwk] }, { status: 404 }) } }],
      [{ broken: { "/keys": () => new Response("<html>") } }],
      [{ tokens: { id_token: undefined } }],
      [{ broken: { "/token": () => new Response("<html>") } }],
      [{ broken: { "/token": () => new Response("x".repeat(600_000)) } }],
      [{}, { iss: "https://stranger.test" }],
    ]) {
      Object.assign(provider, {
        claims: ADA,
        userinfo: {},
        tokens: {},
        key: undefined,
        broken: undefined,
        ...change,
      });
      expect(await signIn(back)).toMatchObject({ status: 502, title: "Signing in with Sso failed" });
    }
    expect(await people()).toEqual([]);
  });

  it("is believed on a new key's first token", async () => {
    const { provider, signIn } = await withOpenId();
    await signIn();
    await provider.signer.addKey();
    expect((await signIn()).title).toBe("Your account");
  });

  it("may refuse or be down, and the person keeps their way", async () => {
    const { world, gateway, provider, newBrowser } = await withOpenId({ label: "Acme" });
    const app = await createApp(gateway);
    const browser = newBrowser();
    provider.broken = { "/.well-known/openid-configuration": () => new Response(null, { status: 503 }) };
    expect(await browser.open(app.url({ provider: "sso" }))).toMatchObject({
      status: 503,
      title: "Acme is not answering",
    });
    provider.broken = undefined;
    await browser.click("Back to sign in");
    const state = new URL((await browser.click("Sign in with Acme")).location).searchParams.get("state");
    const denied = await browser.open(
      `/auth/sso/callback?state=${state}&error=access_denied&error_description=call+ada`,
    );
    expect([denied.status, denied.title]).toEqual([403, "Acme did not sign you in"]);
    expect(denied.text + JSON.stringify(world.logs)).not.toContain("call ada");
    await browser.click("Back to sign in");
    expect((await browser.click("Badge")).location).toContain("code=");
  });

  it("gets no code but from the browser, provider and 20 minutes in which the sign-in began", async () => {
    const { world, provider, newBrowser } = await withOpenId();
    const browser = newBrowser();
    const begin = async () => new URL((await browser.open("/auth/sso")).location).searchParams.get("state");
    const status = async (who, state, name = "sso", headers = {}) =>
      (await who.send(`/auth/${name}/callback?code=1&state=${state}`, { headers })).status;
    expect(await status(newBrowser(), await begin())).toBe(400);
    expect(await status(browser, `${await begin()}0`)).toBe(400);
    expect(await status(browser, await begin(), "badge")).toBe(400);
    expect(await status(browser, "%00;")).toBe(400);
    const [state, cookie] = [await begin(), browser.cookies()];
    world.clock.advance(20 * MINUTE);
    expect(await status(browser, state, "sso", { cookie })).toBe(400);
    expect(provider.forms).toEqual([]);
  });

  it("can be visited from several tabs, with few cookies", async () => {
    const { provider, newBrowser } = await withOpenId();
    const browser = newBrowser();
    const tabs = [];
    for (let tab = 0; tab < 5; tab++)
      tabs.push(Object.fromEntries(new URL((await browser.open("/auth/sso")).location).searchParams));
    expect(browser.jar().size).toBe(3);
    provider.asked = tabs[2];
    expect((await browser.open(`/auth/sso/callback?code=1&state=${tabs[2].state}`)).title).toBe(
      "Your account",
    );
  });
});

describe("a provider's token", () => {
  it("is refreshed once for racing callers when it runs out", async () => {
    const { world, isolate, provider, signIn, token } = await withOpenId();
    await signIn();
    expect((await token()).body.access_token).toBe("upstream-access-0");
    for (const count of [1, 2]) {
      world.clock.advance(HOUR - 1000);
      const answers = await Promise.all([token(), token(isolate()), token(isolate())]);
      expect(answers.map(({ body }) => body.access_token)).toEqual(Array(3).fill(`upstream-access-${count}`));
    }
    expect(provider.forms).toHaveLength(3);
  });

  it("outlasts an outage and a sign-in that brings no refresh token, and says when it is gone for good", async () => {
    const { world, provider, signIn, token } = await withOpenId();
    await signIn();
    provider.tokens = { refresh_token: undefined };
    await signIn();
    world.clock.advance(HOUR);
    provider.broken = { "/token": () => Promise.reject(new Error("No route.")) };
    expect((await token()).body.code).toBe("provider_unavailable");
    provider.broken = undefined;
    expect((await token()).body.access_token).toBe("upstream-access-1");
    world.clock.advance(HOUR);
    expect((await token()).body).toMatchObject({
      code: "conflict",
      detail: expect.stringContaining("sign in with it again"),
    });
  });

  it("is for full admins only, and not for a suspended person or another provider", async () => {
    const { gateway, signIn, token, people } = await withOpenId();
    await signIn();
    const path = `/people/${(await people())[0].id}`;
    expect(
      (
        await gateway.admin(
          "GET",
          `${path}/providers/sso/token`,
          undefined,
          await gateway.token({ scope: "gatehouse:read" }),
        )
      ).status,
    ).toBe(403);
    expect((await gateway.admin("GET", `${path}/providers/badge/token`)).status).toBe(404);
    await gateway.admin("PATCH", path, { status: "suspended" });
    expect((await token()).status).toBe(409);
  });
});

describe("Google", () => {
  it("is found by discovery, asked for offline access, and sent the secret in the form", async () => {
    const { provider, signIn, newBrowser } = await withOpenId(
      { type: "google", issuer: undefined },
      "https://accounts.google.com",
    );
    expect((await newBrowser().open("/auth/sign_in")).text).toMatch(/#4285F4.*Sign in with Google/);
    expect((await signIn({ iss: "https://accounts.google.com" })).title).toBe("Your account");
    expect(provider.asked).toMatchObject({ access_type: "offline", scope: "openid email profile" });
    expect(provider.forms[0]).toMatchObject({
      client_id: "the-client",
      client_secret: "s3cret",
      authorization: null,
    });
  });
});

describe("an address counts only as far as its provider vouches for it", () => {
  const GOOGLE = "https://accounts.google.com";
  const TENANT = "https://login.microsoftonline.com/7f3a/v2.0";
  const work = { email: "ada@example.com", name: "Ada" };
  const verified = { ...work, email_verified: true };
  const upn = { email_claim: "upn", trust_email: true };
  const google = { type: "google", issuer: undefined };

  it.each([
    ["a private Google account on a work address", GOOGLE, google, verified, null],
    ["the same, with Google as a plain oidc provider", GOOGLE, { trust_email: true }, verified, null],
    ["a Workspace account", GOOGLE, google, { ...verified, hd: "example.com" }, work.email],
    ["one that is not verified", GOOGLE, google, { ...work, email_verified: false, hd: "example.com" }, null],
    ["a Gmail account", GOOGLE, google, { ...verified, email: "ada@gmail.com" }, "ada@gmail.com"],
    ["a look-alike of Gmail", GOOGLE, google, { ...verified, email: "ada@notgmail.com" }, null],
    ["Entra's yes", TENANT, {}, { ...work, xms_edov: true }, work.email],
    ["Entra's yes as text", TENANT, {}, { ...work, xms_edov: "1" }, work.email],
    ["Entra's no, against trust_email", TENANT, { trust_email: true }, { ...work, xms_edov: false }, null],
    ["Entra's no, against email_verified", TENANT, {}, { ...verified, xms_edov: false }, null],
    ["Entra's silence", TENANT, {}, work, null],
    ["a upn", TENANT, upn, { upn: "Ada@example.com" }, work.email],
    [
      "a upn beside a doubtful email",
      TENANT,
      upn,
      { upn: work.email, email: "b@b.test", xms_edov: false },
      work.email,
    ],
    [
      "a upn on the word about another address",
      TENANT,
      { email_claim: "upn" },
      { ...verified, upn: "boss@example.com" },
      null,
    ],
    ["a guest's upn", TENANT, upn, { upn: "ada_home.test#EXT#@example.com" }, null],
    ["the same, without its hash marks", TENANT, upn, { upn: "ada_home.test_EXT_@example.com" }, null],
  ])("%s", async (_, url, settings, claims, email) => {
    const { provider, signIn, people } = await withOpenId(settings, url);
    provider.claims = claims;
    await signIn();
    expect(await people()).toMatchObject([{ email }]);
  });

  it("keeps a private Google account out of a work domain and its people, unless it is linked already", async () => {
    const { gateway, provider, signIn } = await withOpenId({ ...google, allow: ["@example.com"] }, GOOGLE);
    const { id } = await gateway.created("/people", { email: work.email });
    provider.claims = verified;
    expect((await signIn()).title).toBe("Your address is not verified");
    await gateway.created(`/people/${id}/identities`, { provider: "sso", uid: "upstream-7" });
    expect((await signIn()).text).toContain(work.email);
  });

  it("takes Google's issuer without its scheme, at sign-in and at a refresh, and no other provider's", async () => {
    const { world, provider, signIn, token } = await withOpenId(google, GOOGLE);
    provider.claims = { ...verified, iss: "accounts.google.com" };
    expect((await signIn()).title).toBe("Your account");
    world.clock.advance(HOUR);
    expect((await token()).body.access_token).toBe("upstream-access-1");
    const other = await withOpenId();
    other.provider.claims = { ...verified, iss: "sso.test" };
    expect((await other.signIn()).status).toBe(502);
  });

  it("signs in every tenant at Entra's common issuer, and believes none of them about an address", async () => {
    const entra = (tenant) => `https://login.microsoftonline.com/${tenant}/v2.0`;
    const { provider, signIn, people } = await withOpenId({ trust_email: true }, entra("common"));
    provider.discovery = { issuer: entra("{tenantid}") };
    const statuses = [];
    for (const claims of [
      { sub: "a", tid: "one", iss: entra("one") },
      { sub: "b", tid: "two", iss: entra("two"), xms_edov: true },
      { sub: "c", tid: "one", iss: entra("two") },
      { sub: "d", iss: entra("common") },
    ]) {
      Object.assign(provider, { claims: { ...work, ...claims }, userinfo: { sub: claims.sub } });
      statuses.push((await signIn(claims.tid ? { iss: entra(claims.tid) } : {})).status);
    }
    expect(statuses).toEqual([200, 200, 502, 502]);
    provider.claims = { ...work, sub: "a", tid: "one", iss: entra("one") };
    expect((await signIn({ iss: "https://stranger.test/one/v2.0" })).status).toBe(502);
    expect((await people()).map(({ email }) => email)).toEqual([work.email, null]);
  });
});

describe("at Entra's common issuer", () => {
  const entra = (tenant) => `https://login.microsoftonline.com/${tenant}/v2.0`;

  it.each([
    ["sub", { sub: "a" }],
    ["email_verified", { sub: "b", email: "ada@example.com", email_verified: true }],
  ])("another tenant's %s opens nobody's account", async (_, claims) => {
    const { provider, signIn, people } = await withOpenId({}, entra("common"));
    provider.discovery = { issuer: entra("{tenantid}") };
    provider.claims = { sub: "a", tid: "one", iss: entra("one"), email: "ada@example.com", xms_edov: true };
    await signIn();
    provider.claims = { ...claims, tid: "two", iss: entra("two") };
    provider.userinfo = { sub: claims.sub };
    await signIn();
    expect(await people()).toMatchObject([
      { email: null },
      { email: "ada@example.com", providers: [{ uid: "one:a" }] },
    ]);
  });
});

describe("a provider's departures", () => {
  it("never take a name that the browser brings for an address", async () => {
    const { provider, signIn, people } = await withOpenId({ email_claim: "given_name", trust_email: true });
    provider.claims = {};
    await signIn({ user: JSON.stringify({ name: { firstName: "boss@example.com" } }) });
    expect(await people()).toMatchObject([{ email: null }]);
  });

  it.each([401, 503])("do not end a sign-in that needed no userinfo (%i)", async (status) => {
    const { provider, signIn, people } = await withOpenId();
    provider.broken = { "/userinfo": () => new Response(null, { status }) };
    provider.claims = {};
    // An account made now would lack the address, and so miss its invitation.
    expect([(await signIn()).status, await people()]).toEqual([status === 503 ? 503 : 502, []]);
    provider.claims = { email: "ada@example.com", email_verified: true };
    expect((await signIn()).title).toBe("Your account");
    provider.claims = {};
    expect((await signIn()).text).toContain("ada@example.com");
  });

  it("have interaction_required mean that the person must sign in again", async () => {
    const { world, provider, signIn, token } = await withOpenId();
    await signIn();
    world.clock.advance(HOUR);
    provider.broken = { "/token": () => Response.json({ error: "interaction_required" }, { status: 400 }) };
    expect((await token()).status).toBe(409);
    expect((await signIn({ error: "interaction_required" })).status).toBe(403);
  });

  it.each([
    ["5m", 200],
    ["30s", 502],
  ])("allow a clock that is 45 s ahead as far as leeway does (%s)", async (leeway, status) => {
    const { world, provider, signIn } = await withOpenId({}, undefined, { leeway });
    provider.claims = { ...ADA, iat: world.clock.seconds() + 45, nbf: world.clock.seconds() + 45 };
    expect((await signIn()).status).toBe(status);
  });

  it("include Apple's answer by POST, which comes without cookies and with the name", async () => {
    const { provider, newBrowser, people } = await withOpenId({}, "https://appleid.apple.com");
    provider.claims = { email: "ada@example.com", email_verified: "true" };
    const browser = newBrowser();
    provider.asked = Object.fromEntries(new URL((await browser.open("/auth/sso")).location).searchParams);
    expect(provider.asked).toMatchObject({ response_mode: "form_post", scope: "openid email name" });
    const user = JSON.stringify({ name: { firstName: "Ada", lastName: "King" }, email: "boss@example.com" });
    const posted = {
      form: { code: "the-code", state: provider.asked.state, user },
      headers: { cookie: "", origin: "https://appleid.apple.com" },
    };
    expect((await newBrowser().open("/auth/sso/callback", posted)).status).toBe(400);
    expect((await browser.open("/auth/sso/callback", posted)).title).toBe("Your account");
    expect(browser.history.join()).not.toMatch(/King|the-code/);
    expect(await people()).toMatchObject([{ email: "ada@example.com", name: "Ada King" }]);
  });

  it.each([
    ["where it lists the prompt", { prompt_values_supported: ["select_account"] }, {}, "select_account"],
    ["by a new login elsewhere", {}, {}, "login"],
    ["beside the operator's own prompt", {}, { parameters: { prompt: "consent" } }, "login consent"],
  ])("let a person who was turned away pick another account %s", async (_, discovery, settings, prompt) => {
    const { provider, signIn, newBrowser } = await withOpenId({ allow: ["@corp.test"], ...settings });
    provider.discovery = discovery;
    const browser = newBrowser();
    expect((await signIn({}, browser)).status).toBe(403);
    const usual = provider.asked.prompt;
    provider.claims = { ...ADA, email: "ada@corp.test" };
    expect([(await signIn({}, browser)).status, provider.asked.prompt]).toEqual([200, prompt]);
    await signIn({}, browser);
    expect(provider.asked.prompt).toBe(usual);
  });
});

describe("a provider's groups", () => {
  const roles = { claim: "groups", map: { wheel: "admin", writers: ["editor", 3] } };
  const config = {
    roles: [{ name: "admin" }, { name: "editor" }, { id: 3, name: "viewer" }],
    routes: [{ path: "/admin/*", sign_in: true, roles: ["admin"] }],
  };
  const held = async (people) => (await people())[0].roles.map(({ role, provider }) => `${role} ${provider}`);

  it("become roles at each sign-in, leave an admin's grants, and end the tokens of a role that has gone", async () => {
    const { gateway, provider, signIn, people, newBrowser } = await withOpenId({ roles }, undefined, config);
    provider.claims = { ...ADA, groups: ["wheel", "writers", "admin", "constructor", 7] };
    const laptop = newBrowser();
    await signIn({}, laptop);
    expect(await held(people)).toEqual(["admin sso", "editor sso", "viewer sso"]);
    await gateway.admin("PUT", `/people/${(await people())[0].id}/roles/editor`);
    await signIn();
    expect((await laptop.open("/admin/")).status).toBe(200);
    provider.claims = ADA;
    expect((await signIn()).title).toBe("Your account");
    expect(await held(people)).toEqual(["editor undefined"]);
    expect((await laptop.open("/admin/")).title).toBe("Sign in");
    expect((await gateway.admin("GET", "/people?role=admin")).body.items).toEqual([]);
    expect((await gateway.admin("GET", "/audit?action=person.role_removed")).body.items).toHaveLength(3);
  });

  it("may come from userinfo, whose outage neither keeps nor takes a role", async () => {
    const { provider, signIn, people } = await withOpenId({ roles }, undefined, config);
    provider.userinfo = { groups: "wheel" };
    await signIn();
    provider.broken = { "/userinfo": () => new Response(null, { status: 503 }) };
    expect([(await signIn()).status, await held(people)]).toEqual([503, ["admin sso"]]);
  });

  it("are logged as missing where Entra has too many to send", async () => {
    const { world, provider, signIn } = await withOpenId({ roles }, undefined, config);
    provider.claims = { ...ADA, _claim_names: { groups: "src1" } };
    await signIn();
    expect(world.logs.map(({ event }) => event)).toContain("provider_groups_omitted");
  });
});

describe("GitHub", () => {
  async function withGitHub(allow, settings = {}) {
    const site = await createSite(
      { providers: { github: { type: "github", ...CLIENT, allow, ...settings } } },
      SECRET,
    );
    const provider: any = {};
    site.world.network["https://github.com"] = async (request) => {
      const form = await formOf(request);
      if (!request.headers.get("accept").includes("json"))
        return new Response("access_token=gho_1&token_type=bearer");
      if (form.code === "unverified") return Response.json({ error: "unverified_user_email" });
      if (
        form.code !== "the-code" ||
        form.client_secret !== "s3cret" ||
        (await sha256(form.code_verifier)) !== provider.asked.code_challenge
      ) {
        return Response.json({ error: "bad_verification_code" });
      }
      return Response.json({ access_token: "gho_1", scope: "read:org,user:email", token_type: "bearer" });
    };
    site.world.network["https://api.github.com"] = ({ url, headers }) => {
      if (!headers.has("user-agent") || headers.get("authorization") !== "Bearer gho_1")
        return new Response(null, { status: 403 });
      if (!url.includes("/user/emails"))
        return Response.json({
          id: 42,
          login: "ada",
          name: null,
          email: null,
          avatar_url: "https://img.test/42",
        });
      return Response.json([
        { email: "boss@corp.test", primary: false, verified: false, visibility: null },
        { email: "ada@corp.test", primary: false, verified: true, visibility: null },
        { email: "ada@home.test", primary: true, verified: true, visibility: "private" },
      ]);
    };
    return {
      ...site,
      signIn: (back?, browser = site.newBrowser()) =>
        roundTrip(browser, "github", provider, { iss: "https://github.com/login/oauth", ...back }),
    };
  }

  it.each([
    ["anyone", "ada@home.test"],
    [["@corp.test"], "ada@corp.test"],
  ])("with allow = %j gives the private address %s", async (allow, email) => {
    const { world, gateway, signIn, people } = await withGitHub(allow);
    await signIn();
    const [person] = await people();
    expect(person).toMatchObject({
      email,
      name: "ada",
      picture: "https://img.test/42",
      providers: [{ uid: "42" }],
    });
    world.clock.advance(1000 * HOUR);
    expect((await gateway.admin("GET", `/people/${person.id}/providers/github/token`)).body).toMatchObject({
      access_token: "gho_1",
      scope: "read:org user:email",
      expires_at: null,
    });
  });

  it("joins an invitation by a second address only if that is verified", async () => {
    const { gateway, signIn, people } = await withGitHub("invited");
    await gateway.created("/people", { email: "boss@corp.test" });
    expect((await signIn()).title).toBe("You have no account here");
    await gateway.created("/people", { email: "ada@corp.test" });
    await signIn();
    expect((await people()).map(({ providers }) => providers.length)).toEqual([1, 0]);
  });

  it("tells a person whose address it has not verified what to do", async () => {
    const { signIn } = await withGitHub("anyone");
    expect(await signIn({ code: "unverified" })).toMatchObject({
      status: 403,
      title: "Your address is not verified",
    });
  });

  it("is rechecked by its access token, where it gives no refresh token", async () => {
    const { world, signIn, newBrowser } = await withGitHub("anyone", { recheck: "1h" });
    const browser = newBrowser();
    await signIn({}, browser);
    const titles = [];
    for (const status of [200, 403, 503, 401]) {
      world.clock.advance(HOUR);
      world.network["https://api.github.com"] = () => new Response(null, { status });
      titles.push((await browser.open("/auth/account")).title);
    }
    expect(titles).toEqual(["Your account", "Your account", "Your account", "Sign in"]);
  });

  it("has its errors read, though they come with the status 200", async () => {
    const { world, signIn } = await withGitHub("anyone");
    expect((await signIn({ code: "stale" })).status).toBe(502);
    expect(world.logs.at(-1).reason).toBe("provider github: the provider answered bad_verification_code");
  });
});

describe("who gets in", () => {
  const INVITED = { providers: { badge: { type: "custom" } } };
  const titleOf = async (browser) => (await browser.open("/auth/badge")).title;

  it("is by default only the invited, by a verified address, while not suspended", async () => {
    const { gateway, visitor, newBrowser, people } = await createSite(INVITED);
    expect(await titleOf(newBrowser())).toBe("You have no account here");
    const { id } = await gateway.created("/people", { email: "ADA@example.com", name: "Countess" });
    visitor.info.email_verified = "yes";
    expect(await titleOf(newBrowser())).toBe("Your address is not verified");
    visitor.info.email_verified = true;
    expect(await titleOf(newBrowser())).toBe("Your account");
    expect(await people()).toMatchObject([{ id, name: "Countess", email_verified: true }]);
    await gateway.admin("PATCH", `/people/${id}`, { status: "suspended" });
    expect(await titleOf(newBrowser())).toBe("This account is suspended");
    await gateway.admin("PATCH", `/people/${id}`, { status: "active" });
    expect(await titleOf(newBrowser())).toBe("Your account");
  });

  it("is never an existing person by an unverified address, then or later", async () => {
    const { gateway, visitor, signedIn, people } = await createSite();
    await gateway.created("/people", { email: "ada@example.com" });
    visitor.info.email_verified = false;
    await signedIn();
    visitor.info.email_verified = true;
    await signedIn();
    expect(await people()).toMatchObject([
      { email: null, providers: [{ uid: "1" }] },
      { email: "ada@example.com", providers: [] },
    ]);
  });

  it.each([
    [false, "Sign in", 400],
    [true, "Your account", 200],
  ])(
    "keeps a password and its sessions only if email_verified was true (%s)",
    async (email_verified, title, status) => {
      const { gateway, newBrowser, signedIn } = await createSite(INVITED);
      await gateway.created("/people", { email: "ada@example.com", password: PASSWORD, email_verified });
      const earlier = newBrowser();
      expect((await earlier.signIn()).title).toBe("Your account");
      await signedIn();
      expect((await earlier.open("/auth/account")).title).toBe(title);
      expect((await earlier.signIn()).status).toBe(status);
    },
  );

  it.each([[{ email: "ada@example.com", email_verified: true }], [{}]])(
    "is one person for racing first sign-ins with %j",
    async (info) => {
      const { visitor, signedIn, people } = await createSite();
      visitor.info = info;
      await Promise.all([signedIn(), signedIn(), signedIn()]);
      expect(await people()).toHaveLength(1);
      const actions = await rows("SELECT action FROM audit WHERE action GLOB 'person.*' ORDER BY action");
      expect(actions.map(({ action }) => action)).toEqual([
        ...Array(3).fill("person.signed_in"),
        "person.signed_up",
      ]);
    },
  );

  it("is nobody where a strategy gives no uid", async () => {
    const { visitor, newBrowser, people } = await createSite();
    visitor.uid = undefined;
    expect([(await newBrowser().open("/auth/badge")).status, await people()]).toEqual([500, []]);
  });
});
