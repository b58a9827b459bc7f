import { expect, it } from "vitest";
import { DAY, MINUTE, SECOND } from "../../src/base/clock.ts";
import { before, createApp, createSite, REDIRECT_URI } from "../signin/support.ts";
import { rows, stolenText } from "../support/storage.ts";
import { caep, messagesOf, risc } from "./support.ts";

const ADDRESS = { format: "email", email: "Ada@example.com" };

/** Ada can sign in at an OpenID provider that sends events, and by a badge. Each sign-in gives an app's tokens. */
async function setUp(config = {}) {
  const corp = {
    type: "oidc",
    issuer: "https://idp.test",
    client_id: "gateway",
    allow: "anyone",
    events: true,
  };
  const site = await createSite({ providers: { corp }, ...config });
  const { world, gateway } = site;
  const idp = await world.issuer("https://idp.test", "RS256");
  const serveKeys = world.network[idp.url];
  let idToken: string;
  world.network[idp.url] = (request) => {
    const { url: issuer } = idp;
    if (request.url.endsWith("/token"))
      return Response.json({ access_token: "a", token_type: "Bearer", id_token: idToken });
    if (!request.url.endsWith("/openid-configuration")) return serveKeys(request);
    const endpoints = { authorization_endpoint: `${issuer}/authorize`, token_endpoint: `${issuer}/token` };
    return Response.json({ issuer, jwks_uri: `${issuer}/keys`, ...endpoints });
  };
  const app = await createApp(gateway, { redirect_uris: [REDIRECT_URI] });

  async function visitProvider(claims = {}) {
    const browser = site.newBrowser();
    const { nonce, state } = Object.fromEntries(
      new URL((await browser.open("/auth/corp")).location).searchParams,
    );
    const ada = { sub: "up-1", email: "ada@example.com", email_verified: true, name: "Ada" };
    idToken = await idp.sign({ ...ada, aud: "gateway", nonce, ...claims });
    await browser.open(`/auth/corp/callback?code=c&state=${state}`);
    return browser;
  }
  const signIn = async (claims?) => app.tokens(await visitProvider(claims));
  const verdicts = (...all) => Promise.all(all.map(({ access_token }) => gateway.verdict(access_token)));
  const from = messagesOf(idp, gateway, "corp");
  return { ...site, idp, app, from, visitProvider, signIn, verdicts, ada: from.subject("up-1") };
}

const [OK, REVOKED] = ["ok", "token_revoked"];

it("ends the session that began under the provider's sid, or all that began there, and no other", async () => {
  const { gateway, app, from, signIn, signedIn, verdicts, people } = await setUp();
  const [laptop, phone] = [await signIn({ sid: "laptop" }), await signIn({ sid: "phone" })];
  const badge = await app.tokens(await signedIn());
  const other = await signIn({ sub: "up-2", email: "grace@example.com", sid: "hers" });
  const ada = (await people()).find(({ email }) => email === "ada@example.com");
  const key = { access_token: await gateway.token({ sub: ada.id }) };

  expect(await from.status(from.logout({ aud: "gateway", sid: "laptop" }))).toBe(200);
  expect(await verdicts(laptop, phone)).toEqual([REVOKED, OK]);
  expect((await app.refresh(laptop.refresh_token)).status).toBe(400);
  expect(await from.status(from.logout({ aud: "gateway", sub: "up-1" }))).toBe(200);
  expect(await verdicts(phone, badge, key, other)).toEqual([REVOKED, OK, OK, OK]);
  expect(await from.trail()).toMatchObject(Array(2).fill({ action: "event.signed_out", target: ada.id }));
  expect(await stolenText()).not.toMatch(/up-1|laptop/);
});

it("leaves alone a session that began after a late message", async () => {
  const { world, from, signIn, verdicts, ada } = await setUp();
  const earlier = await signIn({ sid: "s" });
  const late = [await from.event(caep("session-revoked"), ada), await from.logout({ sub: "up-1", sid: "s" })];
  world.clock.advance(MINUTE);
  const later = await signIn({ sid: "s" });
  for (const message of [...late, ...late]) expect(await from.status(message)).toBeLessThan(300);
  expect(await verdicts(earlier, later)).toEqual([REVOKED, OK]);
});

it("ends the session that it names, though the provider's clock is behind", async () => {
  const { world, from, signIn, verdicts } = await setUp();
  const tokens = await signIn({ sid: "s" });
  await from.send(from.logout({ sub: "up-1", sid: "s", iat: world.clock.seconds() - 10 }));
  expect(await verdicts(tokens)).toEqual([REVOKED]);
});

it("leaves a blocked account no session, and ends no newer one by a disabling that was overtaken", async () => {
  const { world, from, signIn, verdicts, ada } = await setUp();
  const [first, second] = [
    await from.event(risc("account-disabled"), ada),
    await from.event(risc("account-disabled"), ada),
  ];
  world.clock.advance(MINUTE);
  const meanwhile = await signIn();
  await from.send(first);
  expect(await verdicts(meanwhile)).toEqual([REVOKED]);
  await from.send(from.event(risc("account-enabled"), ada));
  world.clock.advance(2 * SECOND);
  const later = await signIn();
  await from.send(second);
  expect(await verdicts(later)).toEqual([OK]);
});

it("renews no session that slipped in while its account was being blocked", async () => {
  const { world, isolate, app, from, signIn, ada } = await setUp();
  await signIn();
  let tokens;
  const elsewhere = isolate();
  const race = before(elsewhere, "INTO account_states", async () => {
    tokens = await signIn();
  });
  await from.send(from.event(risc("account-disabled"), ada), elsewhere);
  world.clock.advance(MINUTE);
  expect([race.hasRun, (await app.refresh(tokens.refresh_token)).status]).toEqual([true, 400]);
});

it("reaches a session that an app has kept alive past the browser's, and sweeps its revocation later", async () => {
  const { world, gateway, app, from, signIn, verdicts } = await setUp();
  let tokens = await signIn({ sid: "s" });
  for (let round = 0; round < 2; round++) {
    world.clock.advance(20 * DAY);
    await gateway.cron();
    tokens = (await app.refresh(tokens.refresh_token)).body;
  }
  await from.send(from.logout({ sid: "s" }));
  expect(await verdicts(tokens)).toEqual([REVOKED]);
  world.clock.advance(31 * DAY);
  await gateway.cron();
  expect(await rows("SELECT * FROM revocations")).toEqual([]);
});

it("finds a person by address only if they sign in at that provider", async () => {
  const { app, from, signIn, signedIn, verdicts } = await setUp();
  const badge = await app.tokens(await signedIn());
  expect(await from.status(from.revocation(ADDRESS))).toBe(404);
  expect(await from.status(from.revocation(from.subject("stranger")))).toBe(404);
  expect(await from.status(from.revocation({ format: "phone_number", phone_number: "+12065550100" }))).toBe(
    400,
  );
  expect(await from.status(from.event(risc("account-disabled"), ADDRESS))).toBe(202);
  expect(await from.trail()).toMatchObject(Array(4).fill({ action: "event.unmatched" }));
  const tokens = await signIn();
  expect(await from.status(from.revocation(ADDRESS))).toBe(204);
  expect(await verdicts(tokens, badge)).toEqual([REVOKED, OK]);
});

it("keeps a disabled account out until it is enabled, which lifts no suspension", async () => {
  const { world, gateway, from, signIn, visitProvider, verdicts, people, ada } = await setUp();
  const tokens = await signIn();
  const statusOfSignIn = async () => (await visitProvider()).page.status;
  const say = (word, subject = ada) => {
    world.clock.advance(MINUTE);
    return from.send(from.event(risc(`account-${word}`), subject));
  };
  await say("disabled");
  expect([await verdicts(tokens), await statusOfSignIn()]).toEqual([[REVOKED], 403]);
  await say("enabled", ADDRESS);
  expect([await verdicts(tokens), await statusOfSignIn()]).toEqual([[REVOKED], 200]);

  await say("disabled");
  const [{ id }] = await people();
  expect((await gateway.admin("PATCH", `/people/${id}`, { status: "suspended" })).status).toBe(200);
  await say("enabled");
  expect(await statusOfSignIn()).toBe(403);
});

it("serves a trust entry and a provider of one name at one address", async () => {
  const trust = [
    { name: "corp", issuer: "https://idp.test", audience: "api", events: { audience: "gateway" } },
  ];
  const { idp, from, signIn, verdicts } = await setUp({ trust });
  const both = [await signIn({ sid: "s" }), { access_token: await idp.sign({ sub: "up-1", sid: "s" }) }];
  expect(await verdicts(...both)).toEqual([OK, OK]);
  expect(await from.status(from.logout({ aud: "gateway", sub: "up-1", sid: "s" }))).toBe(200);
  expect(await verdicts(...both)).toEqual([REVOKED, REVOKED]);
});
