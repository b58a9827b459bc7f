import { execFileSync } from "node:child_process";
import { cpSync, existsSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { delimiter, join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { expect, test } from "vitest";
import * as z from "zod";
import { bundleWithMap } from "../../scripts/bundle.ts";
import { folderWith, launch, pasteCommands, withPackages } from "../cli/support/project.ts";
import { freePort } from "../e2e/support/servers.ts";
import { expectLazyControlPlane } from "../project/evaluation.ts";

/** A user's shell: the machine's own Node and npm, and nothing of this checkout's. */
const shell = {
  ...Object.fromEntries(
    Object.keys(process.env).flatMap((name) =>
      /^(npm_(?!config_)|npm_config_local_prefix|NODE(_PATH|_ENV)?$)/.test(name) ? [[name, undefined]] : [],
    ),
  ),
  PATH: process.env.PATH.split(delimiter)
    .filter((folder) => !folder.includes("node_modules"))
    .join(delimiter),
  npm_config_prefer_offline: "true",
  npm_config_audit: "false",
};

async function run(command, cwd) {
  const { status, stdout, output } = await launch(command, cwd, shell).ended;
  expect(status, `${command.join(" ")}\n${output}`).toBe(0);
  return stdout;
}

/** The working tree as a commit of it would be, so that uncommitted work is what is tested. */
function copyOfTree() {
  const folder = folderWith();
  const files = execFileSync("git", ["ls-files", "-z", "--cached", "--others", "--exclude-standard"], {
    encoding: "utf8",
  });
  for (const file of files.split("\0").filter(existsSync)) cpSync(file, join(folder, file));
  return folder;
}

/** The three commands that the manual gives, and then the ones that they print. */
async function installAndStart(source, whileRunning = async (_folder, _url) => {}) {
  const folder = folderWith();
  await run(["npm", "install", "--prefix", ".", source], folder);
  await run(["npx", "--no", "gatehouse", "init"], folder);
  const port = await freePort();
  const running = launch(["npm", "start"], folder, { ...shell, PORT: String(port) });
  expect(await pasteCommands(running)).toMatch(/Hello, alice.*token_revoked/s);
  await whileRunning(folder, `http://localhost:${port}`);
  await running.pressCtrlC();
  expect(readdirSync(join(folder, ".wrangler/gatehouse/running"))).toEqual([]);
  return folder;
}

const USES_LIBRARIES = `
  import { hasRole } from "gatehouse/origin";
  import { createVault } from "gatehouse/vault";
  const vault = createVault([{ tag: "a", key: new Uint8Array(32) }]);
  const text = new TextDecoder().decode(await vault.decrypt(await vault.encrypt("round trip")));
  console.log(text, hasRole({ roles: ["admin"] }, "admin"));`;

const USES_TYPES = `
  import { createGateway, type Env } from "gatehouse";
  import { verifyAssertion } from "gatehouse/origin";
  import { createVault } from "gatehouse/vault";
  export default createGateway({ issuer: "a", origin: "b" }) satisfies ExportedHandler<Env>;
  // @ts-expect-error
  createGateway({ issuer: "a", origin: "b", mode: "off" });
  // @ts-expect-error
  verifyAssertion("a", {});
  // @ts-expect-error
  createVault(1);`;

test("from npm pack's tarball", async () => {
  const tree = withPackages(copyOfTree());
  const [{ filename, files }] = JSON.parse(await run(["npm", "pack", "--json"], tree));
  expect(files.map(({ path }) => path).filter((path) => /^(src|test)\/|\.vars/.test(path))).toEqual([]);

  const folder = await installAndStart(join(tree, filename), async (folder, url) => {
    expect(await (await fetch(`${url}/auth/console`)).text()).toMatch(/<script/);
    expect(await run(["npx", "--no", "gatehouse", "keys", "--json"], folder)).toContain('"active"');
  });
  expect(await run(["npm", "run", "deploy", "--", "--dry-run"], folder)).toContain("The Worker builds");
  await expectLazyControlPlane(await bundleWithMap("src/gateway.ts", folder));

  writeFileSync(join(folder, "libraries.mjs"), USES_LIBRARIES);
  expect(await run(["node", "libraries.mjs"], folder)).toBe("round trip true\n");

  writeFileSync(join(folder, "types.mts"), USES_TYPES);
  symlinkSync(
    resolve("node_modules/@cloudflare/workers-types"),
    join(folder, "node_modules/workers-types"),
    "junction",
  );
  const tsc = [
    process.execPath,
    resolve("node_modules/typescript/bin/tsc"),
    "--noEmit",
    "--strict",
    "--skipLibCheck",
  ];
  await run(
    [...tsc, "--module", "nodenext", "--lib", "esnext", "--types", "workers-types", "types.mts"],
    folder,
  );

  const schema = z.fromJSONSchema(
    JSON.parse(readFileSync(join(folder, "node_modules/gatehouse/dist/config.schema.json"), "utf8")),
  );
  const config = { issuer: "https://api.test", origin: "https://origin.test", tokens: { ttl: "5m" } };
  expect([config, { ...config, leway: 1 }].map((value) => schema.safeParse(value).success)).toEqual([
    true,
    false,
  ]);

  // An inline key set takes `check` through WebCrypto and base64, where an older Node differs most.
  const { publicKey } = await crypto.subtle.generateKey({ name: "ECDSA", namedCurve: "P-256" }, true, [
    "sign",
    "verify",
  ]);
  const jwks = { keys: [await crypto.subtle.exportKey("jwk", publicKey)] };
  const trust = [{ name: "idp", issuer: "idp", audience: "api", jwks }];
  writeFileSync(join(folder, "gatehouse.json"), JSON.stringify({ ...config, trust }));
  const entry = readFileSync(join(folder, "src/gateway.ts"), "utf8").replace(
    "createGateway()",
    "createGateway(config)",
  );
  writeFileSync(join(folder, "src/gateway.ts"), `import config from "../gatehouse.json";\n${entry}`);
  expect(await run(["node", "node_modules/.bin/gatehouse", "check"], folder)).toContain("no mistakes");
});

test("from a git URL", async () => {
  const tree = copyOfTree();
  const settings = ["user.name=Test", "user.email=test@example.com", "commit.gpgsign=false"].flatMap(
    (setting) => ["-c", setting],
  );
  for (const args of [["init"], ["add", "."], ["commit", "--no-verify", "-m", "Copy"]])
    await run(["git", ...settings, ...args], tree);
  await installAndStart(`git+${pathToFileURL(tree)}`);
});
