import { describe, expect, test } from "vitest";
import { createApp, createSite, REDIRECT_URI, VERIFIER } from "../signin/support.ts";
import { down, dumpDatabase, restoreDatabase, rows } from "../support/storage.ts";
import { callsTo, isolateOn, LEASE, MINUTE, only, RIGHT, refusing, twoRegions } from "./support.ts";

const pushes = (isolate) => callsTo("RELAY", isolate).filter((call) => call.endsWith(" push"));
const cutOff = only(/^weur push/, down);
const leaseEnd = async () => (await rows("SELECT * FROM relay_leases WHERE region = 'weur'"))[0].lease_until;

const byAdmin = (isolate, { sid }) => isolate.admin("POST", "/revocations", { sid });
const byApp = (isolate, { access_token }) =>
  isolate.request("/auth/revoke", { form: { token: access_token, client_id: "gatehouse" } });
const replay = (isolate, { refresh_token }) =>
  isolate.request("/auth/token", {
    form: { grant_type: "refresh_token", refresh_token, client_id: "gatehouse" },
  });

/** Tokens whose refresh token has been used, long enough ago that another use is a replay. */
async function usedPair(world, isolate) {
  const pair = await isolate.issue({ refresh: true });
  expect((await replay(isolate, pair)).status).toBe(200);
  world.clock.advance(2 * MINUTE);
  return pair;
}

describe("a write to the log", () => {
  test("is pushed to the regions that hold a lease, and holds there without D1", async () => {
    const { world, writer, reader, good, id, verdicts, revoke } = await twoRegions();
    world.relays.faults.weur = refusing;
    const { enforced_by, lagging } = await revoke({ token: good });
    expect([Date.parse(enforced_by) - world.clock.now(), lagging]).toEqual([5000, undefined]);
    expect(pushes(writer).toSorted()).toEqual(["RELAY enam push", "RELAY weur push"]);
    await writer.admin("DELETE", `/revocations/${id}`);

    world.faults.DB = refusing;
    expect(await verdicts(writer)).toEqual(["token_revoked", "ok"]);
    world.clock.advance(5000);
    expect(await verdicts(reader)).toEqual(["token_revoked", "ok"]);
  });

  test("reaches a region that the writer's configuration does not name", async () => {
    const { world, reader, good } = await twoRegions();
    const writer = isolateOn(world, "NA", { revocation: { regions: ["enam"], lease: "0s" } });
    expect((await writer.admin("POST", "/revocations", { token: good })).body.lagging).toBeUndefined();
    world.faults.DB = refusing;
    world.clock.advance(5000);
    expect(await reader.verdict(good)).toBe("token_revoked");
  });

  test("that follows a gap makes the relay read D1 before it confirms", async () => {
    const { world, setUp, reader, good, revoke } = await twoRegions();
    await setUp.revoke({ token: good });
    expect((await revoke({ sub: "dan" })).lagging).toBeUndefined();
    world.faults.DB = refusing;
    world.clock.advance(5000);
    expect(await reader.verdict(good)).toBe("token_revoked");
  });

  test("that follows a gap which cannot be filled ends the relay's lease, evicted or not", async () => {
    const { world, setUp, reader, good, revoke } = await twoRegions();
    await setUp.revoke({ sub: "dan" });
    world.relays.faults.weur = refusing;
    expect((await revoke({ token: good })).lagging).toBeUndefined();
    await world.relays.evict("weur");
    world.clock.advance(5000);
    expect(await reader.verdict(good)).toBe("token_revoked");
  });

  test("is not missed by a lease that is on its way", async () => {
    const { world, setUp, reader, good, revoke } = await twoRegions();
    world.clock.advance(LEASE);
    const state = { isRead: false, isLetGo: false };
    world.relays.faults.weur = async (real) => {
      delete world.relays.faults.weur;
      const answer = await real();
      state.isRead = true;
      while (!state.isLetGo) await scheduler.wait(1);
      return answer;
    };
    const asking = reader.verdict(good);
    while (!state.isRead) await scheduler.wait(1);
    await setUp.revoke({ sub: "dan" });
    world.faults.RELAY = only(/^weur push/, (real) => {
      scheduler.wait(20).then(() => Object.assign(state, { isLetGo: true }));
      return real();
    });
    expect((await revoke({ token: good })).lagging).toBeUndefined();
    await asking;
    world.faults.DB = refusing;
    world.clock.advance(5000);
    expect(await reader.verdict(good)).toBe("token_revoked");
  });

  test("made after a restore took the lease's renewals away still reaches the relay", async () => {
    const { world, reader, good, revoke } = await twoRegions();
    const dump = await dumpDatabase();
    world.clock.advance(2 * LEASE);
    await reader.verdict(good);
    await restoreDatabase(dump);
    await world.clock.sleepUntil(Date.parse((await revoke({ token: good })).enforced_by));
    expect(await reader.verdict(good)).toBe("token_revoked");
  });
});

describe("a region that does not confirm", () => {
  test("is named, and enforced_by is the end of its lease plus max_staleness", async () => {
    const { world, writer, reader, good, revoke } = await twoRegions();
    writer.faults.RELAY = cutOff;
    world.relays.faults.weur = refusing;
    const { enforced_by, lagging } = await revoke({ token: good });
    expect([Date.parse(enforced_by), lagging]).toEqual([(await leaseEnd()) + 5000, ["weur"]]);
    expect(await reader.verdict(good)).toBe("ok");
    await world.clock.sleepUntil(Date.parse(enforced_by));
    expect(await reader.verdict(good)).toBe("token_revoked");
  });

  test.each([
    ["an admin's revocation", byAdmin],
    ["an app's revocation", byApp],
    ["a replay", replay],
  ])("is pushed to again after the answer to %s", async (_, end) => {
    const { world, setUp, writer, reader } = await twoRegions();
    const pair = await usedPair(world, setUp);
    let failures = 0;
    writer.faults.RELAY = only(/^weur push/, (real) => (++failures <= 3 ? down() : real()));
    await end(writer, pair);
    world.faults.DB = refusing;
    world.clock.advance(5000);
    expect(await reader.verdict(pair.access_token)).toBe("token_revoked");
  });

  test("is pushed to again with the newest write alone, however many an isolate has made", async () => {
    const { world, writer } = await twoRegions();
    writer.faults.RELAY = cutOff;
    const held = Promise.withResolvers();
    const { sleepUntil } = world.clock;
    world.clock.sleepUntil = (time) => held.promise.then(() => sleepUntil(time));
    const headers = { authorization: `Bearer ${writer.env.ADMIN_TOKEN}` };
    for (const sub of ["a", "b", "c", "d", "e"])
      await writer.send("/auth/admin/revocations", {
        method: "POST",
        headers,
        body: JSON.stringify({ sub }),
      });
    writer.calls.length = 0;
    held.resolve();
    await writer.settle();
    // One a second for 20 s, and the last try of each of the four that gave way.
    expect(pushes(writer)).toHaveLength(24);
  });

  test("is named by a writer that has no RELAY binding, as are all that hold a lease", async () => {
    const { setUp, good } = await twoRegions();
    const { enforced_by, lagging } = await setUp.revoke({ token: good });
    expect([Date.parse(enforced_by), lagging]).toEqual([(await leaseEnd()) + 5000, ["enam", "weur"]]);
  });

  test("is named beside every enforced_by", async () => {
    const { setUp, writer, id } = await twoRegions();
    const person = await setUp.created("/people", { email: "ada@example.com" });
    const app = await setUp.created("/apps", { name: "An app" });
    writer.faults.RELAY = cutOff;
    for (const [method, path, body] of [
      ["POST", "/revocations/batch", { items: [{ sub: "dan" }] }],
      ["DELETE", `/revocations/${id}`],
      ["PATCH", `/people/${person.id}`, { status: "suspended" }],
      ["DELETE", `/people/${person.id}`],
      ["DELETE", `/apps/${app.client_id}`],
    ])
      expect((await writer.admin(method, path, body)).body.lagging, path).toEqual(["weur"]);
  });

  test("makes ?wait=true a 503 after 30 s, and the revocation stands", async () => {
    const { world, writer, good } = await twoRegions();
    writer.faults.RELAY = cutOff;
    const start = world.clock.now();
    const { status, body } = await writer.admin("POST", "/revocations?wait=true", { token: good });
    expect([status, world.clock.now() - start]).toEqual([503, 30_000]);
    expect(body).toMatchObject({ code: "relay_lagging", lagging: ["weur"] });
    expect(Date.parse(body.enforced_by)).toBe((await leaseEnd()) + 5000);
    expect((await writer.admin("GET", `/revocations/${body.id}`)).status).toBe(200);
  });

  test.each([
    ["confirms late", {}, 3, 8000],
    ["has a lease that ends in time", { lease: "20s" }, Infinity, 25_000],
  ])("and %s lets ?wait=true succeed once that holds", async (_, revocation, mostFailures, waited) => {
    const { world, writer, reader, good } = await twoRegions({ revocation });
    let failures = 0;
    writer.faults.RELAY = only(/^weur push/, (real) => (++failures <= mostFailures ? down() : real()));
    const start = world.clock.now();
    const { status, body } = await writer.admin("POST", "/revocations?wait=true", { token: good });
    expect([status, body.lagging, world.clock.now() - start]).toEqual([201, undefined, waited]);
    expect(await reader.verdict(good)).toBe("token_revoked");
  });
});

describe("after a writer died between its commit and its push", () => {
  test.each([
    ["a repeated call", byAdmin],
    ["a second revocation by the app", byApp],
    ["a second replay", replay],
  ])("%s has the head confirmed before it answers", async (_, end) => {
    const { world, setUp, writer, reader, revoke } = await twoRegions();
    const pair = await usedPair(world, setUp);
    // The head that this isolate last saw is a confirmed one.
    await revoke({ sub: "dan" });
    await writer.token();
    await end(setUp, pair);
    await end(writer, pair);
    world.faults.DB = refusing;
    world.clock.advance(5000);
    expect(await reader.verdict(pair.access_token)).toBe("token_revoked");
  });

  test.each([
    ["suspension", "PATCH", ({ person }) => `/people/${person.id}`, { status: "suspended" }],
    ["erasure", "DELETE", ({ person }) => `/people/${person.id}`, undefined],
    ["deletion of an app", "DELETE", ({ app }) => `/apps/${app.client_id}`, undefined],
    ["lifting", "DELETE", ({ id }) => `/revocations/${id}`, undefined],
  ])("so has a repeated %s, which writes nothing", async (_, method, pathOf, body) => {
    const { setUp, writer, id } = await twoRegions();
    const person = await setUp.created("/people", { email: "ada@example.com" });
    const path = pathOf({ id, person, app: await setUp.created("/apps", { name: "An app" }) });
    const states = async () => (await writer.admin("GET", "/relays")).body.items.map(({ state }) => state);
    await setUp.admin(method, path, body);
    expect(await states()).toContain("behind");
    await writer.admin(method, path, body);
    expect(await states()).not.toContain("behind");
  });

  test("so has a second replay of an authorization code", async () => {
    const { world, gateway, isolate, signedIn } = await createSite();
    const app = await createApp(gateway);
    const { code } = await app.authorize(await signedIn());
    const { access_token } = (await app.redeem(code)).body;
    const [reader, writer] = [isolate({ RELAY: true }), isolate({ RELAY: true })];
    expect(await reader.verdict(access_token)).toBe("ok");
    const form = {
      grant_type: "authorization_code",
      code,
      code_verifier: VERIFIER,
      redirect_uri: REDIRECT_URI,
    };
    for (const through of [gateway, writer]) await app.token(form, through);
    world.faults.DB = refusing;
    world.clock.advance(5000);
    expect(await reader.verdict(access_token)).toBe("token_revoked");
  });

  test("a head that is confirmed costs further replays no call", async () => {
    const { world, setUp, writer } = await twoRegions();
    const pair = await usedPair(world, setUp);
    await replay(writer, pair);
    writer.calls.length = 0;
    await replay(writer, pair);
    expect([pushes(writer), writer.calls.filter((call) => call.includes("relay_leases"))]).toEqual([[], []]);
  });

  test("a relay that is being asked finds the write by itself, and cron brings it to one that is not", async () => {
    const { world, setUp, writer, reader, good } = await twoRegions();
    await setUp.revoke({ token: good });
    for (const _ of [0, 1]) {
      world.clock.advance(5000);
      await reader.verdict(good);
    }
    expect(await reader.verdict(good)).toBe("token_revoked");

    await writer.cron();
    world.faults.DB = refusing;
    expect(await writer.verdict(good)).toBe("token_revoked");
  });
});

describe("the operator's view", () => {
  const regions = ["enam", "weur", "oc"];

  test("shows each relay's position and lease, in the admin API and in health", async () => {
    const { world, setUp, writer } = await twoRegions({ revocation: { regions } });
    const lease_until = new Date(await leaseEnd()).toISOString();
    const before = (await writer.admin("GET", "/relays")).body;
    const current = { state: "current", position: before.head, behind: 0, lease_until };
    expect(before).toMatchObject({
      enabled: true,
      items: [current, current, { region: "oc", state: "idle", lease_until: null, last_asked_at: null }],
    });

    await setUp.created("/revocations/batch", { items: [{ sub: "dan" }, { sub: "erin" }] });
    world.faults.RELAY = only(/^weur/, down);
    const items = [
      { region: "enam", state: "behind", position: before.head, behind: 2 },
      { region: "weur", state: "unreachable", position: null, lease_until },
    ];
    expect((await writer.admin("GET", "/relays")).body.items.slice(0, 2)).toMatchObject(items);
    expect((await writer.request("/auth/health")).body).toMatchObject({ status: "ok", relays: items });
    expect((await setUp.admin("GET", "/relays")).body).toMatchObject({ enabled: false, items: [{}, {}] });
  });

  test("still shows the leases while D1 is down, when a sync is refused and throws nothing away", async () => {
    const { world, writer, cold, verdicts } = await twoRegions({ revocation: { regions } });
    world.faults.DB = refusing;
    const { head, items } = (await writer.admin("GET", "/relays")).body;
    expect([head, items[1].state, items[1].lease_until]).toEqual([null, "current", expect.any(String)]);
    expect((await writer.admin("POST", "/relays/sync")).status).toBe(503);
    expect(await verdicts(cold())).toEqual(RIGHT);
  });

  test("a sync has every region start again, those whose lease a restore removed included", async () => {
    const { world, writer, cold, good, id, verdicts, revoke } = await twoRegions({ revocation: { regions } });
    const dump = await dumpDatabase();
    await revoke({ token: good });
    await writer.admin("DELETE", `/revocations/${id}`);
    world.clock.advance(MINUTE);
    await restoreDatabase({ ...dump, relay_leases: [] });

    const { items } = (await writer.admin("POST", "/relays/sync")).body;
    expect(items.map(({ state }) => state)).toEqual(["current", "current", "idle"]);
    expect((await writer.admin("GET", "/audit")).body.items[0].action).toBe("relays.synced");
    world.faults.DB = refusing;
    expect(await verdicts(cold())).toEqual(RIGHT);
  });
});
