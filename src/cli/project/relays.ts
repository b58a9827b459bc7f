// What a Worker needs for relays: a binding, a migration for its class, and the class's export.
import { stringify } from "smol-toml";
import type { Project } from "./project.ts";

export const RELAY = "RELAY";

export function hasRelays({ worker }: Project): boolean {
  return worker.durable_objects.bindings.some(({ name }) => name === RELAY);
}

function isCreated({ worker }: Project, className: string): boolean {
  return worker.migrations.some(({ new_sqlite_classes }) => new_sqlite_classes.includes(className));
}

function mayExport({ entry }: Project, className: string): boolean {
  return (
    !entry.isWhole ||
    entry.code.includes(className) ||
    /export\s*\*\s*from\s*["']gatehouse["']/.test(entry.code)
  );
}

/** Settings as they are written in the project's own file. */
function written({ file, environment }: Project, settings: object): string[] {
  const whole = environment ? { env: { [environment]: settings } } : settings;
  const text = file.endsWith(".toml") ? stringify(whole) : JSON.stringify(whole, null, 2).slice(2, -2);
  return text
    .trimEnd()
    .split("\n")
    .map((line) => `    ${line}`.trimEnd());
}

function migrationFor({ worker }: Project, className: string): object {
  let version = 2;
  while (worker.migrations.some(({ tag }) => tag === `v${version}`)) version++;
  return { tag: `v${version}`, new_sqlite_classes: [className] };
}

/** The lines that an upgrader adds. */
export function relayLines(project: Project): string[] {
  const binding = { durable_objects: { bindings: [{ name: RELAY, class_name: "Relay" }] } };
  const migration = isCreated(project, "Relay") ? {} : { migrations: [migrationFor(project, "Relay")] };
  // An environment inherits the migrations, and a list of its own would replace them.
  return [
    `  In ${project.file}, beside those that are there:`,
    ...written(project, binding),
    ...("migrations" in migration ? ["", ...written({ ...project, environment: undefined }, migration)] : []),
    `  In ${project.worker.main}:`,
    '    export { Relay } from "gatehouse";',
  ];
}

/** With the binding alone, the upload would fail after the database had been migrated. */
export function relayProblems(project: Project): string[] {
  const { worker, file } = project;
  const binding = worker.durable_objects.bindings.find(({ name }) => name === RELAY);
  if (!binding?.class_name || binding.script_name) return [];
  const { class_name } = binding;
  const problems: string[] = [];
  if (!mayExport(project, class_name)) {
    problems.push(
      `${RELAY}: ${worker.main} does not export ${class_name}; add export { Relay } from "gatehouse";`,
    );
  }
  if (!isCreated(project, class_name) && worker.exports === undefined) {
    problems.push(
      `${RELAY}: no migration in ${file} has new_sqlite_classes = ["${class_name}"]; add one with a new tag`,
    );
  }
  return problems;
}
