import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { startGateway } from "../e2e/support/gateway.ts";
import { echoOrigin } from "../e2e/support/servers.ts";
import { fileOf, run, unreliable, verdict } from "./support/remote.ts";

let origin;
let gateway;
beforeAll(async () => {
  origin = await echoOrigin();
  const revocation = { max_staleness: "200ms", regions: ["enam", "weur"] };
  const forOutsideApps = {
    clients: { registration: true, scopes: { read: "Read your orders" } },
    providers: {
      password: { type: "password" },
      github: { type: "github", client_id: "id", client_secret: "GITHUB_SECRET" },
    },
    routes: [{ path: "/mcp", resource: true }],
  };
  const config = { origin: origin.url, revocation, ...forOutsideApps };
  gateway = await startGateway({ config, bindings: { GITHUB_SECRET: "never-sent" } });
});
afterAll(() => Promise.all([gateway.close(), origin.close()]));

const gatehouse = (...args) => run(gateway.url, args);

test("relays shows each region's position and lease, and sync has them start again", async () => {
  await verdict(gateway, await gateway.issue());
  const { status, stdout } = await gatehouse("relays");
  expect([status, stdout]).toEqual([
    0,
    expect.stringMatching(/^(enam|weur) +current +\d+ +0 +\d{4}-\S+Z +\d{4}-\S+Z$/m),
  ]);
  expect(await gatehouse("relays", "sync")).toMatchObject({
    status: 0,
    output: expect.stringContaining("started again"),
  });
});

test("a region that has not confirmed is named, and makes --wait unfinished with nothing sent twice", async () => {
  const cutOff = await startGateway({ config: { origin: origin.url }, relays: false });
  onTestFinished(cutOff.close);
  // As after a deploy that took the binding away, while a relay's lease runs on.
  const db = await cutOff.miniflare.getD1Database("DB");
  await db
    .prepare("INSERT INTO relay_leases (region, lease_until) VALUES ('weur', ?)")
    .bind(Date.now() + 900_000)
    .run();
  const token = await cutOff.issue({ sub: "lagged" });
  const relay = await unreliable(cutOff);
  const notConfirmed = expect.stringMatching(
    /stands, but is NOT CONFIRMED in weur. It holds there by \d{4}-/,
  );

  const waited = await run(relay.url, ["revoke", "--sub", "lagged", "--wait"]);
  expect([waited.status, waited.stdout, relay.requests.length]).toEqual([3, notConfirmed, 1]);
  expect(waited.stdout).toMatch(/\(revocation \d+\)/);
  expect(await verdict(cutOff, token)).toBe("token_revoked");

  const { client_id } = await cutOff.admin("POST", "/apps", { name: "a" });
  const { id } = await cutOff.admin("POST", "/people", { email: "a@shop.test" });
  for (const args of [
    ["revoke", "--by", "sub", "--file", fileOf("a\nb")],
    ["apps", "delete", client_id],
    ["people", "suspend", id],
  ]) {
    expect(await run(cutOff.url, args)).toMatchObject({ status: 0, stdout: notConfirmed });
  }
  expect(await run(cutOff.url, ["relays"])).toMatchObject({
    status: 2,
    stdout: expect.stringMatching(/no relays.*weur +unreachable/s),
  });
});

test("a person is invited, given a role, suspended by address, and erased", async () => {
  const id = (await gatehouse("people", "invite", "ann@shop.test", "--name", "Ann")).stdout.trim();
  await gatehouse("people", "grant", id, "team/lead");
  const token = await gateway.issue({ sub: id });
  expect((await gatehouse("people", "suspend", "Ann@shop.test")).stdout).toMatch(
    `Suspended ${id}.\nIt holds everywhere by`,
  );
  expect(await verdict(gateway, token)).toBe("token_revoked");
  expect((await gatehouse("people", "--role", "team/lead")).stdout).toMatch(
    new RegExp(`\n${id} +suspended +ann@shop.test +Ann +team/lead`),
  );
  await gatehouse("people", "erase", id);
  expect(await gatehouse("people", "show", "ann@shop.test")).toMatchObject({
    status: 1,
    output: expect.stringContaining("404"),
  });
});

test("the list of people marks an address that is locked", async () => {
  const identities = [{ provider: "github", uid: "1" }];
  await gateway.admin("POST", "/people", { email: "locked@shop.test", identities });
  await gatehouse("people", "invite", "open@shop.test");
  const { stdout } = await gatehouse("people");
  expect(stdout.match(/\S+, LOCKED/g)).toEqual(["locked@shop.test, LOCKED"]);
});

test("an app is registered, and its leaked secret replaced at once", async () => {
  const { json: app } = await gatehouse("apps", "add", "Reports", "--scope", "a,b", "--json");
  const grant = async (client_secret) => {
    const body = new URLSearchParams({
      grant_type: "client_credentials",
      client_id: app.client_id,
      client_secret,
    });
    return (await fetch(`${gateway.url}/auth/token`, { method: "POST", body })).status;
  };
  const { stdout } = await gatehouse("apps", "secret", app.client_id, "--overlap", "0");
  expect([await grant(app.client_secret), await grant(stdout.trim())]).toEqual([401, 200]);
  expect((await gatehouse("apps")).stdout).toMatch(
    new RegExp(`\n${app.client_id} +confidential +\\S+ +a b +Reports\n`),
  );
});

test("an app that registered itself is blocked and let in again", async () => {
  const answer = await fetch(`${gateway.url}/auth/register`, {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: JSON.stringify({ client_name: "Stranger", redirect_uris: ["https://app.test/back"] }),
  });
  const { client_id } = await answer.json();
  expect((await gatehouse("apps", "block", client_id)).stdout).toMatch(/^Blocked .*\nIt holds everywhere by/);
  expect((await gatehouse("apps", "--blocked")).stdout).toMatch(/outside, BLOCKED .*Stranger\n$/);
  await gatehouse("apps", "unblock", client_id);
  expect(await gateway.admin("GET", `/apps/${client_id}`)).toMatchObject({ blocked: false });
});

test("the audit trail is filtered, and exported whole as JSON lines", async () => {
  await gateway.admin("POST", "/revocations", { sub: "audited", reason: "a\nreason" });
  const { stdout } = await gatehouse("audit", "--since", "1h", "--target", "sub:audited");
  expect(stdout).toMatch(/^AT .*\n\S+ +admin +revocation\.\w+ +sub:audited +a\\u000areason.*\n$/);

  const db = await gateway.miniflare.getD1Database("DB");
  await db.exec(
    "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 1200) INSERT INTO audit (id, created_at, actor, action, target, details) SELECT i, unixepoch() * 1000, 'many', 'key.rotated', i, '{}' FROM n",
  );
  const lines = (await gatehouse("audit", "--actor", "many", "--jsonl")).stdout.trimEnd().split("\n");
  expect(new Set(lines.map((line) => JSON.parse(line).target)).size).toBe(1200);
  expect(lines).toHaveLength(1200);
});

test.each([
  [["people", "erase", ".."], /is not an id/],
  [["apps", "show", "gatehouse_key_00"], /whole token/],
  [["people", "erase", "a", "--dry-run"], /unknown option/],
])("%j reaches no admin route", async (args, message) => {
  const relay = await unreliable(gateway);
  const { status, output } = await run(relay.url, args);
  expect([status, output, relay.requests]).toEqual([1, expect.stringMatching(message), []]);
});
