import type { Config } from "../../config/schema.ts";
import { Failure } from "../failure.ts";
import { checkProject } from "../project/problems.ts";
import { type Project, readProject } from "../project/project.ts";
import { configWarnings } from "./config-warnings.ts";
import { policyWarnings } from "./policy-warnings.ts";
import { upgradeAdvice } from "./upgrade-advice.ts";
import type { Warning } from "./warning.ts";
import { workerWarnings } from "./worker-warnings.ts";

export interface CheckOptions {
  env?: string;
  json?: boolean;
  strict?: boolean;
}

export interface Findings {
  config?: Config | undefined;
  problems: string[];
  warnings: Warning[];
}

export async function examine(project: Project): Promise<Findings> {
  const { config, problems } = await checkProject(project);
  const warnings = [
    ...(config ? [...configWarnings(project, config), ...policyWarnings(config)] : []),
    ...workerWarnings(project, config),
    ...upgradeAdvice(project, config),
  ];
  return { config, problems, warnings };
}

export function printWarnings(warnings: Warning[]): void {
  for (const { code, message, advice } of warnings) {
    const [first, ...lines] = message.split("\n");
    console.log([`${advice ? "advice" : "warning"}: ${first} (${code})`, ...lines].join("\n"));
  }
}

/** A file that cannot be read is a finding too, so that `--json` always answers in JSON. */
async function findingsIn(environment: string | undefined): Promise<Findings> {
  try {
    return await examine(readProject(environment));
  } catch (error) {
    if (error instanceof Failure) return { problems: error.message.split("\n"), warnings: [] };
    throw error;
  }
}

const count = ({ length }: unknown[], noun: string): string =>
  `${length || "no"} ${noun}${length === 1 ? "" : "s"}`;

/** Checks the project offline. */
export async function check({ env, json, strict }: CheckOptions): Promise<void> {
  const { problems, warnings } = await findingsIn(env);
  const serious = warnings.filter(({ advice }) => !advice);
  const ok = problems.length === 0 && !(strict && serious.length > 0);
  if (!ok) process.exitCode = 1;
  if (json) return console.log(JSON.stringify({ ok, problems, warnings }, null, 2));
  for (const problem of problems) console.log(`mistake: ${problem}`);
  printWarnings(warnings);
  console.log(`Found ${count(problems, "mistake")} and ${count(serious, "warning")}.`);
}
