import { env } from "cloudflare:workers";
import { SignJWT } from "jose";
import { describe, expect, test } from "vitest";
import { createFields, createVault } from "../../src/vault/index.ts";
import { createApp, createSite, PASSWORD } from "../signin/support.ts";
import { fromJson, migrationHashes, takeStorage, toJson, upgradeFrom } from "./stored-state.ts";

/** Far ahead, so that the keyring's alarm, which follows the real time, never rings. */
const MADE_AT = Date.UTC(2100, 0, 1);
const USER_AGENT = "Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0";
const FIELDS = {
  email: "ada@example.com",
  integer: 42,
  decimal: "1.50",
  json: { a: [1, null] },
  date: "2024-02-29",
};
const SECRET = "a-partner's-shared-secret-0123456789";

async function openSite() {
  const site = await createSite(
    {
      roles: [{ id: 1, name: "editor", scopes: ["write"] }],
      headers: { "X-Plan": "plan" },
      routes: [{ path: "/app/*", sign_in: true }],
      trust: [{ name: "partner", issuer: "partner", audience: "api", secret: "PARTNER_SECRET" }],
    },
    { PARTNER_SECRET: SECRET },
  );
  site.world.clock.advance(MADE_AT - site.world.clock.now());
  return site;
}

/** Uses every kind of thing that is stored, and keeps what the gateway's clients would hold. */
async function makeState() {
  const site = await openSite();
  const { gateway } = site;
  const foreign = (sub) =>
    new SignJWT({ iss: "partner", aud: "api", sub, iat: MADE_AT / 1000, exp: MADE_AT / 1000 + 3600 })
      .setProtectedHeader({ alg: "HS256" })
      .sign(new TextEncoder().encode(SECRET));

  const ofRetiredKey = await gateway.token();
  await gateway.created("/keys/rotate", {});
  const used = await gateway.token({ one_time: true });
  await gateway.verdict(used);
  const { api_key } = await gateway.created("/api-keys", { sub: "robot", claims: { plan: "gold" } });
  const revoked = [
    await gateway.token(),
    await gateway.token({ sub: "mallory" }),
    await foreign("eve"),
    await foreign("trent"),
  ];
  await gateway.created("/revocations/batch", {
    items: [{ token: revoked[0] }, { sub: "mallory" }, { sub: "eve", block: true }, { token: revoked[3] }],
  });
  const good = [ofRetiredKey, api_key, await gateway.token({ sub: "mallory" }), await foreign("bob")];

  const app = await gateway.created("/apps", { name: "Reports", scopes: ["read"] });
  const person = await gateway.created("/people", {
    email: "ada@example.com",
    email_verified: true,
    password: PASSWORD,
    roles: ["editor"],
  });
  site.visitor.credentials = { access_token: "from-the-provider" };
  const browser = await site.signedIn();
  const fields = createFields(createVault(env.VAULT_KEYS));
  const ciphertexts = {};
  for (const [name, value] of Object.entries(FIELDS))
    ciphertexts[name] = await fields[name].encrypt(value, { context: name });

  const held = {
    ...{ good, revoked, used, api_key, ciphertexts, person: person.id, cookies: browser.cookies() },
    app: { client_id: app.client_id, client_secret: app.client_secret },
    bound: await gateway.token({ device: { user_agent: USER_AGENT } }),
    refresh_token: (await gateway.issue({ refresh: true, claims: { plan: "silver" } })).refresh_token,
  };
  await gateway.cron();
  return toJson({ held, ...(await takeStorage()) });
}

async function expectWhole(text) {
  const { held, ...storage } = fromJson(text);
  expect(await migrationHashes(), "a released migration is never edited").toMatchObject(storage.migrations);
  const site = await openSite();
  await upgradeFrom(storage);
  const { gateway, world } = site;
  const grant = async (form) => (await gateway.request("/auth/token", { form })).body.access_token;
  const seenByOrigin = async (token) => (await gateway.request("/data", { token })).body.headers;

  for (const token of held.good) expect(await gateway.verdict(token)).toBe("ok");
  for (const token of held.revoked) expect(await gateway.verdict(token)).toBe("token_revoked");
  expect(await gateway.verdict(held.used)).toBe("token_used");
  expect(await gateway.verdict(held.bound, "/data", { headers: { "user-agent": USER_AGENT } })).toBe("ok");
  expect(await gateway.verdict(held.bound)).toBe("proof_invalid");
  expect((await seenByOrigin(held.api_key))["x-plan"]).toBe("gold");
  const refreshed = await grant({ grant_type: "refresh_token", refresh_token: held.refresh_token });
  expect((await seenByOrigin(refreshed))["x-plan"]).toBe("silver");
  expect(
    (await seenByOrigin(await grant({ grant_type: "client_credentials", ...held.app })))[
      "x-gatehouse-scopes"
    ],
  ).toBe("read");

  const page = await gateway.request("/app/home", { headers: { cookie: held.cookies, accept: "text/html" } });
  expect(page.body.headers).toMatchObject({
    "x-gatehouse-subject": held.person,
    "x-gatehouse-roles": "editor",
  });
  expect((await gateway.admin("GET", `/people/${held.person}/providers/badge/token`)).body.access_token).toBe(
    "from-the-provider",
  );
  expect((await site.newBrowser().signIn()).title).toBe("Your account");
  expect(await site.people()).toMatchObject([{ id: held.person, email: "ada@example.com" }]);
  // The stored identity, and not the address, is what finds the person. The provider's new address is followed.
  site.visitor.info.email = "moved@example.com";
  await (await createApp(gateway)).authorize(await site.signedIn());
  expect(await site.people()).toMatchObject([
    { id: held.person, email: "moved@example.com", name: "Ada Lovelace" },
  ]);
  expect((await gateway.admin("GET", "/audit?action=revocation.batch")).body.items).toHaveLength(1);

  const fields = createFields(createVault(env.VAULT_KEYS));
  for (const [name, bytes] of Object.entries(held.ciphertexts))
    expect(await fields[name].decrypt(bytes, { context: name })).toEqual(FIELDS[name]);

  world.clock.advance(7 * 86_400_000);
  await gateway.cron();
  expect((await gateway.admin("GET", "/keys")).body.items[1].kid).toBe(storage.keyring.ring.next.kid);
  expect(await gateway.verdict(await gateway.token())).toBe("ok");
}

test("what this version stores opens whole", async () => {
  const state = await makeState();
  await expectWhole(state);
  if (env.WRITE_FIXTURE) await expect(state).toMatchFileSnapshot(`./releases/${env.WRITE_FIXTURE}.json`);
});

describe("what a release stored opens whole", () => {
  const releases = import.meta.glob("./releases/*.json", { query: "?raw", import: "default", eager: true });
  test("there is a release to open", () => expect(Object.keys(releases)).toContain("./releases/0.1.0.json"));
  test.each(Object.keys(releases))("%s", (name) => expectWhole(releases[name]));
});
