import { env } from "cloudflare:workers";
import { describe, expect, test } from "vitest";
import { TABLES } from "../src/storage/tables.generated.ts";
import { down, rows } from "./support/storage.ts";
import { createWorld, GATEWAY, ORIGIN } from "./support/world.ts";

const routes = [{ path: "/public/*", auth: "none" }];

async function expectBroken(world, gateway, part, problem) {
  for (const path of ["/public/page", "/data"]) {
    const { status, body } = await gateway.request(path);
    expect([status, body.code]).toEqual([500, "config_invalid"]);
  }
  expect(world.sent).toEqual([]);
  const health = await gateway.request("/auth/health");
  expect([health.status, health.body.faults]).toEqual([
    503,
    [{ part, problem: expect.stringMatching(problem) }],
  ]);
  expect(JSON.stringify(world.logs)).toMatch(problem);
}

describe("the configuration", () => {
  const written = { issuer: GATEWAY, origin: ORIGIN, routes };

  test.each([
    ["a table", written],
    ["a JSON string", JSON.stringify(written)],
  ])("is read from the GATEWAY var as %s", async (_, GATEWAY) => {
    const gateway = (await createWorld()).isolate(null, { GATEWAY });
    expect([await gateway.verdict(undefined, "/public/a"), await gateway.verdict()]).toEqual([
      "ok",
      "token_missing",
    ]);
  });

  test("given to createGateway wins over the var", async () => {
    const gateway = (await createWorld()).isolate({}, { GATEWAY: written });
    expect(await gateway.verdict(undefined, "/public/a")).toBe("token_missing");
  });

  test("is read again when an isolate outlives a change to it", async () => {
    const { gateway, env: bindings } = (await createWorld()).isolate(null, { GATEWAY: written });
    const status = async (current) =>
      (await gateway.fetch(new Request(`${GATEWAY}/public/a`), current, { waitUntil() {} })).status;
    expect(await status(bindings)).toBe(200);
    expect(await status({ ...bindings, GATEWAY: { ...written, routes: [] } })).toBe(401);
  });
});

describe("a gateway that is not set up forwards nothing, and says why", () => {
  test("a misspelt key, even in report mode", async () => {
    const world = await createWorld();
    const gateway = world.isolate({ routes, mode: "report", leway: "5s" });
    await expectBroken(world, gateway, "config", /leway: unknown key; did you mean \\?"leeway/);
    await expect(gateway.cron()).rejects.toThrow(/leway/);
  });

  test.each([
    ["KEYS", undefined, /KEYS is not set/],
    ["DB", undefined, /DB is not set/],
    ["DB", "text", /DB must be a D1 database/],
    ["KEYRING", undefined, /KEYRING is not set/],
    ["ADMIN_TOKEN", undefined, /ADMIN_TOKEN is not set/],
    ["ADMIN_TOKEN", "x".repeat(31), /32 characters or more/],
    ["VAULT_KEYS", undefined, /VAULT_KEYS is not set/],
    ["VAULT_KEYS", "k1:c2hvcnQ=", /VAULT_KEYS is not usable/],
  ])("%s as %s", async (name, value, problem) => {
    const world = await createWorld();
    const gateway = world.isolate({ routes }, { [name]: value });
    await expectBroken(world, gateway, name, problem);
    expect((await gateway.admin("GET", "/tokens", undefined, value)).status).toBe(500);
  });

  test("a secret that the configuration names", async () => {
    const world = await createWorld();
    const gateway = world.isolate({ routes, origin: { url: ORIGIN, assertion_secret: "ORIGIN_SECRET" } });
    await expectBroken(world, gateway, "ORIGIN_SECRET", /named by origin.assertion_secret/);
  });

  test("a secret's value where its name belongs, which is not repeated", async () => {
    const world = await createWorld();
    const secret = "k9fPq2xVt7LmZr4sWy8bNc3dHj6gTa1e";
    const gateway = world.isolate({ routes, origin: { url: ORIGIN, assertion_secret: secret } });
    await expectBroken(world, gateway, "config", /origin.assertion_secret: names a secret/);
    expect(JSON.stringify(world.logs)).not.toContain(secret);
  });

  test.each(TABLES)("the table %s, until it is there", async (table) => {
    const world = await createWorld();
    await env.DB.exec(`ALTER TABLE ${table} RENAME TO elsewhere`);
    const gateway = world.isolate({ routes });
    await expectBroken(world, gateway, "DB", new RegExp(`lacks the tables ${table}; run`));

    await rows(`ALTER TABLE elsewhere RENAME TO ${table}`);
    world.clock.advance(1000);
    expect(await gateway.verdict(undefined, "/public/page")).toBe("ok");
  });

  test("health is found under base_path", async () => {
    const gateway = (await createWorld()).isolate({ base_path: "/_gate", leeway: "soon" });
    expect((await gateway.request("/_gate/health")).body.faults[0].problem).toMatch(
      /^leeway: must be a duration/,
    );
  });
});

test.each(["DB", "KEYS", "KEYRING"])("health names %s while it is down", async (part) => {
  const world = await createWorld();
  const gateway = world.isolate();
  world.faults[part] = down;
  const { status, body } = await gateway.request("/auth/health");
  expect([status, body.faults.map((fault) => fault.part)]).toEqual([503, [part]]);

  delete world.faults[part];
  world.clock.advance(1000);
  expect((await gateway.request("/auth/health")).body).toMatchObject({ status: "ok", faults: [] });
});

test("nothing under base_path reaches the origin, and another base_path frees /auth", async () => {
  const world = await createWorld();
  const gateway = world.isolate({ base_path: "/_gate", routes: [{ path: "/*", auth: "none" }] });
  for (const path of ["/_gate", "/_gate/", "/_gate/nothing", "/_GATE/health"])
    expect(await gateway.verdict(undefined, path)).toBe("not_found");
  expect(world.sent).toEqual([]);
  expect(await gateway.verdict(undefined, "/auth/health")).toBe("ok");
  expect(world.sent).toHaveLength(1);
});
