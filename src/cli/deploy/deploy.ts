import { setTimeout as sleep } from "node:timers/promises";
import type { Config } from "../../config/schema.ts";
import { examine, printWarnings } from "../check/check.ts";
import type { Warning } from "../check/warning.ts";
import { Failure } from "../failure.ts";
import { discoverBasePath, healthProblems } from "../project/health.ts";
import { failOn } from "../project/problems.ts";
import { readProject } from "../project/project.ts";
import { hasRelays } from "../project/relays.ts";
import { Wrangler } from "../project/wrangler.ts";
import { databaseState, deployedSecrets } from "./account.ts";
import { leftoverNamespaces, withChanges, withoutRelayBinding } from "./changes.ts";
import { newSecrets, secretsPath } from "./new-secrets.ts";
import { upload } from "./upload.ts";

export interface DeployOptions {
  env?: string;
  dryRun?: boolean;
  withoutRelays?: boolean;
  secretsFile?: string;
  /** Where to check health, in place of `issuer`. */
  url?: string;
  /** In seconds. */
  healthTimeout: number;
}

const RETRY_PAUSE = 1000;

/** With one of these, the deploy would fail halfway or give a gateway that cannot work. */
const BLOCKING: Warning["code"][] = ["address_example", "var_too_large", "migrations_missing"];

const RELAYS_TOO_SOON = `Nothing was deployed. The version that is running tells no relay of a revocation, and for a while
both versions run. So the RELAY binding must come in a later deploy than the code:

  npx gatehouse deploy --without-relays
  npx gatehouse deploy`;

async function migrate(wrangler: Wrangler, aftermath: string): Promise<void> {
  console.log("\nMigrating the database…");
  // Without --force, wrangler asks, and succeeds on a "no" too.
  if (!(await wrangler.show(["d1", "migrations", "apply", "DB", "--remote", "--force"]))) {
    throw new Failure(`The migrations failed. ${aftermath} Deploy again once the cause above is mended.`);
  }
}

/** A new address, or its certificate, can take a while to appear. Answers the URL of the gateway's own routes. */
async function awaitHealth(url: string, config: Config | undefined, seconds: number): Promise<string> {
  console.log(`\nChecking the health of ${url}…`);
  const deadline = Date.now() + seconds * 1000;
  for (;;) {
    const base = new URL(config?.base_path ?? (await discoverBasePath(url)), url).href;
    const problems = await healthProblems(`${base}/health`);
    if (problems.length === 0) return base;
    if (Date.now() >= deadline) failOn(problems, "The Worker is deployed, but it is not healthy:");
    await sleep(RETRY_PAUSE);
  }
}

/** Takes an account from nothing, or from an earlier version, to a healthy gateway. Safe to run again at any point. */
export async function deploy(options: DeployOptions): Promise<void> {
  const project = readProject(options.env);
  const { config, problems, warnings } = await examine(project);
  failOn(problems, "Nothing was deployed, since the configuration has mistakes:");
  const blocking = warnings.filter(({ code }) => BLOCKING.includes(code));
  printWarnings(warnings.filter((warning) => options.dryRun || !blocking.includes(warning)));

  if (options.dryRun) {
    if (!(await new Wrangler(project).show(["deploy", "--dry-run"]))) throw new Failure("The build failed.");
    const caveat =
      blocking.length > 0
        ? ` A real deploy would stop at ${[...new Set(blocking.map(({ code }) => code))].join(", ")}.`
        : "";
    return console.log(`The Worker builds. Nothing was deployed.${caveat}`);
  }
  failOn(
    blocking.map(({ message }) => message),
    "Nothing was deployed:",
  );
  const url = options.url ?? config?.issuer;
  if (!url)
    throw new Failure("Only the Worker's code holds its address. Give it with --url, for the health check.");
  const path = secretsPath(project, options.secretsFile);

  const wrangler = new Wrangler(project);
  console.log("Looking at what is deployed…");
  const deployed = await deployedSecrets(wrangler);
  const database = await databaseState(wrangler);
  if (deployed && database === "before relays" && hasRelays(project) && !options.withoutRelays)
    throw new Failure(RELAYS_TOO_SOON);
  const secrets = await newSecrets({ project, config, deployed: deployed ?? [], database, path });
  const changes = {
    ...(deployed ? {} : await leftoverNamespaces(project, wrangler)),
    ...(options.withoutRelays ? withoutRelayBinding(project) : {}),
  };

  // New code must find its tables, but only the first deploy creates the database.
  if (database !== "absent") await migrate(wrangler, "The Worker was left as it was.");
  await withChanges(project, changes, (uploader) => upload(uploader, secrets));
  if (database === "absent")
    await migrate(wrangler, "The Worker is deployed, and has no tables to work with.");

  const base = await awaitHealth(url, config, options.healthTimeout);
  console.log(`\nThe gateway is healthy. Its console is at ${base}/console`);
  if (options.withoutRelays && hasRelays(project))
    console.log("It has no relays yet. In a minute, deploy again to turn them on.");
  if (Object.keys(secrets).length > 0)
    console.log(`Later deploys do not need ${path}. Once it is saved, delete it.`);
}
