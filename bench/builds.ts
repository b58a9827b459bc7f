import { execFileSync, execSync } from "node:child_process";
import { mkdtemp, readFile, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { build } from "esbuild";
import { unstable_getMiniflareWorkerOptions, unstable_splitSqlQuery } from "wrangler";
import { bundleWithMap } from "../scripts/bundle.ts";

type WorkerOptions = ReturnType<typeof unstable_getMiniflareWorkerOptions>["workerOptions"];

/** A gateway as one state of the project would deploy it. */
export interface Build {
  script: string;
  /** The bindings and flags of its wrangler.toml. */
  options: WorkerOptions & { compatibilityDate?: string; compatibilityFlags?: string[] };
  /** The statements that make its tables. */
  schema: string[];
}

export async function buildFolder(folder = "."): Promise<Build> {
  const { modulesRules: _, ...options } = unstable_getMiniflareWorkerOptions(
    join(folder, "wrangler.toml"),
  ).workerOptions;
  return {
    script: (await bundleWithMap("src/index.ts", folder)).script,
    options,
    schema: unstable_splitSqlQuery(await readFile(join(folder, "schema.sql"), "utf8")),
  };
}

/** Builds a commit of this repository, with the libraries of its own lockfile. */
export async function buildCommit(commit: string): Promise<Build> {
  const folder = await mkdtemp(join(tmpdir(), "gatehouse-commit-"));
  try {
    const archive = join(folder, "commit.tar");
    execFileSync("git", ["archive", "--output", archive, "--end-of-options", commit]);
    execFileSync("tar", ["-xf", archive, "-C", folder]);
    execSync("npm ci --ignore-scripts --no-audit --no-fund --loglevel=error", { cwd: folder });
    return await buildFolder(folder);
  } finally {
    await rm(folder, { recursive: true });
  }
}

/** The baselines are minified as the gateway is. Wrangler would ask them for the gateway's Durable Objects. */
export async function buildRivals(): Promise<string> {
  const entryPoints = ["bench/workers/rivals.ts"];
  const { outputFiles } = await build({
    entryPoints,
    bundle: true,
    minify: true,
    format: "esm",
    write: false,
  });
  return outputFiles.map(({ text }) => text).join("");
}
