import { applyD1Migrations, reset } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { describe, expect, it } from "vitest";
import { sealedIdentities } from "../../src/people/identities.ts";
import { createVault } from "../../src/vault/vault.ts";
import { ADA, CLIENT, roundTrip, SECRET, withOpenId } from "../signin/openid.ts";
import { before, createBrowser, PASSWORD } from "../signin/support.ts";
import { dumpDatabase, restoreDatabase, rows, stolenText } from "../support/storage.ts";

const OLD = "ada@example.com";
const NEW = "countess@example.com";
const TAKEN = "This address has another account";

/** Ada, an admin, has signed in at "sso" as up-1. "badge" is a second provider, and anyone may sign up with it. */
async function setUp() {
  const site = await withOpenId();
  const as = (sub, email, more = {}) => {
    site.provider.claims = { ...ADA, sub, email, ...more };
    return site.signIn();
  };
  const { id } = await site.gateway.created("/people", { email: OLD, roles: ["admin"] });
  await as("up-1", OLD);
  const path = `/people/${id}`;
  return {
    ...site,
    ...{ as, id, path },
    ada: async () => (await site.gateway.admin("GET", path)).body,
    audited: async (action) => (await site.gateway.admin("GET", `/audit?action=${action}`)).body.items,
    async chooseAddress(email) {
      const browser = site.newBrowser();
      await site.signIn({}, browser);
      await browser.submit({ email }, "Save");
      await browser.open(site.lastLink());
      await browser.submit();
    },
    async askForReset(email) {
      const browser = site.newBrowser();
      await browser.open("/auth/password/forgot");
      await browser.submit({ email });
    },
  };
}

describe("a second identity from one provider", () => {
  it("never joins a person by address, is recorded once, and is shown to admins alone", async () => {
    const { world, gateway, as, id, ada, people, audited } = await setUp();
    for (let round = 0; round < 2; round++)
      expect(await as("up-2", OLD)).toMatchObject({ status: 403, title: TAKEN });
    expect(await people()).toHaveLength(1);
    expect(await ada()).toMatchObject({
      providers: [{ uid: "up-1" }],
      refused_identities: [{ name: "sso", uid: "up-2" }],
    });
    expect(await audited("person.link_refused")).toMatchObject([{ target: id, actor: "anonymous" }]);
    const own = await gateway.request("/auth/personal_details", { token: await gateway.token({ sub: id }) });
    expect(own.text).toContain("up-1");
    expect(own.text + (await stolenText()) + JSON.stringify(world.logs)).not.toContain("up-2");
  });

  it("shuts the address to other providers and to mail until its owner's identity has spoken", async () => {
    const { as, mails, lastLink, newBrowser, askForReset } = await setUp();
    await askForReset(OLD);
    await as("up-2", OLD);
    await askForReset(OLD);
    expect(mails).toHaveLength(1);
    expect((await newBrowser().open(lastLink())).title).toBe("This link no longer works");
    expect((await newBrowser().open("/auth/badge")).title).toBe(TAKEN);
    await as("up-1", OLD);
    expect((await newBrowser().open("/auth/badge")).title).toBe("Your account");
    expect((await as("up-2", OLD)).title).toBe(TAKEN);
  });

  it("keeps the address shut though another provider, which verified it long ago, still names it", async () => {
    const { as, ada, mails, signedIn, askForReset } = await setUp();
    await signedIn();
    await as("up-2", OLD);
    await signedIn();
    await askForReset(OLD);
    expect(mails).toEqual([]);
    expect(await ada()).toMatchObject({ email: OLD, email_locked: true });
  });

  it("is kept out under another name for the same issuer, and let in once the name points at a new one", async () => {
    const { world, provider } = await setUp();
    const through = (name, issuer) => {
      const gateway = world.isolate({ providers: { [name]: { type: "oidc", issuer, ...CLIENT } } }, SECRET);
      return roundTrip(createBrowser(gateway, world.clock), name, provider);
    };
    provider.claims = { ...ADA, sub: "up-1" };
    expect((await through("renamed", "https://sso.test")).title).toBe("Your account");
    provider.claims = { ...ADA, sub: "new-1", iss: "https://sso.test/" };
    provider.discovery = { issuer: "https://sso.test/" };
    expect((await through("sso", "https://sso.test/")).text).toContain("admin");
    Object.assign(provider, { claims: { ...ADA, sub: "up-2" }, discovery: {} });
    expect((await through("third", "https://sso.test")).title).toBe(TAKEN);
  });

  it("that an admin unlinks cannot come back by a reset mail", async () => {
    const { gateway, as, path, mails, askForReset } = await setUp();
    await gateway.created(`${path}/identities`, { provider: "sso", uid: "up-2" });
    await gateway.admin("DELETE", `${path}/identities?provider=sso&uid=up-2`);
    await askForReset(OLD);
    expect(mails).toEqual([]);
    await as("up-1", OLD);
    await askForReset(OLD);
    expect(mails).toHaveLength(1);
  });

  it("is one of two that race for an invitation", async () => {
    const { gateway, visitor, newBrowser, ada } = await setUp();
    gateway.faults.DB = async (real, what) => {
      if (what.includes("INSERT INTO identities")) {
        gateway.faults.DB = undefined;
        visitor.uid = "quicker";
        await newBrowser().open("/auth/badge");
      }
      return real();
    };
    expect((await newBrowser().open("/auth/badge")).title).toBe(TAKEN);
    expect((await ada()).providers.map(({ uid }) => uid).sort()).toEqual(["quicker", "up-1"]);
  });

  it("can be linked and unlinked by an admin, and unlinking ends the person's tokens", async () => {
    const { gateway, provider, signIn, newBrowser, as, id, path } = await setUp();
    await as("up-2", OLD);
    const linked = await gateway.created(`${path}/identities`, { provider: "sso", uid: "up-2" });
    expect([linked.doubled, linked.refused_identities]).toEqual([["sso"], undefined]);
    const doubled = async () =>
      (await gateway.admin("GET", "/people?doubled=true")).body.items.map((p) => p.id);
    expect(await doubled()).toEqual([id]);
    const browser = newBrowser();
    expect([provider.claims.sub, (await signIn({}, browser)).title]).toEqual(["up-2", "Your account"]);

    const unlinked = await gateway.admin("DELETE", `${path}/identities?provider=sso&uid=up-2`);
    expect(unlinked.body).toMatchObject({ providers: [{ uid: "up-1" }], enforced_by: expect.any(String) });
    expect([await doubled(), (await browser.open("/auth/account")).title]).toEqual([[], "Sign in"]);
    expect((await as("up-2", OLD)).title).toBe(TAKEN);

    const other = `/people/${(await gateway.created("/people", { email: NEW })).id}/identities`;
    const reader = await gateway.token({ scope: "gatehouse:read" });
    const answers = [
      await gateway.admin("POST", other, { provider: "sso", uid: "up-1" }),
      await gateway.admin("POST", other, { provider: "password", uid: "1" }),
      await gateway.admin("POST", other, { provider: "constructor", uid: "1" }),
      await gateway.admin("DELETE", `${other}?provider=sso&uid=up-1`),
      await gateway.admin("POST", other, { provider: "sso", uid: "up-3" }, reader),
    ];
    expect(answers.map(({ status }) => status)).toEqual([409, 400, 400, 404, 403]);
  });
});

describe("an identity that is unlinked while it signs in", () => {
  it.each([
    ["its person is read", "FROM people WHERE id"],
    ["it is written", "INSERT INTO identities"],
    ["its session is written", "INTO tokens"],
  ])("stays unlinked and gets no session, just before %s", async (_, query) => {
    const { gateway, isolate, as, path, ada } = await setUp();
    await gateway.created(`${path}/identities`, { provider: "sso", uid: "up-2" });
    const race = before(gateway, query, () =>
      isolate().admin("DELETE", `${path}/identities?provider=sso&uid=up-2`),
    );
    const { title } = await as("up-2", OLD);
    expect([race.hasRun, title]).toEqual([true, expect.stringMatching(/another account|has run out/)]);
    expect((await ada()).providers).toMatchObject([{ uid: "up-1" }]);
  });
});

describe("a person who is imported with an identity and an address that nobody verified", () => {
  it("is not joined by that mailbox's owner, until the identity vouches for the address", async () => {
    const { gateway, as, mails, visitor, newBrowser, askForReset } = await setUp();
    await gateway.created("/people", { email: NEW, identities: [{ provider: "sso", uid: "up-9" }] });
    visitor.info.email = NEW;
    await as("up-9", "squatter@example.com");
    await askForReset(NEW);
    expect([(await newBrowser().open("/auth/badge")).title, mails]).toEqual([TAKEN, []]);
    await as("up-9", NEW);
    expect((await newBrowser().open("/auth/badge")).title).toBe("Your account");
  });
});

describe("a change of address at a provider", () => {
  it("is followed, so that the old address opens nothing by a mail or any provider", async () => {
    const { as, ada, mails, lastLink, newBrowser, signedIn, askForReset, audited, visitor } = await setUp();
    await askForReset(OLD);
    await as("up-1", NEW);
    expect(await ada()).toMatchObject({ email: NEW, email_verified: true });
    expect(await audited("person.address_followed")).toHaveLength(1);
    await askForReset(OLD);
    expect([mails.length, (await newBrowser().open(lastLink())).status]).toEqual([1, 400]);
    expect([visitor.info.email, (await signedIn()).page.text.includes("admin")]).toEqual([OLD, false]);
    expect((await ada()).providers).toHaveLength(1);
  });

  it("is not undone by another provider that still has the old address", async () => {
    const { as, ada, signedIn } = await setUp();
    await signedIn();
    await as("up-1", NEW);
    await signedIn();
    expect(await ada()).toMatchObject({ email: NEW, providers: [{}, {}] });
  });

  it("does not let that provider give the old address back to a person who was left with none", async () => {
    const { gateway, as, ada, signedIn } = await setUp();
    await signedIn();
    await gateway.created("/people", { email: NEW });
    await as("up-1", NEW);
    await signedIn();
    expect((await ada()).email).toBe(null);
    await as("up-1", OLD);
    expect(await ada()).toMatchObject({ email: OLD, email_locked: false });
  });

  it("moves an address that an admin set only once the provider has had it too", async () => {
    const { gateway, as, path, ada } = await setUp();
    await gateway.admin("PATCH", path, { email: NEW });
    const emails = [];
    for (const email of [OLD, NEW, "lovelace@example.com"])
      emails.push(await as("up-1", email).then(async () => (await ada()).email));
    expect(emails).toEqual([NEW, NEW, "lovelace@example.com"]);
  });

  it("waits until the provider has verified it", async () => {
    const { as, ada } = await setUp();
    await as("up-1", NEW, { email_verified: false });
    expect((await ada()).email).toBe(OLD);
    await as("up-1", NEW);
    expect((await ada()).email).toBe(NEW);
  });

  it("only drops the old address while the new one is another person's", async () => {
    const { gateway, as, ada } = await setUp();
    const other = await gateway.created("/people", { email: NEW });
    expect([(await as("up-1", NEW)).status, (await ada()).email]).toEqual([200, null]);
    await gateway.admin("DELETE", `/people/${other.id}`);
    await as("up-1", NEW);
    expect((await ada()).email).toBe(NEW);
  });

  it("leaves an address that the person chose", async () => {
    const { as, ada, chooseAddress } = await setUp();
    await chooseAddress("home@example.com");
    for (const email of ["home@example.com", NEW]) await as("up-1", email);
    expect((await ada()).email).toBe("home@example.com");
  });

  it("leaves a chosen address open when the person's private account at the provider is turned away", async () => {
    const { as, ada, chooseAddress } = await setUp();
    await chooseAddress("home@example.com");
    expect([(await as("private", "home@example.com")).title, (await ada()).email_locked]).toEqual([
      TAKEN,
      false,
    ]);
    await as("up-1", "home@example.com");
    expect([(await as("heir", "home@example.com")).title, (await ada()).email_locked]).toEqual([TAKEN, true]);
  });
});

describe("what the first release stored", () => {
  /** Puts the people back as that release would have written them, and migrates again. */
  async function downAndUp() {
    const { people, identities, audit, hash_keys } = await dumpDatabase();
    const vault = createVault(env.VAULT_KEYS);
    for (const row of identities) {
      const { addresses: _, ...secrets } = await sealedIdentities.open<any>(vault, row.hash, row.sealed);
      row.sealed = (await sealedIdentities.seal(vault, row.hash, secrets)).sealed;
    }
    await reset();
    await applyD1Migrations(env.DB, env.MIGRATIONS.slice(0, 3));
    const released = async (table, stored) => {
      const columns = (await rows(`PRAGMA table_info(${table})`)).map(({ name }) => name);
      return stored.map((row) => Object.fromEntries(columns.map((name) => [name, row[name]])));
    };
    await restoreDatabase({
      people: await released("people", people),
      identities: await released("identities", identities),
      audit: await released("audit", audit),
      hash_keys,
    });
    await applyD1Migrations(env.DB, env.MIGRATIONS);
  }

  it("shows who has two identities, lists by role, and follows only addresses that nobody corrected", async () => {
    const { gateway, as, id, path, ada } = await setUp();
    await gateway.created(`${path}/identities`, { provider: "sso", uid: "up-2" });
    const bo = await gateway.created("/people", { email: "bo@example.com", password: PASSWORD });
    await as("up-bo", "bo@example.com");
    await gateway.admin("PATCH", `/people/${bo.id}`, { email: "bo@home.test" });
    await downAndUp();
    for (const query of ["doubled=true", "role=admin", "role=admin&doubled=true&status=active"])
      expect((await gateway.admin("GET", `/people?${query}`)).body.items).toMatchObject([{ id }]);
    await as("up-bo", "bo@example.com");
    expect((await gateway.admin("GET", `/people/${bo.id}`)).body.email).toBe("bo@home.test");
    await as("up-1", NEW);
    expect((await as("up-2", OLD)).status).toBe(200);
    expect((await ada()).email).toBe(NEW);
  });

  it("tells an address that the person chose from one that an admin set", async () => {
    const { gateway, as, chooseAddress, people } = await setUp();
    await chooseAddress("home@example.com");
    const bo = await gateway.created("/people", { email: "typo@example.com" });
    await gateway.admin("PATCH", `/people/${bo.id}`, { email: "bo@example.com" });
    await as("up-bo", "bo@example.com");
    await downAndUp();
    for (const email of ["home@example.com", NEW]) await as("up-1", email);
    for (const email of ["bo@example.com", "robert@example.com"]) await as("up-bo", email);
    expect((await people()).map(({ email }) => email)).toEqual(["robert@example.com", "home@example.com"]);
  });
});
