import { existsSync } from "node:fs";
import { join } from "node:path";
import { accessProblems } from "../../access/problems.ts";
import { bindingFaults } from "../../config/bindings.ts";
import { loadConfig } from "../../config/load.ts";
import { originsOf } from "../../config/origin-problems.ts";
import type { Config } from "../../config/schema.ts";
import { Failure } from "../failure.ts";
import { gatewayCalls, passesOrigin } from "./entry.ts";
import { CONFIG_FILE, type Project } from "./project.ts";
import { relayProblems } from "./relays.ts";
import { isDeclared, makeSecrets, neededSecrets } from "./secrets.ts";

export interface Checked {
  /** Absent if it has mistakes, or only the Worker's code holds it. */
  config: Config | undefined;
  problems: string[];
}

/** The gateway's own checks of a configuration. */
async function checkConfig({ written, entry }: Project): Promise<Checked> {
  if (written === undefined) return { config: undefined, problems: [] };
  const loaded = loadConfig(written, { hasOwnOrigin: passesOrigin(entry) !== "no" });
  if (loaded.problems) return { config: undefined, problems: loaded.problems };
  return { config: loaded.value, problems: await accessProblems(loaded.value) };
}

/** The gateway's own checks of its bindings, run on the shape that the declared ones will have. */
export function bindingProblems(
  { worker }: Project,
  config: Config | undefined,
  secrets: Record<string, string>,
): string[] {
  const namesByMethod = {
    getWithMetadata: worker.kv_namespaces.map(({ binding }) => binding),
    prepare: worker.d1_databases.map(({ binding }) => binding),
    idFromName: worker.durable_objects.bindings.map(({ name }) => name),
    fetch: [worker.services, worker.vpc_services, worker.vpc_networks, worker.mtls_certificates]
      .flat()
      .map(({ binding }) => binding),
    limit: worker.ratelimits.map(({ name }) => name),
    send: worker.send_email.map(({ name }) => name),
  };
  const declared = Object.entries(namesByMethod).flatMap(([method, names]) =>
    names.map((name) => [name, { [method]: () => {} }]),
  );
  const env = { ...worker.vars, ...secrets, ...Object.fromEntries(declared) };
  return bindingFaults(config, env).map(({ problem }) => problem);
}

/** A secret is given by the key that names it, which may by mistake hold the value itself. */
function undeclaredSecrets(project: Project, config: Config | undefined): string[] {
  const list = `[secrets] required in ${project.file}`;
  return neededSecrets(config)
    .filter(({ name }) => !isDeclared(project, name))
    .map(({ name, namedBy }) =>
      namedBy ? `${namedBy}: names a secret that ${list} does not list` : `${name} is not listed by ${list}`,
    );
}

/** The file is checked in place of the GATEWAY var, so the Worker must be the one to use it. */
function unusedConfigFile({ folder, worker, entry }: Project): string[] {
  const path = join(folder, CONFIG_FILE);
  if (!existsSync(path)) return [];
  const { files, isWhole } = entry;
  const calls = gatewayCalls(entry);
  const isNeverPassed = calls.length > 0 && calls.every(([config = "undefined"]) => config === "undefined");
  if (!isWhole || (files.has(path) && !isNeverPassed)) return [];
  const cause = files.has(path) ? "createGateway is called without it" : `${worker.main} does not import it`;
  return [
    `${CONFIG_FILE} has no effect, since ${cause}. Import it and call createGateway(config), or remove the file`,
  ];
}

/** A certificate or a network says how to connect, and not to where. */
function unaddressedOrigins({ worker }: Project, config: Config | undefined): string[] {
  const unaddressed = [...worker.mtls_certificates, ...worker.vpc_networks].map(({ binding }) => binding);
  return [...(config ? originsOf(config) : [])]
    .filter(([{ url, binding }]) => !url && binding && unaddressed.includes(binding))
    .map(([{ binding }, at]) => `${at}.url: is required, since the binding ${binding} names no server`);
}

/** Every mistake that shows without the secrets' values. */
export async function checkProject(project: Project): Promise<Checked> {
  const { config, problems } = await checkConfig(project);
  const standIns = makeSecrets(neededSecrets(config).map(({ name }) => name));
  return {
    config,
    problems: [
      ...problems,
      ...unusedConfigFile(project),
      ...bindingProblems(project, config, standIns),
      ...undeclaredSecrets(project, config),
      ...relayProblems(project),
      ...unaddressedOrigins(project, config),
    ],
  };
}

export function failOn(problems: string[], heading: string): void {
  if (problems.length > 0) throw new Failure([heading, ...problems].join("\n  "));
}
