import { join } from "node:path";
import express from "express";
import expressOidc from "express-openid-connect";
import session from "express-session";
import { exportJWK, generateKeyPair } from "jose";
import * as client from "openid-client";
import { Passport } from "passport";
import OpenIdStrategy from "passport-openidconnect";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { axeViolations, launchBrowser } from "../support/browser.ts";
import { startGateway } from "../support/gateway.ts";
import { echoOrigin, listen } from "../support/servers.ts";
import { addPerson, EMAIL, openTab } from "./support.ts";

const DEVICE_CODE = "urn:ietf:params:oauth:grant-type:device_code";
const insecure = { execute: [client.allowInsecureRequests, client.enableNonRepudiationChecks] };
let origin, gateway, browser, person;

beforeAll(async () => {
  [origin, browser] = await Promise.all([echoOrigin(), launchBrowser()]);
  gateway = await startGateway({
    config: {
      origin: origin.url,
      providers: { password: { type: "password" } },
      routes: [{ path: "/mcp", resource: { name: "Team notes" } }],
      clients: {
        registration: true,
        scopes: { read: "Read your notes", write: "Add to your notes, and change them" },
      },
    },
  });
  person = await addPerson(gateway);
});

afterAll(() => Promise.all([gateway, origin, browser].map((running) => running?.close())));

/** A web app on a port of its own, registered with the gateway. */
async function webApp(settings = {}) {
  const app = express();
  const { url, close } = await listen(app);
  onTestFinished(close);
  const registered = await gateway.admin("POST", "/apps", {
    name: "Wiki",
    redirect_uris: [`${url}/callback`],
    ...settings,
  });
  return { app, url, ...registered };
}

async function signedInAt(url) {
  const tab = await openTab(browser);
  await tab.page.goto(url);
  await tab.signIn();
  return tab;
}

test("express-openid-connect signs a person in and out", async () => {
  const { app, url, client_id, client_secret } = await webApp({ id_token_signed_response_alg: "RS256" });
  app.use(
    expressOidc.auth({
      ...{ issuerBaseURL: gateway.url, baseURL: url, clientID: client_id, clientSecret: client_secret },
      ...{
        secret: "a secret for the app's own cookie",
        authorizationParams: { response_type: "code" },
        idpLogout: true,
      },
    }),
  );
  app.get("/", async ({ oidc }, response) =>
    response.send(`<h1>${oidc.user.name}, ${(await oidc.fetchUserInfo()).email}</h1>`),
  );
  const tab = await signedInAt(url);
  await tab.sees(`Grace Hopper, ${EMAIL}`);
  await tab.page.goto(`${url}/logout`);
  await tab.page.getByLabel("Password", { exact: true }).waitFor();
  await tab.done();
});

test("passport-openidconnect, which has no PKCE, signs a person in", async () => {
  const { app, url, client_id, client_secret } = await webApp();
  const own = `${gateway.url}/auth`;
  const options = {
    ...{
      issuer: gateway.url,
      authorizationURL: `${own}/authorize`,
      tokenURL: `${own}/token`,
      userInfoURL: `${own}/userinfo`,
    },
    ...{
      clientID: client_id,
      clientSecret: client_secret,
      callbackURL: `${url}/callback`,
      scope: "profile",
      skipUserProfile: false,
    },
  };
  const passport = new Passport().use(
    new OpenIdStrategy(options, (_issuer, profile, done) => done(null, profile)),
  );
  app.use(session({ secret: "the app's own", resave: false, saveUninitialized: false }));
  app.get(
    ["/", "/callback"],
    passport.authenticate("openidconnect", { session: false }),
    ({ user }, response) => response.send(`<h1>${user.displayName}, ${user.id}</h1>`),
  );
  const tab = await signedInAt(url);
  await tab.sees(`Grace Hopper, ${person.id}`);
  await tab.done();
});

test.each([true, false])(
  "openid-client uses private_key_jwt and form_post, where scripts run: %s",
  async (javaScriptEnabled) => {
    const { privateKey, publicKey } = await generateKeyPair("ES256");
    const { app, url, client_id } = await webApp({ jwks: { keys: [await exportJWK(publicKey)] } });
    const config = await client.discovery(
      new URL(gateway.url),
      client_id,
      undefined,
      client.PrivateKeyJwt(privateKey),
      insecure,
    );
    const posted = Promise.withResolvers();
    app.post("/callback", express.text({ type: "*/*" }), ({ body }, response) => {
      posted.resolve(new Request(`${url}/callback`, { method: "POST", body: new URLSearchParams(body) }));
      response.send("<h1>Back</h1>");
    });
    const parameters = {
      redirect_uri: `${url}/callback`,
      scope: "openid email address",
      response_mode: "form_post",
      state: "s",
      nonce: "n",
    };
    const tab = await openTab(browser, { javaScriptEnabled });
    await tab.page.goto(client.buildAuthorizationUrl(config, parameters).href);
    await tab.signIn();
    if (!javaScriptEnabled) await tab.press("Continue");

    const tokens = await client.authorizationCodeGrant(config, await posted.promise, {
      expectedState: "s",
      expectedNonce: "n",
    });
    const { access_token } = await client.refreshTokenGrant(config, tokens.refresh_token);
    expect(await client.fetchUserInfo(config, access_token, person.id)).toMatchObject({ email: EMAIL });
    await client.tokenRevocation(config, access_token);
    expect(await client.tokenIntrospection(config, access_token)).toEqual({ active: false });
    await tab.done();
  },
);

async function beginDeviceFlow() {
  const { client_id } = await gateway.admin("POST", "/apps", {
    name: "Living room TV",
    public: true,
    grant_types: [DEVICE_CODE],
  });
  const config = await client.discovery(new URL(gateway.url), client_id, undefined, client.None(), insecure);
  return { config, device: await client.initiateDeviceAuthorization(config, { scope: "openid profile" }) };
}

test("openid-client signs a device in", async () => {
  const { config, device } = await beginDeviceFlow();
  const tab = await signedInAt(device.verification_uri);
  await tab.page.getByLabel("Code").fill(device.user_code.toLowerCase());
  await tab.press("Continue");
  await tab.press("Allow");
  await tab.sees("Your device is connected");
  // The person has answered already, so the library need not wait its five seconds.
  const tokens = await client.pollDeviceAuthorizationGrant(config, { ...device, interval: 0.01 });
  expect(tokens.claims()).toMatchObject({ sub: person.id, name: "Grace Hopper" });
  await tab.done();
});

test("the consent and device pages fit a phone and a laptop, and are accessible in both themes", async () => {
  const asking = async (client_name, redirect_uri) => {
    const metadata = { client_name, redirect_uris: [redirect_uri] };
    const config = await client.dynamicClientRegistration(
      new URL(gateway.url),
      metadata,
      undefined,
      insecure,
    );
    return client.buildAuthorizationUrl(config, {
      redirect_uri,
      scope: "read write",
      code_challenge: "c".repeat(43),
      code_challenge_method: "S256",
    }).href;
  };
  const { device } = await beginDeviceFlow();
  const pages = [
    ["consent", "Allow this app?", await asking("Research assistant", "https://assistant.example/callback")],
    [
      "consent-long",
      "Allow this app?",
      await asking("W".repeat(200), "com.example.an-app-with-a-rather-long-name:/callback"),
    ],
    ["device-code", "Connect a device", `${device.verification_uri}?user_code=ABC`],
    ["device", "Allow this device?", device.verification_uri_complete],
  ];
  const tab = await signedInAt(`${gateway.url}/auth/account`);
  await tab.sees("Your account");
  for (const [name, heading, url] of pages) {
    await tab.page.goto(url);
    await tab.sees(heading);
    for (const [width, colorScheme] of [
      [360, "light"],
      [360, "dark"],
      [1280, "light"],
      [1280, "dark"],
    ]) {
      await tab.page.setViewportSize({ width, height: 800 });
      await tab.page.emulateMedia({ colorScheme });
      expect([name, await tab.page.evaluate("document.documentElement.scrollWidth")]).toEqual([name, width]);
      if (width === 360) expect(await axeViolations(tab.page)).toEqual([]);
      const { SCREENSHOTS } = process.env;
      if (SCREENSHOTS)
        await tab.page.screenshot({
          path: join(SCREENSHOTS, `${name}-${width}-${colorScheme}.png`),
          fullPage: true,
        });
    }
  }
  await tab.done();
});
