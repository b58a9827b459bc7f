import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { createInterface } from "node:readline";
import type { Config } from "../../config/schema.ts";
import { Failure } from "../failure.ts";
import { bindingProblems, failOn } from "../project/problems.ts";
import type { Project } from "../project/project.ts";
import { makeSecrets, neededSecrets, ownSecrets } from "../project/secrets.ts";
import { completeSecretsFile, readSecretsFile } from "../project/secrets-file.ts";
import type { DatabaseState } from "./account.ts";

export interface Situation {
  project: Project;
  config: Config | undefined;
  /** The secrets that the Worker has already. */
  deployed: string[];
  database: DatabaseState;
  /** Where the operator keeps the values of the others. */
  path: string;
}

export function secretsPath({ folder, environment }: Project, given: string | undefined): string {
  if (given === undefined) return join(folder, `.deploy.vars${environment ? `.${environment}` : ""}`);
  if (!existsSync(given)) throw new Failure(`There is no file ${given}.`);
  return resolve(given);
}

async function confirmSaved(): Promise<boolean> {
  if (!process.stdin.isTTY) return false;
  const terminal = createInterface({
    input: process.stdin,
    output: process.stdout,
    prompt: 'Type "saved" to go on: ',
  });
  terminal.prompt();
  const { value } = await terminal[Symbol.asyncIterator]().next();
  terminal.close();
  return String(value).trim().toLowerCase() === "saved";
}

/** Makes those of `missing` that are the gateway's to choose, and goes on only once they are saved. */
async function makeOwn({ config, database, path }: Situation, missing: string[]): Promise<void> {
  const isInUse = database !== "absent" && database !== "empty";
  if (isInUse && missing.includes("VAULT_KEYS") && !readSecretsFile(path).VAULT_KEYS) {
    throw new Failure(
      `The database is in use, but the Worker has no VAULT_KEYS, and new keys could not read what is stored.
Write the saved value to ${path} as VAULT_KEYS=… and deploy again.
If it is lost, write a key under a new id, such as k2: and the output of "openssl rand -base64 32",
and go on with "A lost vault key" in the runbook.`,
    );
  }
  const names = ownSecrets(config).filter((name) => missing.includes(name));
  const made = completeSecretsFile(
    path,
    names,
    "Secrets of the deployed gateway. Keep this file out of version control.",
  );
  if (made.length === 0) return;
  console.log(`
Made ${made.join(", ")} in ${path}.
Save that file's contents in a password manager now: Cloudflare never shows a secret again,
and without VAULT_KEYS nothing that the gateway encrypted can be read.
`);
  if (!(await confirmSaved()))
    throw new Failure("Nothing was deployed. Once the secrets are saved, deploy again.");
}

/** The values of the secrets that the Worker lacks. One that it has is never among them. */
export async function newSecrets(situation: Situation): Promise<Record<string, string>> {
  const { project, config, deployed, path } = situation;
  const { secrets, vars } = project.worker;
  const wanted = new Set([...neededSecrets(config).map(({ name }) => name), ...(secrets?.required ?? [])]);
  const missing = [...wanted].filter((name) => !deployed.includes(name) && !Object.hasOwn(vars, name));
  await makeOwn(situation, missing);

  const values = Object.fromEntries(
    Object.entries(readSecretsFile(path)).filter(([name]) => missing.includes(name)),
  );
  const unset = (secrets?.required ?? []).filter((name) => missing.includes(name) && !values[name]);
  // Deployed values cannot be read, so sound ones stand in for them. Unset ones are named below.
  const problems = bindingProblems(project, config, { ...makeSecrets([...deployed, ...unset]), ...values });
  failOn(
    [...unset.map((name) => `${name} is not set`), ...problems],
    `Nothing was deployed. Put these right in ${path}, one NAME=value a line:`,
  );
  return values;
}
