import {
  createLocalJWKSet,
  decodeJwt,
  decodeProtectedHeader,
  exportJWK,
  generateKeyPair,
  jwtVerify,
  SignJWT,
} from "jose";
import { describe, expect, test } from "vitest";
import {
  answerIn,
  CALLBACK,
  createOpenSite,
  FILES,
  NOTES,
  operatorsApp,
  outsideApp,
  publishDocument,
  speakAs,
} from "../apps/support.ts";
import { credentials, granted, outcome, post } from "../support/oauth.ts";
import { rows, stolenText } from "../support/storage.ts";
import { GATEWAY } from "../support/world.ts";

const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
const DEVICE_CODE = "urn:ietf:params:oauth:grant-type:device_code";
const NO_PKCE = { code_challenge: undefined, code_challenge_method: undefined };

async function signedInSite(config = {}) {
  const site = await createOpenSite(config);
  return { ...site, browser: await site.signedIn() };
}

describe("redirect URIs", () => {
  test("a loopback one takes any port and no other difference, and an app's own scheme works", async () => {
    const { gateway, browser } = await signedInSite();
    const redirect_uris = [
      "http://127.0.0.1/back",
      "http://[::1]:80/back",
      "http://localhost:3000/back",
      "com.example.app:/back",
      CALLBACK,
    ];
    const app = await operatorsApp(gateway, { public: true, redirect_uris });
    for (const redirect_uri of [
      "http://127.0.0.1:51004/back",
      "http://[::1]:9/back",
      "http://localhost:1/back",
      "com.example.app:/back",
    ]) {
      const page = await browser.open(app.url({ redirect_uri }));
      expect(page.location.split("?")[0]).toBe(redirect_uri);
      expect(await outcome(app.redeem(answerIn(page).code, { redirect_uri }))).toBe("ok");
    }
    for (const redirect_uri of [
      ...[
        "http://127.0.0.1:51004/other",
        "http://127.0.0.2:1/back",
        "http://127.0.0.1:1@evil.example/back",
        "http://127.0.0.1:1/back?x",
      ],
      ...["http://127.0.0.1:99999/back", "https://agent.example:8443/callback", "com.example.app://back"],
    ])
      expect([redirect_uri, (await browser.open(app.url({ redirect_uri }))).status]).toEqual([
        redirect_uri,
        400,
      ]);

    const { code } = await app.authorize(browser, { redirect_uri: "http://127.0.0.1:1/back" });
    expect(await outcome(app.redeem(code, { redirect_uri: "http://127.0.0.1:2/back" }))).toBe(
      "400 invalid_grant",
    );
  });

  test("none can have a scheme that the browser or the system acts on", async () => {
    const { gateway } = await createOpenSite();
    const statusOf = async (uri) =>
      (await gateway.admin("POST", "/apps", { name: "x", redirect_uris: [uri] })).status;
    for (const uri of [
      ...[
        "javascript://x/%0aalert(1)",
        "JavaScript:/x",
        " javascript:/x",
        "java\tscript:/x",
        "data:/x",
        "vbscript:/x",
        "file:///etc/passwd",
      ],
      ...[
        "blob:/x",
        "intent://x",
        "ms-msdt:/x",
        "view-source:/x",
        "ftp://x/",
        "com.example.app:/x#y",
        "com.example.app:x",
      ],
    ])
      expect([uri, await statusOf(uri)]).toEqual([uri, 400]);
    expect(await statusOf("myapp://back")).toBe(201);
  });
});

describe("PKCE", () => {
  test("is optional for a new confidential app, with no way from one kind of flow to the other", async () => {
    const { gateway, browser } = await signedInSite();
    const app = await operatorsApp(gateway, {}, {});
    const [without, begun] = [
      (await app.authorize(browser, NO_PKCE)).code,
      (await app.authorize(browser)).code,
    ];
    expect(await outcome(app.redeem(begun, { code_verifier: undefined }))).toBe("400 invalid_grant");
    expect(await outcome(app.redeem(without))).toBe("400 invalid_grant");
    expect(await outcome(app.redeem(without, { code_verifier: undefined, redirect_uri: undefined }))).toBe(
      "400 invalid_grant",
    );
    expect(await outcome(app.redeem(without, { code_verifier: undefined }))).toBe("ok");
    for (const half of [
      { code_challenge_method: "plain" },
      { code_challenge_method: undefined },
      { code_challenge: undefined },
    ])
      expect((await app.authorize(browser, half)).error).toBe("invalid_request");
  });

  test("is required of a public app, of one that asks for that, and of one from before the setting", async () => {
    const { gateway, browser } = await signedInSite();
    const client_id = `app_${"1".repeat(24)}`;
    await rows(
      `INSERT INTO apps (client_id, name, redirect_uris, scopes, grant_types, secret_hash, created_at)
       VALUES (?, 'Old', json_array(?), '["read"]', '["authorization_code"]', 'x', 0)`,
      ...[client_id, CALLBACK],
    );
    const apps = [
      await operatorsApp(gateway, { public: true }),
      await operatorsApp(gateway, { require_pkce: true }),
      await speakAs(gateway, { client_id }),
    ];
    for (const app of apps)
      expect((await app.authorize(browser, NO_PKCE)).error_description).toContain("PKCE is required");
    expect((await gateway.admin("PATCH", apps[0].path, { require_pkce: false })).status).toBe(400);
  });
});

describe("RS256 ID tokens", () => {
  const keySet = async (gateway) => (await gateway.request("/.well-known/jwks.json")).body;
  const algorithms = async (gateway) =>
    (await gateway.request("/.well-known/openid-configuration")).body.id_token_signing_alg_values_supported;

  test.each(["ES256", "EdDSA", "RS256"])(
    "are for an app that asks, under %s, from a key that is published by then",
    async (algorithm) => {
      const { world, gateway, browser } = await signedInSite({ keys: { algorithm } });
      expect(await algorithms(gateway)).toEqual([...new Set([algorithm, "RS256"])]);
      const usual = await (await operatorsApp(gateway)).tokens(browser, { scope: "openid" });
      expect([decodeProtectedHeader(usual.id_token).alg, (await keySet(gateway)).keys.length]).toEqual([
        algorithm,
        2,
      ]);

      const app = await operatorsApp(gateway, { id_token_signed_response_alg: "RS256" });
      const published = await keySet(gateway);
      const { id_token, access_token } = await app.tokens(browser, { scope: "openid" });
      await jwtVerify(id_token, createLocalJWKSet(published), {
        algorithms: ["RS256"],
        currentDate: new Date(world.clock.now()),
      });
      expect([decodeProtectedHeader(access_token).alg, published.keys.length]).toEqual([
        algorithm,
        algorithm === "RS256" ? 2 : 4,
      ]);
      expect(await gateway.verdict(id_token)).toBe("token_malformed");
      await browser.open(`/auth/logout?id_token_hint=${id_token}`);
      expect(await gateway.verdict(access_token)).toBe("token_revoked");
    },
  );

  test("have keys that rotate with the others, and can be revoked alone", async () => {
    const { world, gateway, browser } = await signedInSite();
    const app = await operatorsApp(gateway, { id_token_signed_response_alg: "RS256" });
    const kids = async (use) =>
      Object.fromEntries(
        (await gateway.admin("GET", "/keys")).body.items.flatMap((key) =>
          key.use === use ? [[key.state, key.kid]] : [],
        ),
      );
    const signer = async () =>
      decodeProtectedHeader((await app.tokens(browser, { scope: "openid" })).id_token).kid;
    const first = await kids("id_tokens");
    expect(await signer()).toBe(first.active);

    world.clock.advance(7 * DAY);
    await gateway.cron();
    expect(await signer()).toBe(first.next);
    const main = await kids("tokens");
    await gateway.revoke({ kid: first.next });
    expect(await signer()).not.toBe(first.next);
    expect(JSON.stringify(await keySet(gateway))).not.toContain(first.next);
    expect(await kids("tokens")).toEqual(main);
  });
});

describe("private_key_jwt", () => {
  async function appKey(world, alg = "ES256") {
    const { privateKey, publicKey } = await generateKeyPair(alg, { extractable: true });
    const kid = crypto.randomUUID();
    return {
      privateKey,
      jwks: { keys: [{ ...(await exportJWK(publicKey)), kid }] },
      form: async (client_id, claims = {}) => ({
        client_assertion_type: "urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
        client_assertion: await new SignJWT({
          iss: client_id,
          sub: client_id,
          aud: GATEWAY,
          exp: world.clock.seconds() + 60,
          jti: crypto.randomUUID(),
          ...claims,
        })
          .setProtectedHeader({ alg, kid })
          .sign(privateKey),
      }),
    };
  }

  test("takes the app's own assertion, once, and nothing else", async () => {
    const { world, gateway, isolate } = await createOpenSite();
    const [key, other] = [await appKey(world, "RS256"), await appKey(world, "RS256")];
    const { client_id, client_secret } = await gateway.created("/apps", { name: "Job", jwks: key.jwks });
    const send = async (form, through = gateway) => outcome(credentials(through, undefined, await form));
    expect(client_secret).toBeUndefined();

    const used = await key.form(client_id);
    expect([await send(used), await send(used, isolate())]).toEqual(["ok", "401 invalid_client"]);
    expect(await send(key.form(client_id, { aud: [`${GATEWAY}/auth/token`] }))).toBe("ok");
    const now = world.clock.seconds();
    const [header, payload] = (await key.form(client_id)).client_assertion.split(".");
    const unsigned = `${btoa('{"alg":"none"}').replaceAll("=", "")}.${payload}.`;
    for (const form of [
      ...[
        { aud: "https://other.test" },
        { aud: [GATEWAY, "https://other.test"] },
        { aud: [] },
        { iss: "another" },
      ].map((claims) => key.form(client_id, claims)),
      ...[
        { exp: now - 31 },
        { exp: now + 7200 },
        { exp: undefined },
        { nbf: now + 60 },
        { jti: undefined },
      ].map((claims) => key.form(client_id, claims)),
      other.form(client_id),
      ...[unsigned, `${header}.${payload}.AAAA`, "junk"].map((client_assertion) => ({
        ...used,
        client_assertion,
      })),
      { ...used, client_id, client_assertion: "junk" },
      { client_id },
      { client_id, client_secret: "none" },
    ])
      expect(await send(form)).toBe("401 invalid_client");
    expect(await send({ ...(await key.form(client_id)), client_secret: "x" })).toBe("400 invalid_request");
  });

  test("follows a jwks_uri through a change of key, and takes its outage for one", async () => {
    const { world, gateway } = await createOpenSite();
    const [old, fresh] = [await appKey(world), await appKey(world)];
    const published = publishDocument(world, old.jwks, "https://job.example/keys");
    const { client_id } = await gateway.created("/apps", { name: "Job", jwks_uri: published.url });
    const send = async (key) => outcome(credentials(gateway, undefined, await key.form(client_id)));
    expect([await send(old), await send(old), await send(fresh), published.fetches]).toEqual([
      "ok",
      "ok",
      "401 invalid_client",
      1,
    ]);

    published.document = fresh.jwks;
    world.clock.advance(10_000);
    expect([await send(fresh), await send(old), published.fetches]).toEqual(["ok", "401 invalid_client", 2]);
    published.answer = () => new Response(null, { status: 502 });
    world.clock.advance(5 * MINUTE);
    expect([await send(fresh), await send(fresh), published.fetches]).toEqual([
      "503 temporarily_unavailable",
      "503 temporarily_unavailable",
      3,
    ]);
  });

  test("serves an app with a metadata document, whose keys change with it", async () => {
    const { world, gateway, browser } = await signedInSite();
    const [old, fresh] = [await appKey(world), await appKey(world)];
    const published = publishDocument(world, {
      token_endpoint_auth_method: "private_key_jwt",
      jwks: old.jwks,
    });
    const app = await speakAs(gateway, { client_id: published.url });
    const { code } = await app.authorize(browser);
    expect(await outcome(app.redeem(code))).toBe("401 invalid_client");
    const { refresh_token } = await granted(app.redeem(code, await old.form(app.client_id)));

    published.document.jwks = fresh.jwks;
    world.clock.advance(HOUR);
    expect(await outcome(app.refresh(refresh_token, await old.form(app.client_id)))).toBe(
      "401 invalid_client",
    );
    expect(await outcome(app.refresh(refresh_token, await fresh.form(app.client_id)))).toBe("ok");
  });

  test("an app's keys must be public, usable and enough", async () => {
    const { world, gateway } = await createOpenSite();
    const { jwks, privateKey } = await appKey(world);
    const { client_id } = await gateway.created("/apps", { name: "Job", jwks });
    for (const [method, path, body, named] of [
      ["POST", "/apps", { name: "x", jwks: { keys: [await exportJWK(privateKey)] } }, "private key"],
      [
        "POST",
        "/apps",
        { name: "x", jwks: { keys: [{ kty: "RSA", n: "AQAB", e: "AQAB" }] } },
        "no public signature key",
      ],
      ["POST", "/apps", { name: "x", jwks, public: true }, "public app"],
      ["PATCH", `/apps/${client_id}`, { jwks_uri: "https://job.example/keys" }, "cannot go with"],
      ["PATCH", `/apps/${client_id}`, { jwks: null }, "needs jwks or jwks_uri"],
    ])
      expect((await gateway.admin(method, path, body)).body.detail).toContain(named);
  });
});

describe("the device flow", () => {
  async function deviceSite() {
    const site = await signedInSite();
    const app = await operatorsApp(site.gateway, {
      name: "Living room",
      public: true,
      grant_types: [DEVICE_CODE, "refresh_token", "authorization_code"],
    });
    const begin = async (form = {}) => {
      const device = await granted(app.post("/device_authorization", { scope: "openid read", ...form }));
      return {
        ...device,
        poll: (as = app) => as.post("/token", { grant_type: DEVICE_CODE, device_code: device.device_code }),
      };
    };
    return { ...site, app, begin };
  }

  test("waits for a person to sign in, type the code and allow it, and then works once", async () => {
    const { world, gateway, browser, newBrowser, app, begin } = await deviceSite();
    const device = await begin();
    expect(device).toMatchObject({
      user_code: expect.stringMatching(/^[A-Z]{4}-[A-Z]{4}$/),
      expires_in: 600,
      interval: 5,
    });
    expect([await outcome(device.poll()), await outcome(device.poll())]).toEqual([
      "400 authorization_pending",
      "400 slow_down",
    ]);
    world.clock.advance(5000);
    expect(await outcome(device.poll())).toBe("400 authorization_pending");
    const stored = await stolenText();
    for (const secret of [device.device_code, device.user_code]) expect(stored).not.toContain(secret);

    const phone = newBrowser();
    await phone.open(device.verification_uri_complete);
    expect((await phone.click("Badge")).title).toBe("Allow this device?");
    await browser.open(device.verification_uri);
    const asked = await browser.submit({ user_code: ` ${device.user_code.toLowerCase().replace("-", " ")}` });
    expect(asked.text).toMatch(new RegExp(`Living room.*${device.user_code}`, "s"));
    expect((await browser.submit({ decision: "allow" })).title).toBe("Your device is connected");
    expect((await phone.submit({ decision: "deny" })).text).toContain("No device is waiting");

    expect(
      await outcome(app.redeem(device.device_code, { code_verifier: undefined, redirect_uri: undefined })),
    ).toBe("400 invalid_grant");
    expect(await outcome(device.poll(await operatorsApp(gateway, { grant_types: [DEVICE_CODE] })))).toBe(
      "400 invalid_grant",
    );
    const tokens = await granted(device.poll());
    expect([tokens.scope, decodeJwt(tokens.id_token).aud]).toEqual(["openid read", app.client_id]);
    await browser.open("/auth/logout");
    await browser.submit();
    expect([
      await gateway.verdict(tokens.access_token),
      await outcome(app.refresh(tokens.refresh_token)),
    ]).toEqual(["ok", "ok"]);
    expect(await outcome(device.poll())).toBe("400 invalid_grant");
  });

  test("ends with a denial, with time, or with the person's revocation", async () => {
    const { world, gateway, browser, people, begin } = await deviceSite();
    const [denied, late, revoked] = [await begin(), await begin(), await begin()];
    for (const [device, decision] of [
      [denied, "deny"],
      [revoked, "allow"],
    ]) {
      await browser.open(device.verification_uri_complete);
      await browser.submit({ decision });
    }
    await gateway.revoke({ sub: (await people())[0].id });
    expect([await outcome(denied.poll()), await outcome(revoked.poll())]).toEqual([
      "400 access_denied",
      "400 invalid_grant",
    ]);
    world.clock.advance(10 * MINUTE);
    expect(await outcome(late.poll())).toBe("400 expired_token");
    await gateway.cron();
    expect([await rows("SELECT * FROM device_requests"), await outcome(late.poll())]).toEqual([
      [],
      "400 expired_token",
    ]);
  });

  test("needs the grant type, an answer to the page that was shown, and fewer than ten wrong codes", async () => {
    const { world, gateway, browser, app, begin } = await deviceSite();
    for (const other of [
      await operatorsApp(gateway),
      await outsideApp(gateway, { grant_types: ["authorization_code", DEVICE_CODE] }),
    ])
      expect(await outcome(other.post("/device_authorization", {}))).toBe("400 unauthorized_client");
    expect(await outcome(app.post("/device_authorization", { scope: "write" }))).toBe("400 invalid_scope");

    const device = await begin();
    await browser.open(`${device.verification_uri_complete}&decision=allow`);
    expect((await browser.submit({ decision: "allow", shown: "" })).title).toBe("Allow this device?");
    expect((await browser.submit({ decision: "allow", csrf: "guessed" })).status).toBe(403);
    expect(await outcome(device.poll())).toBe("400 authorization_pending");
    for (const last of "BCDFGHJKLM")
      expect((await browser.open(`/auth/device?user_code=BBBBBBB${last}`)).status).toBe(400);
    expect((await browser.open(device.verification_uri_complete)).status).toBe(429);
    world.clock.advance(15 * MINUTE);
    expect((await browser.open((await begin()).verification_uri_complete)).title).toBe("Allow this device?");
  });

  test("gives way to a provider that is named device", async () => {
    const { gateway } = await createOpenSite({
      providers: { device: { type: "github", client_id: "a", client_secret: "ADMIN_TOKEN" } },
    });
    expect((await gateway.request("/auth/device")).headers.get("location")).toContain("github.com");
    expect(JSON.stringify((await gateway.request("/.well-known/openid-configuration")).body)).not.toContain(
      "device",
    );
  });
});

describe("what clients send by default", () => {
  test("form_post puts the answer, or the error, in a form to the app", async () => {
    const { gateway, browser } = await signedInSite();
    const app = await operatorsApp(
      gateway,
      { redirect_uris: [CALLBACK, "com.example.app:/back"] },
      { response_mode: "form_post" },
    );
    const state = '"><script>';
    expect((await browser.open(app.url({ state }))).text).not.toContain(state);
    const { action, fields } = browser.form();
    expect([action, fields.state, fields.iss, await outcome(app.redeem(fields.code))]).toEqual([
      CALLBACK,
      state,
      GATEWAY,
      "ok",
    ]);
    await browser.open(app.url({ scope: "other" }));
    expect(browser.form().fields.error).toBe("invalid_scope");
    expect((await app.authorize(browser, { redirect_uri: "com.example.app:/back" })).error).toBe(
      "invalid_request",
    );
  });

  test("address and phone are passed over, at a refresh too", async () => {
    const { gateway, browser } = await signedInSite();
    const app = await operatorsApp(gateway);
    const scope = "openid address phone";
    const tokens = await app.tokens(browser, { scope });
    expect([tokens.scope, (await app.refresh(tokens.refresh_token, { scope })).body.scope]).toEqual([
      "openid",
      "openid",
    ]);
  });

  test("resource may repeat, through a sign-in and a posted request, and be spelt with a slash or capitals", async () => {
    const { gateway, browser, newBrowser } = await signedInSite();
    const app = await operatorsApp(gateway);
    const both = await app.tokens(newBrowser(), { resource: [NOTES, FILES], provider: "badge" });
    expect(both.claims.aud).toEqual([NOTES, FILES]);
    expect(
      decodeJwt((await app.refresh(both.refresh_token, { resource: FILES })).body.access_token).aud,
    ).toBe(FILES);
    const form = new URL(app.url({ resource: [NOTES, FILES] }), GATEWAY).searchParams;
    const { code } = answerIn(await browser.open("/auth/authorize", { form }));
    expect(decodeJwt((await app.redeem(code)).body.access_token).aud).toEqual([NOTES, FILES]);
    for (const [resource, aud] of [
      [`${GATEWAY}/`, GATEWAY],
      ["HTTPS://API.TEST/notes/", NOTES],
    ]) {
      expect((await app.tokens(browser, { resource })).claims.aud).toBe(aud);
      const own = await app.post("/token", { grant_type: "client_credentials", resource });
      expect(decodeJwt(own.body.access_token).aud).toBe(aud);
    }
  });

  test("userinfo takes the token in a form, but not twice or in the query", async () => {
    const { gateway, browser } = await signedInSite();
    const { access_token, claims } = await (await operatorsApp(gateway)).tokens(browser, { scope: "openid" });
    expect((await post(gateway, "/userinfo", { access_token })).body.sub).toBe(claims.sub);
    expect((await gateway.request("/auth/userinfo", { method: "POST", token: access_token })).status).toBe(
      200,
    );
    expect(
      (await gateway.request("/auth/userinfo", { form: { access_token }, token: access_token })).status,
    ).toBe(400);
    expect((await post(gateway, "/userinfo", { access_token: "a\nb" })).status).toBe(400);
    expect((await gateway.request(`/auth/userinfo?access_token=${access_token}`)).status).toBe(401);
  });
});

test.each(["hint", "cookie", "revocation endpoint"])(
  "a sign-out by %s outlasts an admin's revocation that is lifted",
  async (way) => {
    const { gateway, browser } = await signedInSite();
    const app = await operatorsApp(gateway);
    const { access_token, refresh_token, id_token, claims } = await app.tokens(browser, { scope: "openid" });
    const { id } = await gateway.revoke({ sid: claims.sid, reason: "a mistake" });
    if (way === "hint") await gateway.request(`/auth/logout?id_token_hint=${id_token}`);
    else if (way === "cookie") expect((await browser.open("/auth/logout")).title).toBe("You are signed out");
    else await app.post("/revoke", { token: refresh_token });
    expect((await gateway.admin("DELETE", `/revocations/${id}`)).status).toBe(200);
    expect(await gateway.verdict(access_token)).toBe("token_revoked");
  },
);
