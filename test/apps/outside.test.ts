import { generateKeyPair, SignJWT } from "jose";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { fetchDocument, mayFetch } from "../../src/apps/documents.ts";
import { loadConfig } from "../../src/config/load.ts";
import { outcome } from "../support/oauth.ts";
import { dumpDatabase, rows } from "../support/storage.ts";
import { GATEWAY, ORIGIN } from "../support/world.ts";
import {
  answerIn,
  CALLBACK,
  CLIENTS,
  createOpenSite,
  FILES,
  NOTES,
  operatorsApp,
  outsideApp,
  publishDocument,
  register,
  speakAs,
} from "./support.ts";

const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
const ASKED = "Allow this app?";
const REFUSED = "This app cannot sign you in";

async function signedInSite(config = {}) {
  const site = await createOpenSite(config);
  const browser = await site.signedIn();
  const [person] = await site.people();
  return { ...site, browser, person };
}

describe("discovery", () => {
  test("a 401 leads to the resource's metadata, and that to the ways in", async () => {
    const { gateway } = await createOpenSite();
    const challenge = (await gateway.request("/notes/1")).headers.get("www-authenticate");
    const described = await gateway.request(/resource_metadata="(.*?)"/.exec(challenge)[1]);
    expect(described.headers.get("access-control-allow-origin")).toBe("*");
    expect(described.body).toMatchObject({
      resource: NOTES,
      resource_name: "Team notes",
      authorization_servers: [GATEWAY],
      scopes_supported: ["read"],
    });
    expect((await gateway.request("/.well-known/oauth-authorization-server")).body).toMatchObject({
      registration_endpoint: `${GATEWAY}/auth/register`,
      client_id_metadata_document_supported: true,
      scopes_supported: expect.arrayContaining(["read", "write"]),
    });
  });

  test("each host is told of its own resource", async () => {
    const routes = [
      { path: "/mcp", host: "tools.test", resource: true },
      { path: "/mcp", resource: true },
      { path: "/only", host: "tools.test", resource: true },
    ];
    const { gateway } = await createOpenSite({ routes });
    const at = (origin, path) => gateway.request(`${origin}/.well-known/oauth-protected-resource${path}`);
    expect((await at("https://tools.test", "/mcp")).body.resource).toBe("https://tools.test/mcp");
    expect((await at(GATEWAY, "/mcp")).body.resource).toBe(`${GATEWAY}/mcp`);
    expect((await at(GATEWAY, "/only")).status).toBe(404);
  });

  test("without clients there is no way in, and an app that came earlier is shut out", async () => {
    const { world, gateway, browser } = await signedInSite();
    const app = await outsideApp(gateway);
    const { refresh_token } = await app.tokens(browser);
    const document = publishDocument(world);
    const closed = world.isolate({ providers: { password: { type: "password" } } });
    browser.gateway = closed;

    const { body } = await closed.request("/.well-known/openid-configuration");
    expect([body.registration_endpoint, body.client_id_metadata_document_supported]).toEqual([
      undefined,
      undefined,
    ]);
    expect((await register(closed)).status).toBe(404);
    expect((await browser.open(app.url({ client_id: document.url }))).title).toBe(REFUSED);
    expect(document.fetches).toBe(0);
    expect(await outcome((await speakAs(closed, app)).refresh(refresh_token))).toBe("401 invalid_client");
  });

  test.each([
    [{ clients: { ...CLIENTS, scopes: { "gatehouse:read": "Look" } } }, "admin scope"],
    [{ clients: { ...CLIENTS, hosts: ["https://agent.example"] } }, "clients.hosts[0]"],
    [{ providers: {} }, "providers"],
    [{ routes: [] }, "resource = true"],
    [{ tokens: { refresh_rotation: false } }, "refresh_rotation"],
    [{ providers: { register: { type: "password" } } }, "providers.register"],
  ])("the configuration %j is refused", (changes, named) => {
    const sound = {
      ...{ issuer: GATEWAY, origin: ORIGIN, clients: CLIENTS, routes: [{ path: "/mcp", resource: true }] },
      providers: { password: { type: "password" } },
    };
    expect(loadConfig(sound).problems).toBeUndefined();
    expect(loadConfig({ ...sound, ...changes }).problems.join()).toContain(named);
  });
});

describe("an outside app's token", () => {
  test("opens its resource and nothing else, and the origin never sees it", async () => {
    const { gateway, browser, person } = await signedInSite();
    const app = await outsideApp(gateway);
    const { access_token: token, refresh_token } = await app.tokens(browser, { scope: "read openid" });

    const { headers } = (await gateway.request("/notes/1", { token })).body;
    expect([headers["x-gatehouse-subject"], headers.authorization]).toEqual([person.id, undefined]);
    for (const path of ["/files", "/data", "/auth/userinfo", "/auth/personal_details", "/auth/admin/whoami"])
      expect([path, (await gateway.request(path, { token })).status]).toEqual([path, 401]);
    for (const resource of [FILES, GATEWAY])
      expect(await outcome(app.refresh(refresh_token, { resource }))).toBe("400 invalid_target");
    expect(await outcome(app.refresh(refresh_token, { scope: "read write" }))).toBe("400 invalid_scope");
    const renewed = await app.refresh(refresh_token, { scope: "read offline_access", resource: `${NOTES}/` });
    expect([renewed.body.scope, await gateway.verdict(renewed.body.access_token, "/notes/1")]).toEqual([
      "read",
      "ok",
    ]);
  });

  test("that lacks the route's scope is told which to ask for", async () => {
    const { gateway, browser } = await signedInSite();
    const app = await outsideApp(gateway);
    const narrow = await app.tokens(browser, { scope: "write" });
    const { status, headers } = await gateway.request("/notes/1", { token: narrow.access_token });
    const challenge = headers.get("www-authenticate");
    expect([status, challenge]).toEqual([403, expect.stringContaining('error="insufficient_scope"')]);
    const wider = await app.tokens(browser, { scope: /\bscope="(.*?)"/.exec(challenge)[1] });
    expect(await gateway.verdict(wider.access_token, "/notes/1")).toBe("ok");
  });

  test("must name a resource, unless there is only one", async () => {
    const loopback = { redirect_uris: ["http://127.0.0.1/back"] };
    const usual = { redirect_uri: "http://127.0.0.1:4000/back" };
    const two = await signedInSite();
    const app = await outsideApp(two.gateway, loopback, usual);
    for (const resource of [undefined, GATEWAY, `${GATEWAY}/`, "https://elsewhere.test/notes"])
      expect((await app.authorize(two.browser, { resource })).error).toBe("invalid_target");

    const one = await signedInSite({ routes: [{ path: "/notes/*", resource: true }] });
    const early = await outsideApp(one.gateway);
    expect((await early.tokens(one.browser, { resource: undefined })).claims.aud).toBe(NOTES);
  });

  test("has no role, no scope that is not on offer, and a role's scope only while the person has the role", async () => {
    const { gateway, browser, person } = await signedInSite();
    const app = await outsideApp(gateway);
    const greedy = { scope: "read purge email profile gatehouse:admin other" };
    await gateway.admin("PUT", `/people/${person.id}/roles/boss`);

    expect((await browser.open(app.url(greedy))).text).toMatch(/does not have: Delete everyone/);
    const plain = await app.tokens(browser, greedy);
    expect([plain.scope, plain.claims.roles, plain.claims.email]).toEqual(["read", undefined, undefined]);

    await gateway.admin("PUT", `/people/${person.id}/roles/janitor`);
    expect((await app.refresh(plain.refresh_token)).body.scope).toBe("read");
    expect((await browser.open(app.url(greedy))).title).toBe(ASKED);
    const wide = await app.tokens(browser, greedy);
    expect([wide.scope, wide.claims.roles]).toEqual(["read purge", undefined]);
    await gateway.admin("DELETE", `/people/${person.id}/roles/janitor`);
    expect(await gateway.verdict(wide.access_token, "/notes/1")).toBe("token_revoked");
  });

  test("loses a scope at its next refresh once the operator withdraws that", async () => {
    const { world, gateway, browser } = await signedInSite();
    const app = await outsideApp(gateway);
    const { refresh_token } = await app.tokens(browser, { scope: "read write" });
    const stricter = world.isolate({
      providers: { password: { type: "password" } },
      routes: [{ path: "/notes/*", resource: true }],
      clients: { ...CLIENTS, scopes: { read: "Read" } },
    });
    expect((await (await speakAs(stricter, app)).refresh(refresh_token)).body.scope).toBe("read");
  });

  test("cannot be renewed so often that the person is kept from signing in, or from other apps", async () => {
    const site = await signedInSite();
    const { gateway, browser } = site;
    const [app, wiki] = [await outsideApp(gateway), await operatorsApp(gateway)];
    const inside = await wiki.tokens(browser);
    let answer = { status: 200, body: await app.tokens(browser) };
    for (let count = 0; count < 100 && answer.status === 200; count++)
      answer = await app.refresh(answer.body.refresh_token);
    expect([answer.status, (await browser.open(app.url())).status]).toEqual([429, 429]);

    expect(await outcome(wiki.refresh(inside.refresh_token))).toBe("ok");
    expect((await (await site.signedIn()).open("/auth/account")).title).toBe("Your account");
  });

  test("is of a family that ends alone, and ends with the person", async () => {
    const { world, gateway, browser, person } = await signedInSite();
    const [app, wiki] = [await outsideApp(gateway), await operatorsApp(gateway)];
    const inside = await wiki.tokens(browser);
    const [revoked, replayed, kept] = [
      await app.tokens(browser),
      await app.tokens(browser),
      await app.tokens(browser),
    ];
    const { code } = await app.authorize(browser);
    const stolen = (await app.redeem(code)).body;

    expect(await outcome(app.post("/revoke", { token: revoked.refresh_token }))).toBe("ok");
    expect(await outcome(app.redeem(code))).toBe("400 invalid_grant");
    await app.refresh(replayed.refresh_token);
    world.clock.advance(MINUTE);
    expect(await outcome(app.refresh(replayed.refresh_token))).toBe("400 invalid_grant");
    for (const { access_token } of [revoked, replayed, stolen])
      expect(await gateway.verdict(access_token, "/notes/1")).toBe("token_revoked");
    expect(await gateway.verdict(inside.access_token)).toBe("ok");
    expect((await browser.open("/auth/account")).title).toBe("Your account");

    await browser.open("/auth/logout");
    await browser.submit();
    expect(await gateway.verdict(kept.access_token, "/notes/1")).toBe("ok");
    await gateway.revoke({ sub: person.id });
    expect(await gateway.verdict(kept.access_token, "/notes/1")).toBe("token_revoked");
    expect(await outcome(app.refresh(kept.refresh_token))).toBe("400 invalid_grant");
  });
});

describe("consent", () => {
  test("shows the name as text, the host, the resource and the operator's words, in a page that cannot be framed", async () => {
    const { gateway, browser } = await signedInSite();
    const app = await outsideApp(gateway, { client_name: '<img src=x> "Bank"\u202e\n' });
    const { text, headers } = await browser.open(app.url({ scope: "read write" }));
    for (const shown of [
      "&lt;img src=x&gt; &quot;Bank&quot;</bdi>",
      "agent.example",
      NOTES,
      "Team notes",
      "Read your notes",
      "Change your notes",
      "ada@example.com",
    ])
      expect(text).toContain(shown);
    expect(headers.get("content-security-policy")).toContain("frame-ancestors 'none'");
    expect(answerIn(await browser.submit({ decision: "deny" }))).toMatchObject({
      error: "access_denied",
      state: "xyz",
      iss: GATEWAY,
    });
    expect(await rows("SELECT * FROM consents")).toEqual([]);
  });

  test("is remembered for that person, app, scopes, resource and host, and asked for again by prompt=consent", async () => {
    const site = await signedInSite();
    const { gateway, browser } = site;
    const second = "https://other.example/callback";
    const app = await outsideApp(gateway, { redirect_uris: [CALLBACK, second] });
    const isAsked = async (url, tab = browser) => (await tab.open(url)).title === ASKED;
    await app.authorize(browser);

    expect(await isAsked(app.url())).toBe(false);
    for (const more of [
      { scope: "read write" },
      { resource: FILES },
      { resource: [NOTES, FILES] },
      { redirect_uri: second },
      { prompt: "consent" },
    ])
      expect([more, await isAsked(app.url(more))]).toEqual([more, true]);
    expect((await app.authorize(browser, { scope: "write", prompt: "none" })).error).toBe("consent_required");
    await app.authorize(browser, { scope: "write" });
    expect(await isAsked(app.url({ scope: "write read" }))).toBe(false);
    expect(await isAsked((await outsideApp(gateway)).url())).toBe(true);
    expect(await isAsked(app.url({ prompt: "consent", provider: "badge" }), site.newBrowser())).toBe(true);

    Object.assign(site.visitor, { uid: "2", info: { email: "bo@example.com", email_verified: true } });
    expect(await isAsked(app.url(), await site.signedIn())).toBe(true);
    const { items } = (await gateway.admin("GET", "/audit?action=person.consented")).body;
    expect(items.map(({ details }) => details.scopes)).toEqual([["write"], ["read"]]);
  });

  test("is forgotten when the person's tokens are ended, since an intruder may have given it", async () => {
    const { gateway, browser, person, signedIn } = await signedInSite();
    const [app, other] = [await outsideApp(gateway), await outsideApp(gateway)];
    const allowed = async () => (await rows("SELECT * FROM consents")).map(({ client_id }) => client_id);
    await app.authorize(browser);
    await other.authorize(browser);
    await gateway.revoke({ sub: "someone else" });
    await browser.open("/auth/account");
    await browser.submit({}, other.client_id);
    expect(await allowed()).toEqual([app.client_id]);

    for (const end of [
      () => gateway.admin("PATCH", `/people/${person.id}`, { password: "a new password" }),
      () => gateway.revoke({ sub: person.id }),
    ]) {
      await end();
      const tab = await signedIn();
      expect((await tab.open(app.url())).title).toBe(ASKED);
      await tab.submit({ decision: "allow" });
    }
  });

  test("cannot be given from another site, by a link, or for anything but what was shown", async () => {
    const site = await signedInSite();
    const { gateway, browser } = site;
    const app = await outsideApp(gateway);
    expect((await browser.open(app.url({ decision: "allow" }))).title).toBe(ASKED);
    const { action, fields } = browser.form();
    const send = (changes, origin = GATEWAY) =>
      browser.open(action, { form: { ...fields, decision: "allow", ...changes }, headers: { origin } });

    expect((await send({}, "https://agent.example")).status).toBe(403);
    expect((await send({ csrf: "guessed" })).status).toBe(403);
    expect((await send({ request: fields.request.replace("scope=read", "scope=write") })).title).toBe(ASKED);
    Object.assign(site.visitor, { uid: "2", info: { email: "bo@example.com", email_verified: true } });
    await browser.open("/auth/badge?fresh=1");
    expect((await send({})).text).toContain("bo@example.com");
    expect(await rows("SELECT * FROM consents")).toEqual([]);
  });

  test("is asked for an operator's app only where that has consent, also after a sign-in that a hint called for", async () => {
    const site = await signedInSite();
    const { gateway, browser } = site;
    const trusted = await operatorsApp(gateway);
    expect(answerIn(await browser.open(trusted.url({ prompt: "consent" })))).toHaveProperty("code");
    const { id_token } = await trusted.tokens(browser, { scope: "openid" });

    const partner = await operatorsApp(gateway, { consent: true });
    const phone = site.newBrowser();
    const page = await phone.open(
      partner.url({ scope: "email read", id_token_hint: id_token, provider: "badge" }),
    );
    expect([page.title, page.text]).toEqual([ASKED, expect.stringContaining("See your e-mail address")]);
    const { code } = answerIn(await phone.submit({ decision: "allow" }));
    expect(await gateway.verdict((await partner.redeem(code)).body.access_token)).toBe("ok");
  });

  test.each([CALLBACK, "vscode://some.extension/back"])(
    "a fault or a logout sends a browser to %s only if its own person has allowed that",
    async (redirect_uri) => {
      const site = await signedInSite();
      const { gateway, browser } = site;
      const second = "https://other.example/callback";
      const app = await outsideApp(gateway, { redirect_uris: [redirect_uri, second] }, { redirect_uri });
      const expectPages = async (tab, parameters = {}) => {
        for (const faulty of [
          { response_type: "token" },
          { prompt: "none", scope: "write" },
          { prompt: "none", hinted_sub: "a guess" },
          { scope: "other" },
          { code_challenge: undefined },
        ])
          expect(await tab.open(app.url({ ...faulty, ...parameters }))).toMatchObject({
            status: 400,
            location: null,
            title: REFUSED,
          });
      };
      await expectPages(browser);
      await app.authorize(browser);
      expect((await app.authorize(browser, { scope: "other" })).error).toBe("invalid_scope");

      await expectPages(browser, { redirect_uri: second });
      await expectPages(site.newBrowser());
      Object.assign(site.visitor, { uid: "2", info: { email: "bo@example.com", email_verified: true } });
      await expectPages(await site.signedIn());
      const logout = new URLSearchParams({
        client_id: app.client_id,
        post_logout_redirect_uri: redirect_uri,
      });
      expect((await gateway.request(`/auth/logout?${logout}`)).headers.get("location")).toBeNull();
    },
  );
});

describe("registration", () => {
  test("grants only what a stranger may have, whatever is asked for", async () => {
    const { gateway, browser } = await signedInSite();
    const { status, body } = await register(gateway, {
      token_endpoint_auth_method: null,
      grant_types: [
        "authorization_code",
        "client_credentials",
        "urn:ietf:params:oauth:grant-type:token-exchange",
      ],
      scope: "read gatehouse:admin",
      ...{
        client_id: "mine",
        consent: false,
        require_pkce: false,
        backchannel_logout_uri: "https://agent.example/out",
      },
    });
    expect([status, body]).toMatchObject([
      201,
      {
        token_endpoint_auth_method: "client_secret_basic",
        grant_types: ["authorization_code"],
        scope: "read",
        client_secret_expires_at: 0,
      },
    ]);
    const app = await speakAs(gateway, body);
    expect((await gateway.admin("GET", app.path)).body).toMatchObject({
      outside: true,
      consent: true,
      require_pkce: true,
      backchannel_logout_uri: null,
    });
    expect(await outcome(app.post("/token", { grant_type: "client_credentials" }))).toBe(
      "400 unauthorized_client",
    );
    const tokens = await app.tokens(browser, { scope: undefined });
    expect([tokens.scope, tokens.refresh_token]).toEqual(["read", undefined]);
    expect(await outcome(app.post("/introspect", { token: tokens.access_token }))).toBe(
      "400 unauthorized_client",
    );
  });

  test("names what is wrong, and stores nothing", async () => {
    const { gateway } = await createOpenSite();
    const before = await dumpDatabase();
    const badUris = [
      "javascript:alert(1)",
      "data:text/html,x",
      "http://agent.example/",
      "myapp://back",
      "ms-msdt:/id",
      "https://agent.example/#x",
      "https://\u0430gent.example/",
    ];
    for (const [metadata, expected] of [
      ...badUris.map((uri) => [{ redirect_uris: [uri] }, "400 invalid_redirect_uri"]),
      [{ redirect_uris: undefined }, "400 invalid_redirect_uri"],
      [{ redirect_uris: Array(11).fill(CALLBACK) }, "400 invalid_redirect_uri"],
      [{ client_name: 7 }, "400 invalid_client_metadata"],
      [{ grant_types: ["client_credentials"] }, "400 invalid_client_metadata"],
      [{ response_types: ["token"] }, "400 invalid_client_metadata"],
      [{ token_endpoint_auth_method: "tls_client_auth" }, "400 invalid_client_metadata"],
      [{ token_endpoint_auth_method: "private_key_jwt" }, "400 invalid_client_metadata"],
      [
        { token_endpoint_auth_method: "private_key_jwt", jwks_uri: "https://10.0.0.1/keys" },
        "400 invalid_client_metadata",
      ],
      [{ id_token_signed_response_alg: "EdDSA" }, "400 invalid_client_metadata"],
      [{ client_name: "x".repeat(9000) }, "413 invalid_request"],
    ])
      expect([metadata, await outcome(register(gateway, metadata))]).toEqual([metadata, expected]);
    expect(await dumpDatabase()).toEqual(before);
    for (const uri of [
      "com.example.app:/back",
      "cursor://anysphere.cursor-mcp/oauth/callback",
      "http://localhost:1234/cb",
    ])
      expect((await register(gateway, { redirect_uris: [uri] })).status).toBe(201);
  });

  test("an app that nobody allows is swept after a day, or once 10,000 newer ones have come", async () => {
    const { world, gateway, browser } = await signedInSite();
    const [used, blocked] = [await outsideApp(gateway), await outsideApp(gateway), await outsideApp(gateway)];
    const wiki = await operatorsApp(gateway);
    await used.authorize(browser);
    await gateway.admin("PUT", `${blocked.path}/block`);
    const ids = async () =>
      (await rows("SELECT client_id FROM apps ORDER BY number")).map(({ client_id }) => client_id);
    const kept = [used, blocked, wiki].map(({ client_id }) => client_id);
    world.clock.advance(DAY - 1000);
    await gateway.cron();
    expect(await ids()).toHaveLength(4);
    world.clock.advance(1000);
    await gateway.cron();
    expect(await ids()).toEqual(kept);

    await outsideApp(gateway);
    await rows("UPDATE apps SET number = number + 10000 WHERE client_id = ?", wiki.client_id);
    const newest = await outsideApp(gateway);
    expect(await ids()).toEqual([...kept, newest.client_id]);
  });

  test("clients.hosts limits where answers may go, and whose documents are read", async () => {
    const { world, gateway, browser } = await signedInSite({
      clients: { ...CLIENTS, hosts: ["*.agent.example"] },
    });
    const to = async (uri) => (await register(gateway, { redirect_uris: [uri] })).status;
    expect([await to("https://eu.agent.example/cb"), await to("http://127.0.0.1/cb")]).toEqual([201, 201]);
    expect([
      await to("https://notagent.example/cb"),
      await to("https://eu.agent.example.evil.example/"),
    ]).toEqual([400, 400]);
    for (const [url, title] of [
      ["https://eu.agent.example/c", ASKED],
      ["https://notagent.example/c", REFUSED],
    ]) {
      const document = publishDocument(world, {}, url);
      expect((await browser.open((await speakAs(gateway, { client_id: url })).url())).title).toBe(title);
      expect(document.fetches).toBe(title === ASKED ? 1 : 0);
    }
  });

  test("clients.hosts limits whose keys are fetched, for an app that came earlier too", async () => {
    const { world, gateway } = await createOpenSite();
    const keys = publishDocument(world, {}, "https://keys.example/jwks");
    const metadata = {
      redirect_uris: ["http://127.0.0.1/cb"],
      token_endpoint_auth_method: "private_key_jwt",
      jwks_uri: keys.url,
    };
    const earlier = await outsideApp(gateway, metadata);
    const stricter = world.isolate({
      providers: { password: { type: "password" } },
      routes: [{ path: "/notes/*", resource: true }],
      clients: { ...CLIENTS, hosts: ["agent.example"] },
    });
    expect(await outcome(register(stricter, metadata))).toBe("400 invalid_client_metadata");
    expect((await register(stricter, { ...metadata, jwks_uri: "https://agent.example/k" })).status).toBe(201);

    const assertion = {
      client_assertion_type: "urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
      client_assertion: await new SignJWT({ sub: earlier.client_id })
        .setProtectedHeader({ alg: "ES256" })
        .sign((await generateKeyPair("ES256")).privateKey),
    };
    const answer = await outcome((await speakAs(stricter, earlier)).refresh("any", assertion));
    expect([answer, keys.fetches]).toEqual(["401 invalid_client", 0]);
  });
});

describe("a metadata document", () => {
  test("is fetched once the person has signed in, and kept as its headers say", async () => {
    const site = await createOpenSite();
    const { world, gateway } = site;
    const document = publishDocument(world);
    document.answer = () =>
      Response.json(document.document, { headers: { "cache-control": "public, max-age=600" } });
    const app = await speakAs(gateway, { client_id: document.url });
    const browser = site.newBrowser();
    await browser.open(app.url());
    expect(await outcome(app.refresh("anything"))).toBe("401 invalid_client");
    expect([document.fetches, await rows("SELECT * FROM apps")]).toEqual([0, []]);

    const tokens = await app.tokens(browser, { provider: "badge" });
    expect([tokens.claims.client_id, await gateway.verdict(tokens.access_token, "/notes/1")]).toEqual([
      document.url,
      "ok",
    ]);
    document.document.redirect_uris = ["https://moved.example/callback"];
    world.clock.advance(9 * MINUTE);
    expect(await app.authorize(browser)).toHaveProperty("code");
    expect(document.fetches).toBe(1);
    world.clock.advance(MINUTE);
    expect((await browser.open(app.url())).title).toBe(REFUSED);
    expect((await browser.open(app.url({ redirect_uri: "https://moved.example/callback" }))).title).toBe(
      ASKED,
    );
    expect(await outcome(app.refresh(tokens.refresh_token))).toBe("ok");
  });

  test("that is faulty is refused with the reason, and is not stored", async () => {
    const { world, gateway, browser } = await signedInSite();
    const document = publishDocument(world);
    const app = await speakAs(gateway, { client_id: document.url });
    const changed = (fields) => () => Response.json({ ...document.document, ...fields });
    for (const [answer, reason] of [
      [changed({ client_id: "https://agent.example/other.json" }), "another client_id"],
      [changed({ client_name: undefined }), "no client_name"],
      [changed({ redirect_uris: ["javascript:alert(1)"] }), "redirect_uris[0]"],
      [changed({ token_endpoint_auth_method: "client_secret_post" }), "shared secret"],
      [changed({ padding: "x".repeat(9000) }), "larger than 8 KiB"],
      [() => Response.redirect("https://agent.example/elsewhere.json"), "no redirect is followed"],
      [() => new Response("private words", { status: 500 }), "answered 500"],
      [() => new Response("private words"), "not a JSON object"],
      [() => Promise.reject(new Error("private words")), "cannot be reached"],
    ]) {
      Object.assign(document, { answer, fetches: 0 });
      const { status, text, location } = await browser.open(app.url());
      expect([status, location, document.fetches, text]).toEqual([
        400,
        null,
        1,
        expect.stringContaining(reason),
      ]);
      expect(text).not.toContain("private words");
    }
    expect(await rows("SELECT * FROM apps")).toEqual([]);

    await browser.open(app.url());
    document.fetches = 0;
    expect([(await browser.open(app.url())).status, document.fetches]).toEqual([429, 0]);
  });

  test("is never fetched from anything but a public https name that the gateway does not guard", async () => {
    const { world, gateway, browser } = await signedInSite({
      routes: [
        { path: "/notes/*", resource: true },
        { path: "/*", host: "*.tenants.test", origin: "https://second-origin.test" },
      ],
    });
    const hosts = [
      "localhost",
      "127.0.0.1",
      "[::1]",
      "10.0.0.1",
      "192.0.2.1",
      "2130706433",
      "0x7f.1",
      "intranet",
      "db.internal",
      "printer.local",
      "a.localhost",
      "agent.example.",
      "u:p@agent.example",
      "api.test",
      "one.tenants.test",
      "second-origin.test:8443",
      new URL(ORIGIN).host,
    ];
    const urls = [
      "http://agent.example/c",
      "https://agent.example/",
      "https://agent.example",
      "https://agent.example/a/../c",
      "https://agent.example/c#x",
      `https://agent.example/${"c".repeat(300)}`,
    ];
    for (const client_id of [...hosts.map((host) => `https://${host}/c`), ...urls]) {
      const { title } = await browser.open((await speakAs(gateway, { client_id })).url());
      expect([client_id, title]).toEqual([client_id, REFUSED]);
    }
    expect(world.sent).toEqual([]);
  });
});

describe("fetching", () => {
  test("a gateway on the loopback address may fetch from there too, and from no other private place", () => {
    const config = loadConfig({ issuer: "http://localhost:8787", origin: ORIGIN }).value;
    const allowed = (url) => mayFetch(config, url);
    const urls = [
      "http://127.0.0.1:3000/c",
      "https://agent.example/c",
      "http://agent.example/c",
      "https://10.0.0.1/c",
    ];
    expect(urls.map(allowed)).toEqual([true, true, false, false]);
  });

  test("gives up after five seconds", async () => {
    const { world } = await createOpenSite();
    const document = publishDocument(world);
    document.answer = () => new Promise(() => {});
    vi.useFakeTimers();
    onTestFinished(() => vi.useRealTimers());
    const fetching = fetchDocument(document.url, 1024).catch(({ message }) => message);
    await vi.advanceTimersByTimeAsync(5000);
    expect(await fetching).toBe("did not answer within 5 s");
  });
});

test("a person sees the apps that can act for them, and ends one alone", async () => {
  const { gateway, browser, person } = await signedInSite();
  const [app, wiki] = [await outsideApp(gateway), await operatorsApp(gateway)];
  await operatorsApp(gateway, { name: "Unused" });
  const [outside, inside] = [await app.tokens(browser), await wiki.tokens(browser)];
  const listed = async () =>
    (await browser.open("/auth/account")).text.match(/\b(Agent|Wiki|Unused)(?=<\/bdi>)/g) ?? [];
  expect((await listed()).toSorted()).toEqual(["Agent", "Wiki"]);

  await browser.submit({}, app.client_id);
  expect(await gateway.verdict(outside.access_token, "/notes/1")).toBe("token_revoked");
  expect([await gateway.verdict(inside.access_token), await listed()]).toEqual(["ok", ["Wiki"]]);
  expect((await browser.open(app.url())).title).toBe(ASKED);
  await gateway.revoke({ client_id: wiki.client_id });
  expect(await listed()).toEqual([]);

  await app.authorize(browser);
  await gateway.admin("DELETE", `/people/${person.id}`);
  expect(await rows("SELECT * FROM consents")).toEqual([]);
});

describe("an admin", () => {
  test("lists outside apps, and cannot change what they say of themselves", async () => {
    const { world, gateway, browser } = await signedInSite();
    const [wiki, registered] = [await operatorsApp(gateway), await outsideApp(gateway)];
    const described = await speakAs(gateway, { client_id: publishDocument(world).url });
    await described.authorize(browser);
    const listed = async (query) => (await gateway.admin("GET", `/apps?${query}`)).body.items;

    expect(await listed("outside=true")).toMatchObject([
      { client_id: described.client_id, source: "metadata_document", unused_until: null },
      { client_id: registered.client_id, source: "registration", unused_until: expect.any(String) },
    ]);
    expect(await listed("outside=false")).toMatchObject([{ client_id: wiki.client_id }]);
    expect((await gateway.admin("PATCH", registered.path, { consent: false })).status).toBe(409);
    expect((await gateway.admin("POST", `${registered.path}/secret`, {})).status).toBe(409);
    expect((await gateway.admin("PUT", `${wiki.path}/block`)).status).toBe(409);
  });

  test.each(["registration", "metadata_document"])(
    "blocks one that came by %s, and lets it back in",
    async (source) => {
      const { world, gateway, isolate, browser } = await signedInSite();
      const app =
        source === "registration"
          ? await outsideApp(gateway)
          : await speakAs(gateway, { client_id: publishDocument(world).url });
      const tokens = await app.tokens(browser);
      const { code } = await app.authorize(browser);

      expect((await isolate().admin("PUT", `${app.path}/block?reason=spam`)).body).toMatchObject({
        blocked: true,
        enforced_by: expect.any(String),
      });
      expect(await outcome(app.redeem(code))).toBe("401 invalid_client");
      world.clock.advance(5000);
      expect(await gateway.verdict(tokens.access_token, "/notes/1")).toBe("token_revoked");
      world.clock.advance(2 * HOUR);
      expect((await browser.open(app.url())).text).toContain("an admin has blocked it");
      expect((await gateway.admin("GET", "/apps?blocked=true")).body.items).toMatchObject([
        { client_id: app.client_id },
      ]);

      await gateway.admin("DELETE", `${app.path}/block`);
      expect(await outcome(app.refresh(tokens.refresh_token))).toBe("400 invalid_grant");
      expect((await browser.open(app.url())).title).toBe(ASKED);
      expect(await gateway.verdict((await app.tokens(browser)).access_token, "/notes/1")).toBe("ok");
    },
  );

  test("blocks a URL before its app has come", async () => {
    const { world, gateway, browser } = await signedInSite();
    const document = publishDocument(world);
    const app = await speakAs(gateway, { client_id: document.url });
    expect((await gateway.admin("PUT", `${app.path}/block`)).status).toBe(200);
    expect([(await browser.open(app.url())).title, document.fetches]).toEqual([REFUSED, 0]);
  });
});
