import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { parseEnv } from "node:util";
import { describe, expect, onTestFinished, test } from "vitest";
import { createVault } from "../../src/vault/vault.ts";
import { listen } from "../e2e/support/servers.ts";
import { COMMAND, gatehouse, launch, projectWith, withPackages, workerWith } from "./support/project.ts";

const LIST_SECRETS = "secret list --format json";
const LIST_MIGRATIONS = "d1 migrations list DB --remote";
const LIST_NAMESPACES = "kv namespace list";
const MIGRATE = "d1 migrations apply DB --remote --force";
const LOOKS = [LIST_SECRETS, LIST_MIGRATIONS];
const saved = { ADMIN_TOKEN: "saved-".repeat(8), VAULT_KEYS: `k1:${Buffer.alloc(32, 1).toString("base64")}` };
const live = { secrets: { ADMIN_TOKEN: "live", VAULT_KEYS: "live" }, database: "migrated" };
const asLines = (secrets) =>
  Object.entries(secrets)
    .map(([name, value]) => `${name}=${value}\n`)
    .join("");

/** A project with a stand-in for wrangler, and a server that is healthy once the account is complete. */
async function setUp({ account = {}, config = {}, worker = () => ({}), files = {}, health } = {}) {
  const asked = [];
  const server = await listen((request, response) => {
    asked.push(request.url);
    const isComplete = state().secrets && state().database === "migrated";
    const faults = health?.(asked.length) ?? (isComplete ? [] : [{ problem: "tables are missing" }]);
    response.statusCode = faults.length > 0 ? 503 : 200;
    response.end(JSON.stringify({ status: faults.length > 0 ? "failing" : "ok", faults }));
  });
  onTestFinished(server.close);
  const base = workerWith({ issuer: server.url, origin: "https://origin.test", ...config });
  const folder = projectWith(
    { ...base, ...worker(base) },
    {
      "account.json": JSON.stringify({ calls: [], ...account }),
      "node_modules/wrangler/package.json": JSON.stringify({ type: "module", bin: { wrangler: "main.js" } }),
      "node_modules/wrangler/main.js": readFileSync("test/cli/support/stand-in-wrangler.js"),
      ...files,
    },
  );
  const state = () => JSON.parse(readFileSync(join(folder, "account.json"), "utf8"));
  return {
    folder,
    asked,
    url: server.url,
    state,
    change: (changes) =>
      writeFileSync(join(folder, "account.json"), JSON.stringify({ ...state(), calls: [], ...changes })),
    calls: () =>
      state().calls.map((call) => call.replace(" --config wrangler.toml", "").replace(/(-file) \S+/, "$1")),
    kept: () => parseEnv(readFileSync(join(folder, ".deploy.vars"), "utf8")),
    deploy: (...args) => gatehouse(["deploy", "--health-timeout", "0", ...args], folder),
  };
}

describe("on a new account", () => {
  test("makes the secrets, waits for them to be saved, then deploys, migrates and checks health", async () => {
    const { deploy, calls, change, kept, state, folder, asked } = await setUp();
    const first = await deploy();
    expect(first).toMatchObject({ status: 1, output: expect.stringContaining("Once the secrets are saved") });
    expect(calls()).toEqual(LOOKS);
    const secrets = kept();
    expect(secrets.ADMIN_TOKEN).toMatch(/^[\da-f]{64}$/);
    expect(() => createVault(secrets.VAULT_KEYS)).not.toThrow();
    expect(statSync(join(folder, ".deploy.vars")).mode & 0o777).toBe(0o600);

    change({});
    const second = await deploy();
    expect(second).toMatchObject({ status: 0, output: expect.stringContaining("The gateway is healthy") });
    expect(calls()).toEqual([...LOOKS, LIST_NAMESPACES, "deploy --secrets-file", MIGRATE]);
    expect(state().secrets).toEqual(secrets);
    expect(asked).toEqual(["/auth/health"]);
    expect(state().lentFile.mode).toBe(0o600);
    expect(existsSync(state().lentFile.path)).toBe(false);
    for (const value of Object.values(secrets)) expect(first.output + second.output).not.toContain(value);
  });

  test.each([
    ["saved", 0, [...LOOKS, LIST_NAMESPACES, "deploy --secrets-file", MIGRATE]],
    ["", 1, LOOKS],
  ])("at a terminal, the answer %j gives exit code %i", async (answer, status, expected) => {
    const { folder, calls } = await setUp({ files: { "terminal.cjs": "process.stdin.isTTY = true;" } });
    const running = launch([COMMAND[0], "--require", "./terminal.cjs", COMMAND[1], "deploy"], folder);
    await running.printed(/Type "saved"/);
    running.child.stdin.end(`${answer}\n`);
    expect((await running.ended).status).toBe(status);
    expect(calls()).toEqual(expected);
  });

  test("never uses the local secrets", async () => {
    const { deploy, kept } = await setUp({ files: { ".dev.vars": asLines(saved) } });
    await deploy();
    expect(kept().ADMIN_TOKEN).not.toBe(saved.ADMIN_TOKEN);
    expect(kept().VAULT_KEYS).not.toBe(saved.VAULT_KEYS);
  });

  test.each(["deploy", "d1 migrations apply"])(
    "finishes with the same secrets after %s failed",
    async (failing) => {
      const { deploy, change, state, folder } = await setUp({
        account: { failing },
        files: { ".deploy.vars": asLines(saved) },
      });
      expect(await deploy()).toMatchObject({ status: 1, output: expect.stringMatching(/deploy again/i) });
      change({ failing: undefined });
      expect((await deploy()).status).toBe(0);
      expect(state()).toMatchObject({ secrets: saved, database: "migrated" });
      expect(readdirSync(folder).filter((name) => name.includes("wrangler"))).toEqual(["wrangler.toml"]);
    },
  );

  test("makes secrets for a database that was created by hand and is empty", async () => {
    const { deploy, calls, change } = await setUp({ account: { database: "empty" } });
    await deploy();
    change({});
    expect((await deploy()).status).toBe(0);
    expect(calls()).toEqual([...LOOKS, LIST_NAMESPACES, MIGRATE, "deploy --secrets-file"]);
  });

  test("adds to a file of secrets in UTF-16 without harming those in it", async () => {
    const { deploy, state } = await setUp({
      files: { ".deploy.vars": Buffer.from(`\uFEFFVAULT_KEYS=${saved.VAULT_KEYS}\r\n`, "utf16le") },
    });
    await deploy();
    expect((await deploy()).status).toBe(0);
    expect(state().secrets).toEqual({ ...saved, ADMIN_TOKEN: expect.stringMatching(/^[\da-f]{64}$/) });
  });

  test("says how to log in", async () => {
    const { deploy, calls } = await setUp({ account: { isLoggedOut: true } });
    expect(await deploy()).toMatchObject({ status: 1, output: expect.stringContaining("wrangler login") });
    expect(calls()).toEqual([LIST_SECRETS]);
  });
});

describe("on an upgrade", () => {
  test("migrates first, and replaces no secret even where the file has another value", async () => {
    const { deploy, calls, state } = await setUp({
      account: { ...live, notice: "[proxy] Proxy environment variables detected." },
      files: { ".deploy.vars": asLines(saved) },
    });
    expect((await deploy()).status).toBe(0);
    expect(calls()).toEqual([...LOOKS, MIGRATE, "deploy"]);
    expect(state().secrets).toEqual(live.secrets);
  });

  test("from a version with no relays, binds them only in a second deploy", async () => {
    const { deploy, calls, state } = await setUp({ account: { ...live, database: "earlier" } });
    expect(await deploy()).toMatchObject({ status: 1, output: expect.stringContaining("--without-relays") });
    expect(calls()).toEqual(LOOKS);
    expect([(await deploy("--without-relays")).status, state().hasRelays]).toEqual([0, false]);
    expect([(await deploy()).status, state().hasRelays]).toEqual([0, true]);
  });

  test("leaves the Worker as it was when a migration fails", async () => {
    const { deploy, calls } = await setUp({ account: { ...live, failing: "d1 migrations apply" } });
    expect((await deploy()).status).toBe(1);
    expect(calls()).toEqual([...LOOKS, MIGRATE]);
  });

  test("does not report the old version's health when the operator tells wrangler not to go on", async () => {
    const { deploy, asked } = await setUp({ account: { ...live, isDeclining: true } });
    expect(await deploy()).toMatchObject({ status: 1, output: expect.stringContaining("without deploying") });
    expect(asked).toEqual([]);
  });

  test.each(LOOKS)("does not take a failure of %s for a new account", async (failing) => {
    const { deploy, calls, folder } = await setUp({ account: { ...live, failing } });
    expect(await deploy()).toMatchObject({
      status: 1,
      output: expect.stringContaining("nothing was changed"),
    });
    expect(calls().at(-1)).toBe(failing);
    expect(existsSync(join(folder, ".deploy.vars"))).toBe(false);
  });

  test("makes no new vault keys for a database that is in use, and takes the saved ones", async () => {
    const { deploy, calls, folder, state } = await setUp({
      account: { database: "migrated" },
      files: { "saved.env": asLines(saved) },
    });
    expect(await deploy()).toMatchObject({ status: 1, output: expect.stringContaining("has no VAULT_KEYS") });
    expect(calls()).toEqual(LOOKS);
    expect(existsSync(join(folder, ".deploy.vars"))).toBe(false);
    expect((await deploy("--secrets-file", "saved.env")).status).toBe(0);
    expect(state().secrets).toEqual(saved);
  });

  test("asks for a secret that is an issuer's to choose, and uploads it as written", async () => {
    const { deploy, folder, state, calls } = await setUp({
      account: live,
      config: { trust: [{ name: "legacy", issuer: "legacy", audience: "api", secret: "LEGACY_SECRET" }] },
      worker: () => ({ secrets: { required: ["ADMIN_TOKEN", "VAULT_KEYS", "LEGACY_SECRET"] } }),
    });
    expect(await deploy()).toMatchObject({
      status: 1,
      output: expect.stringContaining("LEGACY_SECRET is not set"),
    });
    writeFileSync(join(folder, ".deploy.vars"), "LEGACY_SECRET=short");
    expect(await deploy()).toMatchObject({ status: 1, output: expect.stringContaining("32 characters") });
    expect(calls()).toEqual([...LOOKS, ...LOOKS]);

    const value = "$HOME #1 ".repeat(4).trim();
    writeFileSync(join(folder, ".deploy.vars"), `LEGACY_SECRET='${value}'\r\nUNRELATED=1\r\n`);
    expect((await deploy()).status).toBe(0);
    expect(state().secrets).toEqual({ ...live.secrets, LEGACY_SECRET: value });
  });

  test("passes an environment to every call, and keeps its secrets apart", async () => {
    const { deploy, calls, folder } = await setUp({
      account: { namespaces: [{ id: "kv-1", title: "gatehouse-staging-keys" }] },
      worker: ({ vars, secrets, kv_namespaces, d1_databases, durable_objects, send_email }) => ({
        env: { staging: { vars, secrets, kv_namespaces, d1_databases, durable_objects, send_email } },
      }),
    });
    await deploy("--env", "staging");
    expect(existsSync(join(folder, ".deploy.vars.staging"))).toBe(true);
    expect((await deploy("--env", "staging")).status).toBe(0);
    expect(calls().filter((call) => call.endsWith(" --env staging"))).toHaveLength(7);
  });
});

describe("the health check", () => {
  test("waits for a gateway that is slow to appear, under its base path", async () => {
    const health = (attempt) => (attempt === 1 ? [{ problem: "not yet" }] : []);
    const { deploy, asked } = await setUp({ account: live, config: { base_path: "/gate" }, health });
    expect((await deploy("--health-timeout", "100")).status).toBe(0);
    expect(asked).toEqual(["/gate/health", "/gate/health"]);
  });

  test("fails the deploy with the gateway's own reason", async () => {
    const { deploy } = await setUp({ account: live, health: () => [{ problem: "KEYS is not set" }] });
    expect(await deploy()).toMatchObject({ status: 1, output: expect.stringContaining("KEYS is not set") });
  });

  test("is not satisfied by another server's 200", async () => {
    const other = await listen((_request, response) => response.end("<h1>Welcome</h1>"));
    onTestFinished(other.close);
    const { deploy } = await setUp({ account: live });
    const { status, output } = await deploy("--url", other.url);
    expect([status, output]).toEqual([1, expect.stringContaining("answered 200, and not as a gateway does")]);
  });
});

test.each([
  [{ orign: "x" }, 'did you mean "origin"'],
  [{ origin: "https://origin.example.com" }, "still an example address"],
  [{ audience: "a".repeat(6000) }, "Cloudflare takes 5120"],
])("calls wrangler for nothing when the configuration would not work (%#)", async (config, message) => {
  const { deploy, calls } = await setUp({ account: live, config });
  expect(await deploy()).toMatchObject({ status: 1, output: expect.stringContaining(message) });
  expect(calls()).toEqual([]);
});

test("a dry run builds with the real wrangler, and makes no secret", async () => {
  const folder = withPackages(projectWith(workerWith()));
  const { status, output } = await gatehouse(["deploy", "--dry-run"], folder);
  expect(output).toMatch(/Total Upload.*env\.KEYRING.*would stop at address_example/s);
  expect(status).toBe(0);
  expect(existsSync(join(folder, ".deploy.vars"))).toBe(false);
});

test("the sentences that tell a new account from a failure are still the installed wrangler's", () => {
  const source = readFileSync("node_modules/wrangler/wrangler-dist/cli.js", "utf8");
  const sentences = [
    /necessary to set a CLOUDFLARE_API_TOKEN/,
    /Worker "\$\{scriptName\}"\$\{args\.env \? ` \(env: \$\{args\.env\}\)` : ""\} not found/,
    /`\$\{scriptName\}-\$\{bindingName\.toLowerCase\(\)\.replaceAll\("_", "-"\)\}`/,
    /Couldn't find a D1 DB named/,
    /Couldn't find an auto-provisioned D1 DB named/,
  ];
  expect(sentences.filter((sentence) => !sentence.test(source))).toEqual([]);
});
