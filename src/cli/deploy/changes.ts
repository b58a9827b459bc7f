// Changes to wrangler's configuration that last for one upload. The user's own file stays as it is.
import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { asTable } from "../../config/load.ts";
import type { Project } from "../project/project.ts";
import { RELAY } from "../project/relays.ts";
import { Wrangler } from "../project/wrangler.ts";
import { namespaceIds } from "./account.ts";

/**
 * A first upload that failed leaves its KV namespace behind, and wrangler would try to create that
 * again. Later deploys inherit the namespace from the Worker, and need no id.
 */
export async function leftoverNamespaces({ worker }: Project, wrangler: Wrangler): Promise<object> {
  if (worker.kv_namespaces.every(({ id }) => id)) return {};
  const ids = await namespaceIds(wrangler);
  const kv_namespaces = worker.kv_namespaces.map((namespace) => {
    // The title that wrangler gives a namespace which it creates.
    const title = `${worker.name}-${namespace.binding.toLowerCase().replaceAll("_", "-")}`;
    if (namespace.id || !ids.has(title)) return namespace;
    console.log(`Using the KV namespace ${title}, which an earlier attempt created.`);
    return { ...namespace, id: ids.get(title) };
  });
  return kv_namespaces.every((namespace) => worker.kv_namespaces.includes(namespace))
    ? {}
    : { kv_namespaces };
}

export function withoutRelayBinding({ worker: { durable_objects } }: Project): object {
  const bindings = durable_objects.bindings.filter(({ name }) => name !== RELAY);
  return { durable_objects: { ...durable_objects, bindings } };
}

/** Runs `action` with a wrangler whose configuration has these keys replaced, in the project's environment. */
export async function withChanges(
  project: Project,
  changes: object,
  action: (wrangler: Wrangler) => Promise<void>,
): Promise<void> {
  if (Object.keys(changes).length === 0) return action(new Wrangler(project));
  const { folder, environment, whole } = project;
  const replaced = environment
    ? { env: { [environment]: { ...asTable(asTable(whole.env)?.[environment]), ...changes } } }
    : changes;
  // Beside the original, since its paths are relative.
  const file = `.wrangler-${process.pid}.json`;
  writeFileSync(join(folder, file), JSON.stringify({ ...whole, ...replaced }), { mode: 0o600 });
  try {
    await action(new Wrangler({ ...project, file }));
  } finally {
    rmSync(join(folder, file));
  }
}
