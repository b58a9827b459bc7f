import { existsSync, readdirSync } from "node:fs";
import { join, resolve } from "node:path";
import type { Config } from "../../config/schema.ts";
import { packageFolder } from "../project/packages.ts";
import { CONFIG_FILE, hasZoneRoute, type Project } from "../project/project.ts";
import { neededSecrets } from "../project/secrets.ts";
import type { Warnings } from "./warning.ts";

/** Cloudflare's limit, which the local runtime does not enforce. */
const LARGEST_VAR = 5 * 1024;

function* varWarnings({ folder, worker, written }: Project, config: Config | undefined): Warnings {
  for (const [name, value] of Object.entries(worker.vars)) {
    const bytes = Buffer.byteLength(typeof value === "string" ? value : JSON.stringify(value));
    if (bytes <= LARGEST_VAR) continue;
    const remedy = name === "GATEWAY" ? ` Move it to ${CONFIG_FILE}, and pass that to createGateway.` : "";
    yield {
      code: "var_too_large",
      message: `vars.${name} has ${bytes} bytes, and Cloudflare takes ${LARGEST_VAR}.${remedy}`,
    };
  }
  for (const name of new Set(neededSecrets(config).map(({ name }) => name))) {
    if (!Object.hasOwn(worker.vars, name)) continue;
    yield {
      code: "secret_in_vars",
      message: `vars.${name} is a secret kept in plain text. Remove it there, and list it in [secrets] required.`,
    };
  }
  if (written === undefined) {
    yield {
      code: "config_in_code",
      message: `There is no GATEWAY var and no ${CONFIG_FILE}, so the gateway's configuration was not checked.`,
    };
  } else if (worker.vars.GATEWAY !== undefined && existsSync(join(folder, CONFIG_FILE))) {
    yield {
      code: "config_twice",
      message: `There is both a GATEWAY var and ${CONFIG_FILE}, and only the file was checked. Remove the one that the Worker does not use.`,
    };
  }
}

/** The ways in which a request can reach the origin, or a stored answer, without the Worker's decision. */
function* bypassWarnings(project: Project): Warnings {
  const { entry, worker } = project;
  if (worker.cache?.enabled) {
    yield {
      code: "cache_enabled",
      message:
        "cache.enabled lets Cloudflare answer from its cache without running the gateway. Turn it off.",
    };
  }
  if (worker.assets && worker.assets.run_worker_first !== true) {
    yield {
      code: "assets_first",
      message: "Static assets are served without running the gateway. Set assets.run_worker_first = true.",
    };
  }
  if (/\.passThroughOnException\s*\(/.test(entry.code)) {
    yield {
      code: "pass_through",
      message: `${worker.main}, or a file that it imports, calls passThroughOnException, which sends a request on unchecked when the Worker fails.`,
    };
  }
  if (hasZoneRoute(project)) {
    yield {
      code: "route_may_fail_open",
      message:
        'A Workers route that is set to "fail open" skips the gateway once a limit is reached. Set it to "fail closed" in the dashboard, or use a custom domain.',
    };
  }
}

function* upkeepWarnings({ folder, worker }: Project): Warnings {
  if (worker.triggers.crons.length === 0) {
    yield {
      code: "cron_missing",
      message:
        "There is no cron trigger, so expired rows are never swept and the revocation filter is never written.",
    };
  }
  if (!worker.ratelimits.some(({ name }) => name === "AUTH_LIMIT")) {
    yield {
      code: "guesses_unlimited",
      message:
        "There is no AUTH_LIMIT rate limit binding, so guesses at passwords and secrets are not slowed.",
    };
  }
  const database = worker.d1_databases.find(({ binding }) => binding === "DB");
  if (!database) return;
  const missing = readdirSync(join(packageFolder, "migrations")).filter(
    (name) => !existsSync(resolve(folder, database.migrations_dir, name)),
  );
  if (missing.length === 0) return;
  yield {
    code: "migrations_missing",
    message: `${database.migrations_dir} lacks ${missing.join(", ")}. Point DB's migrations_dir at the installed package's migrations.`,
  };
}

function* logWarnings({ worker: { observability } }: Project): Warnings {
  const isLogging = observability?.logs?.enabled ?? observability?.enabled;
  const settings = [
    observability?.logs?.invocation_logs !== false && "observability.logs.invocation_logs = false",
    !observability?.redact_query_string && "observability.redact_query_string = true",
  ].filter(Boolean);
  if (!isLogging || settings.length === 0) return;
  yield {
    code: "urls_logged",
    message: `Logs record URLs, whose queries can hold tokens and API keys. Set ${settings.join(" and ")}.`,
  };
}

/** What is unwise in wrangler's configuration. */
export function* workerWarnings(project: Project, config: Config | undefined): Warnings {
  yield* varWarnings(project, config);
  yield* bypassWarnings(project);
  yield* upkeepWarnings(project);
  yield* logWarnings(project);
}
