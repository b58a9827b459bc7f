import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { parseEnv } from "node:util";
import { stringify } from "smol-toml";
import { expect, onTestFinished, test } from "vitest";
import { checkProject } from "../../src/cli/project/problems.ts";
import { readProject } from "../../src/cli/project/project.ts";
import { chooseOrigin } from "../../src/cli/start/local-origin.ts";
import { echoOrigin, freePort, listen } from "../e2e/support/servers.ts";
import {
  COMMAND,
  gatehouse,
  launch,
  pasteCommands,
  projectWith,
  withPackages,
  workerWith,
} from "./support/project.ts";

async function start(folder, port, ...args) {
  const running = launch([...COMMAND, "start", ...args], folder, { PORT: String(port) });
  const [, url, origin] = await running.printed(/Gateway +(\S+)\n +Origin +(\S+) .*\n/);
  const secrets = parseEnv(readFileSync(join(folder, ".dev.vars"), "utf8"));
  const call = (path, token, body?) =>
    fetch(url + path, {
      method: body ? "POST" : "GET",
      headers: token ? { authorization: `Bearer ${token}` } : {},
      body: body && JSON.stringify(body),
    });
  const admin = async (path, body) => (await call(path, secrets.ADMIN_TOKEN, body)).json();
  const runningFile = join(folder, `.wrangler/gatehouse/running/${port}.json`);
  return { ...running, url, origin, secrets, call, admin, runningFile };
}

const isDown = (url) => fetch(url).then(() => false, Boolean);

test("two copies run side by side, their printed commands work, Ctrl-C stops all, and state survives", async () => {
  const folder = withPackages(projectWith(workerWith({ roles: [{ name: "admin" }] })));
  const [port, otherPort] = [await freePort(), await freePort()];
  const [first, other] = await Promise.all([start(folder, port), start(folder, otherPort)]);
  expect(statSync(join(folder, ".dev.vars")).mode & 0o777).toBe(0o600);
  expect(JSON.parse(readFileSync(first.runningFile, "utf8"))).toEqual({
    url: `http://localhost:${port}`,
    pid: first.child.pid,
  });
  for (const copy of [first, other])
    expect(await pasteCommands(copy)).toMatch(/Hello, alice.*enforced_by.*token_revoked/s);

  const { items } = await first.admin("/auth/admin/relays");
  expect(items.filter(({ state }) => state === "current")).toHaveLength(1);

  const kept = await first.admin("/auth/admin/tokens", { sub: "bob", roles: ["admin"] });
  const revoked = await first.admin("/auth/admin/tokens", { sub: "eve" });
  await first.admin("/auth/admin/revocations", { sub: "eve" });
  expect(await (await first.call("/public/a?b")).json()).toMatchObject({
    message: "Hello, stranger.",
    path: "/public/a?b",
  });
  expect((await other.call("/a", kept.access_token)).status).toBe(401);
  expect(await (await fetch(first.origin)).json()).toMatchObject({ code: "assertion_missing" });

  expect((await first.pressCtrlC()).status).toBe(0);
  expect([await isDown(first.url), await isDown(first.origin), existsSync(first.runningFile)]).toEqual([
    true,
    true,
    false,
  ]);
  expect((await other.call("/auth/health")).status).toBe(200);
  other.child.kill("SIGTERM");
  expect((await other.ended).status).toBe(0);
  expect([await isDown(other.url), existsSync(other.runningFile)]).toEqual([true, false]);

  const again = await start(folder, port);
  expect(again.secrets).toEqual(first.secrets);
  expect(await (await again.call("/a", kept.access_token)).json()).toMatchObject({
    caller: { sub: "bob" },
    is_admin: true,
  });
  expect(await (await again.call("/a", revoked.access_token)).json()).toMatchObject({
    code: "token_revoked",
  });

  writeFileSync(
    join(folder, "wrangler.toml"),
    stringify(workerWith({ routes: [{ path: "/a", auth: "none" }] })),
  );
  await expect
    .poll(async () => (await again.call("/a")).status, { timeout: 60_000, interval: 250 })
    .toBe(200);
  await again.pressCtrlC();
}, 300_000);

test("a configuration in code gets the local addresses too, and --origin replaces the example", async () => {
  const origin = await echoOrigin();
  onTestFinished(origin.close);
  const entry = `import { createGateway } from ${JSON.stringify(resolve("src/index.ts"))};
    export { Keyring, Relay } from ${JSON.stringify(resolve("src/index.ts"))};
    export default createGateway({ issuer: "https://api.test", origin: "https://origin.test", base_path: "/gate" });`;
  const folder = withPackages(
    projectWith(workerWith({}, { main: "entry.js", vars: undefined }), { "entry.js": entry }),
  );
  const running = await start(folder, await freePort(), "--origin", origin.url);
  expect(await pasteCommands(running)).toMatch(/"x-gatehouse-subject":"alice".*token_revoked/s);
  await running.pressCtrlC();
});

test.each([
  ["the configured origin", "https://api.shop.test", {}, "configured", /requests really go there; --example/],
  [
    "an example for an example address",
    "https://origin.example.com",
    {},
    "example",
    /set origin in wrangler.toml/,
  ],
  ["the example when asked", "https://api.shop.test", { example: true }, "example", /--example/],
])("chooses %s, and says so", async (_name, origin, options, kind, remark) => {
  const project = readProject(undefined, projectWith(workerWith({ origin })));
  const { config } = await checkProject(project);
  expect(chooseOrigin(project, config, options)).toMatchObject({
    kind,
    remark: expect.stringMatching(remark),
  });
});

test("keeps the lines of a .dev.vars in UTF-16, fills in the empty ones, and signs with the configured assertion secret", async () => {
  const worker = workerWith(
    { origin: { binding: "API", assertion_secret: "ORIGIN_SECRET" } },
    {
      secrets: { required: ["ADMIN_TOKEN", "VAULT_KEYS", "ORIGIN_SECRET"] },
      services: [{ binding: "API", service: "api" }],
    },
  );
  const mine = `VAULT_KEYS=\nADMIN_TOKEN="it's-$mine-${"x".repeat(32)}"`;
  const folder = withPackages(projectWith(worker, { ".dev.vars": Buffer.from(`\uFEFF${mine}`, "utf16le") }));
  const running = await start(folder, await freePort());
  expect(readFileSync(join(folder, ".dev.vars"), "utf8").slice(0, mine.length + 1)).toBe(`${mine}\n`);
  expect(await pasteCommands(running)).toMatch(/Hello, alice.*token_revoked/s);
  expect(running.seen.stdout).toMatch(/Origin .*an example, NOT your binding API/);
  await running.pressCtrlC();
});

test("forwards to the configured origin, and lets anyone sign up by the link that the terminal shows", async () => {
  const origin = await echoOrigin();
  onTestFinished(origin.close);
  const running = await start(
    withPackages(projectWith(workerWith({ origin: origin.url }))),
    await freePort(),
  );
  expect([running.origin, await (await running.call("/public/a")).json()]).toMatchObject([
    origin.url,
    { url: "/public/a" },
  ]);
  const cookies = new Map();
  async function visit(url, body?) {
    const headers = { cookie: [...cookies.values()].join("; "), origin: running.url };
    const response = await fetch(new URL(url, running.url), {
      method: body ? "POST" : "GET",
      headers,
      body,
      redirect: "manual",
    });
    for (const cookie of response.headers.getSetCookie())
      cookies.set(cookie.split("=")[0], cookie.split(";")[0]);
    return response.text();
  }
  function submit(page, fields) {
    const hidden = Array.from(page.matchAll(/type="hidden" name="(\w+)" value="([^"]*)"/g), (match) =>
      match.slice(1),
    );
    return visit(
      /action="([^"]+)"/.exec(page)[1],
      new URLSearchParams([...hidden, ...Object.entries(fields)]),
    );
  }

  const [, signIn] = await running.printed(/Sign in +(\S+)/);
  const [, signUp] = /href="([^"]*sign_up)"/.exec(await visit(signIn));
  await submit(await visit(signUp), { email: "alice@example.com" });
  const [, link] = await running.printed(/The link in that mail: (\S+)\n/);
  await submit(await visit(link), { password: "four unrelated words together" });
  expect(await visit("/auth/account")).toContain("alice@example.com");
  await running.pressCtrlC();
});

test("stops when npm alone is signalled, as by a process manager", async () => {
  const start = `${COMMAND.map((word) => JSON.stringify(word)).join(" ")} start`;
  const folder = withPackages(
    projectWith(workerWith(), { "package.json": JSON.stringify({ scripts: { start } }) }),
  );
  const running = launch(["npm", "start"], folder, { PORT: String(await freePort()) });
  const [, url] = await running.printed(/Gateway +(\S+)\n/);
  running.child.kill("SIGTERM");
  await running.ended;
  expect(await isDown(url)).toBe(true);
});

test("stops, and leaves nothing behind, when the gateway comes up unhealthy", async () => {
  const folder = withPackages(projectWith(workerWith({}, { vars: undefined })));
  const port = await freePort();
  const { status, output } = await gatehouse(["start", "--port", String(port)], folder);
  expect([status, output]).toEqual([1, expect.stringMatching(/not healthy:\n {2}GATEWAY: is not set/)]);
  expect(await isDown(`http://127.0.0.1:${port}`)).toBe(true);
});

test.each([
  [
    "a mistake in the configuration",
    { routes: [{ path: "/a", auht: "none" }] },
    {},
    {},
    'routes[0].auht: unknown key; did you mean "auth"?',
  ],
  ["a mistake in a key that it replaces", { issuer: "api.test" }, {}, {}, "issuer: must be an https URL"],
  [
    "a short admin token",
    {},
    { ".dev.vars": "ADMIN_TOKEN=short" },
    {},
    "ADMIN_TOKEN must be a secret of 32 characters",
  ],
  [
    "a .dev.vars in two encodings",
    {},
    { ".dev.vars": Buffer.concat([Buffer.from("\uFEFFA=1\r\n", "utf16le"), Buffer.from("ADMIN_TOKEN=a\n")]) },
    {},
    ".dev.vars is partly in UTF-16",
  ],
  ["a PORT that is no port", {}, {}, { PORT: "http" }, "whole number from 1 to 65535"],
])("names %s before anything starts", async (_name, config, files, env, message) => {
  const { status, output } = await gatehouse(["start"], projectWith(workerWith(config), files), env);
  expect([status, output]).toEqual([1, expect.stringContaining(message)]);
});

test("names a port that is taken", async () => {
  const server = await listen();
  onTestFinished(server.close);
  const { status, output } = await gatehouse(["start"], projectWith(workerWith()), {
    PORT: String(server.port),
  });
  expect([status, output]).toEqual([1, expect.stringContaining(`Port ${server.port} is in use`)]);
});
