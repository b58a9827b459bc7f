import { randomInt } from "node:crypto";
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename, dirname, join, relative, resolve } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { packageFolder } from "../project/packages.ts";
import { WRANGLER_FILES } from "../project/project.ts";
import { appendLines, convertToUtf8, readText } from "../project/text-file.ts";
import { completeManifest, packageHome, parseManifest, SCRIPTS } from "./manifest.ts";

const ENTRY = "src/gateway.ts";
const ENTRY_CODE = `import { createGateway } from "gatehouse";

export { Keyring, Relay } from "gatehouse";

// With no argument, the configuration is [vars.GATEWAY] in wrangler.toml.
export default createGateway();
`;
const IGNORED = ["node_modules/", ".wrangler/", ".dev.vars", ".deploy.vars*"];

/** The folder's name, cut down to what Cloudflare takes for a Worker. */
function workerName(folder: string): string {
  const words =
    basename(folder)
      .normalize("NFKD")
      .replace(/\p{M}/gu, "")
      .toLowerCase()
      .match(/[a-z\d]+/g) ?? [];
  return words.join("-").slice(0, 50).replace(/-$/, "") || "gatehouse";
}

/** Gatehouse's own wrangler.toml. The migrations stay in the package, so that an upgrade brings the new ones. */
function wranglerToml(folder: string): string {
  const values: Record<string, string> = {
    name: workerName(folder),
    main: ENTRY,
    database_name: workerName(folder),
    migrations_dir: relative(folder, join(packageHome(folder), "migrations")).replaceAll("\\", "/"),
  };
  let toml = readFileSync(join(packageFolder, "wrangler.toml"), "utf8");
  for (const [key, value] of Object.entries(values)) {
    toml = toml.replace(new RegExp(`^${key} = .*`, "m"), () => `${key} = ${JSON.stringify(value)}`);
  }
  // Two Workers of an account that share a rate limit's id share its counters.
  toml = toml.replace(/^namespace_id = .*/gm, () => `namespace_id = "${randomInt(10 ** 6, 10 ** 9)}"`);
  return toml.replaceAll(" docs/", " node_modules/gatehouse/docs/");
}

type Change = "created" | "updated" | "kept";

function createFile(path: string, text: string): Change {
  if (existsSync(path)) return "kept";
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, text, { flag: "wx" });
  return "created";
}

function completeGitignore(path: string): Change {
  if (!existsSync(path)) return createFile(path, `${IGNORED.join("\n")}\n`);
  convertToUtf8(path);
  const text = readText(path);
  const bare = (line: string): string => line.trim().replace(/^\/|\/$/g, "");
  const missing = IGNORED.filter((line) => !text.split("\n").map(bare).includes(bare(line)));
  if (missing.length === 0) return "kept";
  appendLines(path, missing);
  return "updated";
}

function completePackageJson(path: string): Change {
  const text = existsSync(path) ? readFileSync(path, "utf8") : undefined;
  const blank = { name: workerName(dirname(path)), private: true, type: "module" };
  const before = parseManifest(text ?? JSON.stringify(blank));
  const after = completeManifest(before);
  if (isDeepStrictEqual(before, after)) return "kept";
  const indent = /^[ \t]+/m.exec(text ?? "")?.[0] ?? "  ";
  writeFileSync(path, `${JSON.stringify(after, null, indent)}\n`);
  return text === undefined ? "created" : "updated";
}

/** Makes a folder into a gateway's project. It adds what is missing, and changes nothing that is there. */
export function init(directory = "."): void {
  const folder = resolve(directory);
  mkdirSync(folder, { recursive: true });
  const existing = WRANGLER_FILES.find((file) => existsSync(join(folder, file)));
  const writers: Record<string, (path: string) => Change> = {
    "package.json": completePackageJson,
    [existing ?? "wrangler.toml"]: (path) => createFile(path, wranglerToml(folder)),
    [ENTRY]: (path) => createFile(path, ENTRY_CODE),
    ".gitignore": completeGitignore,
  };
  for (const [file, write] of Object.entries(writers))
    console.log(`  ${write(join(folder, file)).padEnd(8)}${file}`);

  const { scripts } = parseManifest(readFileSync(join(folder, "package.json"), "utf8"));
  const steps = [
    ...(existsSync(packageHome(folder)) ? [] : ["npm install"]),
    ...(existing ? ["npx gatehouse check"] : []),
    scripts?.start === SCRIPTS.start ? "npm start" : "npx gatehouse start",
  ];
  if (existing) console.log(`\n${existing} needs the bindings in ${join(packageFolder, "wrangler.toml")}.`);
  console.log(`\nNext${folder === process.cwd() ? "" : `, in ${directory}`}:\n\n  ${steps.join("\n  ")}`);
}
