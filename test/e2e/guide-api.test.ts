// Follows docs/guide-api.md block by block, in a new project, with a real OpenID provider.
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { exportJWK, generateKeyPair } from "jose";
import Provider from "oidc-provider";
import { parse, stringify } from "smol-toml";
import { expect, onTestFinished, test, vi } from "vitest";
import { COMMAND, folderWith, gatehouse, launch } from "../cli/support/project.ts";
import { echoOrigin, freePort, listen } from "./support/servers.ts";

const API = "https://api.shop.test";

/** Answers the provider's address, and a token of its own for the subject alice. */
async function identityProvider() {
  const { url, server, close } = await listen();
  onTestFinished(close);
  const { privateKey } = await generateKeyPair("RS256", { extractable: true });
  const client = { client_id: "alice", client_secret: "secret", grant_types: ["client_credentials"] };
  const provider = new Provider(url, {
    clients: [{ ...client, redirect_uris: [], response_types: [] }],
    jwks: { keys: [await exportJWK(privateKey)] },
    features: {
      devInteractions: { enabled: false },
      clientCredentials: { enabled: true },
      resourceIndicators: {
        getResourceServerInfo: () => ({ scope: "orders:read", accessTokenFormat: "jwt" }),
      },
    },
  });
  server.on("request", provider.callback());
  const answer = await fetch(`${url}/token`, {
    method: "POST",
    headers: { authorization: `Basic ${btoa("alice:secret")}` },
    body: new URLSearchParams({ grant_type: "client_credentials", scope: "orders:read", resource: API }),
  });
  return { url, token: (await answer.json()).access_token };
}

/** A project as `init` makes it, whose packages lead to this checkout, so that no registry is needed. */
async function newProject() {
  const source = (path) => JSON.stringify(resolve("src", path));
  const folder = folderWith({
    "node_modules/gatehouse/package.json": JSON.stringify({
      name: "gatehouse",
      type: "module",
      exports: { ".": "./index.js", "./origin": "./origin.js" },
    }),
    "node_modules/gatehouse/index.js": `export * from ${source("index.ts")};`,
    "node_modules/gatehouse/origin.js": `export * from "${pathToFileURL(resolve("src/origin/index.ts"))}";`,
  });
  symlinkSync(resolve("migrations"), join(folder, "node_modules/gatehouse/migrations"));
  symlinkSync(resolve("node_modules/wrangler"), join(folder, "node_modules/wrangler"));
  mkdirSync(join(folder, "node_modules/.bin"));
  const program = `#!/bin/sh\nexec ${COMMAND.map((word) => JSON.stringify(word)).join(" ")} "$@"\n`;
  writeFileSync(join(folder, "node_modules/.bin/gatehouse"), program, { mode: 0o755 });
  await gatehouse(["init"], folder);
  return folder;
}

/** Lays a block's settings over the file's. Its routes go after those that are there. */
function edit(path, block) {
  const [worker, { vars, ...rest }] = [parse(readFileSync(path, "utf8")), parse(block)];
  const { routes = [], ...keys } = vars?.GATEWAY ?? {};
  Object.assign(worker.vars.GATEWAY, keys).routes.push(...routes);
  writeFileSync(path, stringify({ ...worker, ...rest }));
}

/** In the guide's output, … stands for anything. */
const patternOf = (shown) =>
  new RegExp(
    shown
      .trim()
      .split(/\s*…\s*/)
      .map((piece) => piece.replace(/[$()*+.?[\\\]^{|}]/g, "\\$&"))
      .join(".*"),
    "s",
  );

test("the guide for an API and its identity provider can be followed as it is written", async () => {
  const [folder, login, port, ownApi] = await Promise.all([
    newProject(),
    identityProvider(),
    freePort(),
    echoOrigin(),
  ]);
  onTestFinished(ownApi.close);
  const guide = readFileSync("docs/guide-api.md", "utf8")
    .replaceAll("https://login.example.com", login.url)
    .replaceAll("example.com", "shop.test")
    .replace(/\b(8787|3000)\b/g, (usual) => (usual === "8787" ? port : ownApi.port));
  const env = {
    TOKEN: login.token,
    PORT: String(port),
    // The packages are there already, and npm must not look for them.
    npm_config_ignore_scripts: "true",
    npm_config_offline: "true",
    npm_config_update_notifier: "false",
    WRANGLER_SEND_METRICS: "false",
  };
  const shell = (line) => launch(["sh", "-c", line], folder, env);
  let gateway;
  let commandsRun = 0;

  const follow = {
    toml: (block) => edit(join(folder, "wrangler.toml"), block),
    js: (block) => writeFileSync(join(folder, "api.mjs"), block),
    async sh(line) {
      if (line.startsWith("npm start")) {
        await gateway?.pressCtrlC();
        gateway = shell(line);
        await gateway.printed(/Gatehouse is running/);
      } else {
        await ownApi.close();
        shell(line);
      }
    },
    async console(block) {
      for (const [, line, shown] of block.matchAll(/^\$ (.*)\n((?:[^$].*\n)*)/gm)) {
        // A server takes a moment to start or to reload, and counts arrive in the background.
        const attempt = async () => expect((await shell(line).ended).output, line).toMatch(patternOf(shown));
        await vi.waitFor(attempt, { timeout: 60_000, interval: 500 });
        commandsRun++;
      }
    },
  };
  for (const [, language, block] of guide.matchAll(/^```(\w+)\n(.*?)^```/gms)) await follow[language](block);

  expect(commandsRun).toBe(guide.match(/^\$ /gm).length);
  await gateway.pressCtrlC();
}, 300_000);
