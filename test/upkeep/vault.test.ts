import { runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { describe, expect, it } from "vitest";
import { DAY } from "../../src/base/clock.ts";
import { SEALED_COLUMNS } from "../../src/upkeep/chores.ts";
import { createVault } from "../../src/vault/vault.ts";
import { before, createApp, createSite } from "../signin/support.ts";
import { down, dumpDatabase, keyringStub, rows } from "../support/storage.ts";

const OLD = env.VAULT_KEYS;
const NEW = `new:${new Uint8Array(32).fill(9).toBase64()}`;
const BOTH = `${NEW},${OLD}`;

/** A gateway with something in each sealed place, all under the old key. */
async function setUp() {
  const site = await createSite();
  site.visitor.credentials = { access_token: "the provider's token" };
  const browser = await site.signedIn();
  const { api_key } = await site.gateway.created("/api-keys", { sub: "robot", claims: { plan: "gold" } });
  const token = await site.gateway.token();
  const [ada] = await site.people();

  /** A new isolate with these keys, which the keyring gets too. */
  async function deploy(VAULT_KEYS) {
    await runInDurableObject(keyringStub(), (keyring) => {
      keyring.env = { ...env, VAULT_KEYS };
    });
    browser.gateway = site.isolate({ VAULT_KEYS });
    return browser.gateway;
  }

  async function expectNothingLost(gateway) {
    expect((await gateway.admin("GET", `/people?email=${ada.email}`)).body.items).toEqual([ada]);
    expect((await gateway.admin("GET", `/people/${ada.id}/providers/badge/token`)).body.access_token).toBe(
      "the provider's token",
    );
    expect((await browser.open("/auth/account")).title).toBe("Your account");
    site.world.clock.advance(8 * DAY);
    // The keyring holds its active key open, so only the next one shows that a sealed key still opens.
    await gateway.cron();
    expect([await gateway.verdict(api_key), await gateway.verdict(await gateway.token())]).toEqual([
      "ok",
      "ok",
    ]);
  }
  return { ...site, browser, ada, token, deploy, expectNothingLost };
}

/** Refresh tokens' rows, with claims sealed under the old key. */
async function addSealedRows(count: number, claims: object) {
  const column = SEALED_COLUMNS.find(({ table }) => table === "tokens");
  const insert = env.DB.prepare(
    `INSERT INTO tokens (jti, hash, type, sub, client_id, terms, position, issued_at, sealed, sealed_by)
     VALUES (?1, ?1, 'refresh', 'bulk', 'gatehouse', '{}', 0, 0, unhex(?2), ?3)`,
  );
  const vault = createVault(OLD);
  const ids = Array.from({ length: count }, () => crypto.randomUUID());
  const sealed = await Promise.all(ids.map((id) => column.seal(vault, id, claims)));
  await env.DB.batch(
    ids.map((id, index) => insert.bind(id, sealed[index].sealed.toHex(), sealed[index].sealed_by)),
  );
}

const status = async (gateway) => (await gateway.admin("GET", "/vault")).body;
const migrate = async (gateway) => (await gateway.admin("POST", "/vault/migrate")).body;

describe("replacing a vault key", () => {
  it("knows every sealed column of the schema", async () => {
    await createSite();
    const tables = await rows(
      "SELECT name FROM sqlite_master WHERE type = 'table' AND sql LIKE '% BLOB%' AND name NOT GLOB '_cf_*'",
    );
    expect(tables.map(({ name }) => name).sort()).toEqual(SEALED_COLUMNS.map(({ table }) => table).sort());
  });

  it.each([
    ["the admin route", migrate],
    ["cron", (gateway) => gateway.cron()],
  ])("moves every value through %s, and says when the old key can go", async (_, move) => {
    const { deploy, token, expectNothingLost } = await setUp();
    const gateway = await deploy(BOTH);
    // The hash key, the person, her identity, the API key's claims and two signing keys.
    expect(await status(gateway)).toEqual({
      current: "new",
      keys: [
        { id: "new", values: 0, state: "current" },
        { id: "test", values: 6, state: "in_use" },
      ],
      pending: 6,
    });
    await move(gateway);
    expect(await status(gateway)).toMatchObject({
      keys: [{ values: 6 }, { values: 0, state: "removable" }],
      pending: 0,
    });
    const after = await deploy(NEW);
    expect(await after.verdict(token)).toBe("ok");
    await expectNothingLost(after);
  });

  it("goes in batches, reads each row a few times at most, and resumes in another isolate after a failure", async () => {
    const { deploy } = await setUp();
    await addSealedRows(1200, { plan: "gold" });
    const first = await deploy(BOTH);
    let rowsRead = 0;
    first.faults.DB = async (real, what) => {
      const results = await real();
      if (what.includes("hex(")) rowsRead += results[0].meta.rows_read;
      return results;
    };
    expect((await migrate(first)).pending).toBe(701);
    expect(rowsRead).toBeLessThan(500 * 12);
    first.faults.DB = (real, what) => (what.startsWith("UPDATE") ? down(real, what) : real());
    expect((await migrate(first)).code).toBe("storage_unavailable");
    const second = await deploy(BOTH);
    expect([(await migrate(second)).pending, (await migrate(second)).pending]).toEqual([201, 0]);
  });

  it("reads no more in a batch for a large table than for a small one, and its estimate falls to nothing", async () => {
    const { deploy } = await setUp();
    await addSealedRows(2200, {});
    await rows(
      `WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 50000)
       INSERT INTO tokens (jti, hash, type, sub, client_id, terms, position, issued_at, sealed, sealed_by)
       SELECT i, i, 'refresh', 'bulk', 'gatehouse', '{}', 0, 0, x'00', 'new' FROM n`,
    );
    const gateway = await deploy(BOTH);
    const pending = [(await status(gateway)).pending];
    let rowsRead = 0;
    gateway.faults.DB = async (real) => {
      const results = await real();
      for (const { meta } of results) rowsRead += meta.rows_read;
      return results;
    };
    for (let batch = 0; batch < 5; batch++) {
      rowsRead = 0;
      pending.push((await migrate(gateway)).pending);
      expect(rowsRead).toBeLessThan(12_000);
    }
    expect(pending).toEqual([2206, 1701, 1201, 701, 201, 0]);
  });

  it("keeps a batch of large values within D1's 2 MB", async () => {
    const { deploy } = await setUp();
    await addSealedRows(30, { notes: "x".repeat(60_000) });
    const gateway = await deploy(BOTH);
    let largest = 0;
    gateway.faults.DB = async (real) => {
      const results = await real();
      largest = Math.max(largest, JSON.stringify(results).length);
      return results;
    };
    await gateway.cron();
    expect((await status(gateway)).pending).toBe(0);
    expect(largest).toBeLessThan(1_000_000);
  });

  it("overwrites no edit that is made during a batch, and undoes no erasure", async () => {
    const { isolate, deploy, ada } = await setUp();
    const gateway = await deploy(BOTH);
    // An isolate that has not yet heard which key is first.
    const laggard = isolate({ VAULT_KEYS: `${OLD},${NEW}` });
    const bob = await laggard.created("/people", { email: "bob@example.com" });
    const race = before(gateway, "UPDATE people SET sealed", async () => {
      await laggard.admin("PATCH", `/people/${ada.id}`, { name: "Edited meanwhile" });
      await laggard.admin("DELETE", `/people/${bob.id}`);
    });
    expect([(await migrate(gateway)).pending, race.hasRun, (await migrate(gateway)).pending]).toEqual([
      1,
      true,
      0,
    ]);
    expect((await (await deploy(NEW)).admin("GET", "/people")).body.items).toMatchObject([
      { name: "Edited meanwhile" },
    ]);
  });

  it("leaves a value that does not open as it is, moves the rest, and keeps the old key in use", async () => {
    const { deploy } = await setUp();
    await addSealedRows(2, {});
    // A ciphertext that is moved to another row does not open there.
    await rows("UPDATE tokens SET jti = 'moved' WHERE number = (SELECT max(number) FROM tokens)");
    const damaged = () => rows("SELECT sealed FROM tokens WHERE jti = 'moved'");
    const untouched = await damaged();
    expect(await migrate(await deploy(BOTH))).toMatchObject({
      keys: [{}, { values: 1, state: "in_use" }],
      pending: 1,
    });
    expect(await damaged()).toEqual(untouched);
  });

  it("moves the database's values while the keyring is down", async () => {
    const { deploy } = await setUp();
    const gateway = await deploy(BOTH);
    gateway.faults.KEYRING = down;
    expect((await migrate(gateway)).code).toBe("keys_unavailable");
    gateway.faults.KEYRING = undefined;
    expect((await status(gateway)).pending).toBe(2);
  });
});

describe("removing a key too early", () => {
  it.each([
    ["is gone", NEW, /"test"/],
    ["has other bytes under its id", `${NEW},${NEW.replace("new", "test").replace("CQ", "AA")}`, /wrong key/],
  ])("where it %s, names the cause and destroys nothing", async (_, keys, cause) => {
    const { world, browser, deploy, ada, token, expectNothingLost } = await setUp();
    const app = await createApp(browser.gateway);
    const { refresh_token } = await app.tokens(browser);
    const sealedTables = async () => {
      const { people, identities, hash_keys } = await dumpDatabase();
      return {
        people,
        identities,
        hash_keys,
        claims: await rows("SELECT sealed FROM tokens WHERE type = 'api_key'"),
      };
    };
    const stored = await sealedTables();
    const gateway = await deploy(keys);

    for (const { status, body } of [
      await gateway.admin("POST", "/api-keys", { sub: "robot" }),
      await gateway.admin("POST", "/people", { email: ada.email }),
    ]) {
      expect([status, body.code, body.detail]).toEqual([500, "config_invalid", expect.stringMatching(cause)]);
    }
    const patched = await gateway.admin("PATCH", `/people/${ada.id}`, { name: "Lost" });
    expect([patched.status, patched.body.detail]).toEqual([409, expect.stringMatching(cause)]);
    expect((await gateway.admin("GET", `/people/${ada.id}`)).body.damaged).toBe(true);
    expect((await app.token({ grant_type: "refresh_token", refresh_token }, gateway)).status).toBe(500);
    for (const path of ["/auth/account", "/auth/badge"]) expect((await browser.open(path)).status).toBe(500);
    expect((await gateway.request("/auth/health")).status).toBe(503);
    expect(await gateway.verdict(token)).toBe("ok");
    await migrate(gateway);
    world.clock.advance(8 * DAY);
    await expect(gateway.cron()).rejects.toThrow("keys");
    expect(await sealedTables()).toEqual(stored);

    const mended = await deploy(BOTH);
    await expectNothingLost(mended);
    expect((await app.token({ grant_type: "refresh_token", refresh_token }, mended)).status).toBe(200);
  });

  it("shows the key as missing", async () => {
    const { deploy } = await setUp();
    expect(await status(await deploy(NEW))).toMatchObject({
      keys: [{ id: "new" }, { id: "test", values: 6, state: "missing" }],
      pending: 6,
    });
  });
});

describe("a key that is lost for good", () => {
  const abandon = (gateway, body = {}) => gateway.admin("POST", "/vault/abandon", { key: "test", ...body });

  it("fails health even once the signing keys are replaced, and revoking goes on", async () => {
    const { deploy, ada } = await setUp();
    const gateway = await deploy(NEW);
    for (let turn = 0; turn < 2; turn++) await gateway.created("/keys/rotate", {});
    const { status, body } = await gateway.request("/auth/health");
    expect([status, body.faults]).toEqual([
      503,
      [{ part: "VAULT_KEYS", problem: expect.stringMatching(/API keys.*abandon test/) }],
    ]);
    gateway.calls.length = 0;
    for (let guess = 0; guess < 20; guess++)
      await gateway.verdict(`gatehouse_key_${String(guess).padStart(64, "0")}`);
    expect(gateway.calls.filter((call) => call.includes("hash_keys")).length).toBeLessThan(10);
    expect((await gateway.revoke({ sub: ada.email })).warning).toMatch(/cannot be looked up/);
  });

  it.each([false, true])(
    "can be abandoned, with erase_people %s, and all works again",
    async (erase_people) => {
      const { deploy, ada, token } = await setUp();
      await addSealedRows(2001, {});
      const gateway = await deploy(NEW);
      const answers = [
        (await abandon(gateway, { erase_people })).body,
        (await abandon(gateway, { erase_people })).body,
      ];
      expect(answers.map(({ done }) => done)).toEqual([false, true]);
      expect(answers[1].pending).toBe(erase_people ? 0 : 1);

      expect((await gateway.request("/auth/health")).status).toBe(200);
      const { api_key } = await gateway.created("/api-keys", { sub: "robot" });
      for (const good of [token, api_key, await gateway.token()])
        expect(await gateway.verdict(good)).toBe("ok");
      expect((await gateway.admin("GET", "/tokens?type=api_key")).body.items).toHaveLength(1);
      expect((await gateway.admin("GET", "/people")).body.items).toMatchObject(
        erase_people ? [] : [{ id: ada.id, damaged: true }],
      );
      await gateway.created("/people", { email: ada.email });
      expect((await gateway.admin("GET", "/audit?action=vault.abandoned")).body.items[0].target).toBe("test");
    },
  );

  it("is refused for a key that is there, or that holds nothing", async () => {
    const gateway = await (await setUp()).deploy(BOTH);
    const before = await dumpDatabase();
    expect([(await abandon(gateway)).status, (await abandon(gateway, { key: "tset" })).status]).toEqual([
      409, 404,
    ]);
    expect(await dumpDatabase()).toEqual(before);
  });
});
