import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import type { Config } from "../../config/schema.ts";
import { Failure } from "../failure.ts";
import { discoverBasePath, healthProblems } from "../project/health.ts";
import { bindingProblems, checkProject, failOn } from "../project/problems.ts";
import { type Project, readProject } from "../project/project.ts";
import { ownSecrets, randomSecret } from "../project/secrets.ts";
import { completeSecretsFile, readSecretsFile } from "../project/secrets-file.ts";
import { convertToUtf8 } from "../project/text-file.ts";
import { Wrangler } from "../project/wrangler.ts";
import { failIfTaken, runDevServer } from "./dev-server.ts";
import { startExampleOrigin } from "./example-origin.ts";
import { replacedOrigin, trialSignIn } from "./local-keys.ts";
import { chooseOrigin, type OriginOptions } from "./local-origin.ts";
import { welcome } from "./welcome.ts";

export interface StartOptions extends OriginOptions {
  port: number;
}

/** Signs assertions for the example origin where the configuration names no secret. It lasts one run. */
const EXAMPLE_SECRET = "EXAMPLE_ORIGIN_SECRET";

const OFFLINE = {
  CLOUDFLARE_CF_FETCH_ENABLED: "false",
  WRANGLER_SEND_METRICS: "false",
  WRANGLER_HIDE_BANNER: "true",
  WRANGLER_NO_SKILLS_UPDATE_PROMPTS: "true",
};

/** Completes .dev.vars, and answers the secrets in it. */
function localSecrets(project: Project, config: Config | undefined): Record<string, string> {
  const path = join(project.folder, ".dev.vars");
  const heading = "Secrets for the local gateway only. Keep this file out of version control.";
  convertToUtf8(path);
  const made = completeSecretsFile(path, ownSecrets(config), heading);
  if (made.length > 0) console.log(`Wrote random values for ${made.join(", ")} to .dev.vars.`);
  const secrets = readSecretsFile(path);
  failOn(bindingProblems(project, config, secrets), "A secret in .dev.vars is missing or wrong:");
  return secrets;
}

async function migrate(wrangler: Wrangler, state: string): Promise<void> {
  console.log("Migrating the local database…");
  const outcome = await wrangler.capture([
    "d1",
    "migrations",
    "apply",
    "DB",
    "--local",
    "--persist-to",
    state,
  ]);
  if (!outcome.succeeded) throw new Failure(`The migrations failed.\n${outcome.stdout}${outcome.stderr}`);
}

/** Runs the project's gateway on this machine until it is stopped. */
export async function start({ port, ...originOptions }: StartOptions): Promise<void> {
  const project = readProject();
  const { folder, written } = project;
  const url = `http://localhost:${port}`;
  const { config, problems } = await checkProject(project);
  failOn(problems, "The configuration has mistakes:");
  const secrets = localSecrets(project, config);
  await failIfTaken(port);

  const wrangler = new Wrangler(project, OFFLINE);
  const state = join(".wrangler", "gatehouse", "state", String(port));
  await migrate(wrangler, state);

  const exampleSecret = randomSecret();
  const chosen = chooseOrigin(project, config, originOptions);
  const origin =
    chosen.kind === "example"
      ? await startExampleOrigin(secrets[config?.origin.assertion_secret ?? ""] ?? exampleSecret)
      : { url: chosen.address, close() {} };
  const trial = trialSignIn(project, config);
  const local = {
    issuer: url,
    ...(chosen.kind !== "configured" &&
      replacedOrigin(written, origin.url, chosen.kind === "example" ? EXAMPLE_SECRET : undefined)),
    ...trial,
  };
  const args = [
    ...["--local", "--ip", "127.0.0.1", "--port", String(port), "--inspector-port", "0"],
    ...["--persist-to", state, "--infer-origin-from-routes=false", "--show-interactive-dev-session=false"],
    ...["--var", `GATEWAY_LOCAL:${JSON.stringify(local)}`, "--var", `${EXAMPLE_SECRET}:${exampleSecret}`],
  ];
  const runningFile = join(folder, ".wrangler", "gatehouse", "running", `${port}.json`);
  try {
    await runDevServer(wrangler, args, async () => {
      const basePath = config?.base_path ?? (await discoverBasePath(url));
      failOn(await healthProblems(`${url}${basePath}/health`), "The gateway is not healthy:");
      mkdirSync(dirname(runningFile), { recursive: true });
      writeFileSync(runningFile, JSON.stringify({ url, pid: process.pid }));
      const adminToken = secrets.ADMIN_TOKEN ?? "";
      console.log(
        welcome({
          url,
          basePath,
          origin: `${origin.url}  (${chosen.remark})`,
          config,
          isTrialSignIn: Boolean(trial),
          adminToken,
        }),
      );
    });
  } finally {
    rmSync(runningFile, { force: true });
    origin.close();
  }
}
