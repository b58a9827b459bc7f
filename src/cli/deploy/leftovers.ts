import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { asTable } from "../../config/load.ts";
import type { Project } from "../project/project.ts";
import { Wrangler } from "../project/wrangler.ts";

/** The title that wrangler gives a namespace which it creates. */
const titleOf = (worker: string, binding: string): string =>
  `${worker}-${binding.toLowerCase().replaceAll("_", "-")}`;

/**
 * Runs an upload, given the account's namespaces by title. A first one that failed leaves its KV namespace behind, and wrangler would try to create
 * that again. So `action` gets a wrangler whose copy of the configuration names it. Later deploys
 * inherit the namespace from the Worker, so the user's own file need not change.
 */
export async function withLeftovers(
  project: Project,
  ids: Map<string, string>,
  action: (wrangler: Wrangler) => Promise<void>,
): Promise<void> {
  const { folder, environment, worker, whole } = project;
  const kv_namespaces = worker.kv_namespaces.map((namespace) => {
    const title = titleOf(worker.name ?? "", namespace.binding);
    if (namespace.id || !ids.has(title)) return namespace;
    console.log(`Using the KV namespace ${title}, which an earlier attempt created.`);
    return { ...namespace, id: ids.get(title) };
  });
  if (kv_namespaces.every((namespace) => worker.kv_namespaces.includes(namespace)))
    return action(new Wrangler(project));

  const changes = environment
    ? { env: { [environment]: { ...asTable(asTable(whole.env)?.[environment]), kv_namespaces } } }
    : { kv_namespaces };
  // Beside the original, since its paths are relative.
  const file = `.wrangler-${process.pid}.json`;
  writeFileSync(join(folder, file), JSON.stringify({ ...whole, ...changes }), { mode: 0o600 });
  try {
    await action(new Wrangler({ ...project, file }));
  } finally {
    rmSync(join(folder, file));
  }
}
