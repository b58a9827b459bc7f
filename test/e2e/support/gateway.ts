import { readFileSync } from "node:fs";
import { convertV4MiniflareOptions, Miniflare } from "miniflare";
import { inject } from "vitest";
import { unstable_getMiniflareWorkerOptions, unstable_splitSqlQuery } from "wrangler";
import { freePort } from "./servers.ts";

export const { ADMIN_TOKEN, VAULT_KEYS } = process.env;

/**
 * Runs the deployable bundle in workerd with the bindings of the real wrangler.toml, on a direct socket.
 * `config` may be a function of the gateway's URL. Each of `isolates` is a Worker of its own over the same storage.
 */
export async function startGateway({
  config,
  isolates = 1,
  relays = true,
  bindings = {},
  worker = {},
  otherWorkers = [],
}) {
  const ports = [];
  for (let index = 0; index < isolates; index++) ports.push(await freePort());
  const urls = ports.map((port) => `http://127.0.0.1:${port}`);
  const [url] = urls;
  const { modulesRules: _, ...real } = unstable_getMiniflareWorkerOptions("wrangler.toml").workerOptions;
  const GATEWAY = { issuer: url, ...(typeof config === "function" ? config(url) : config) };
  const logs: string[] = [];

  const options = (overrides) =>
    convertV4MiniflareOptions({
      handleStructuredLogs: ({ message }) => logs.push(message),
      workers: [
        ...ports.map((port, index) => ({
          ...real,
          name: `gateway-${index}`,
          modules: true,
          script: inject("bundle"),
          bindings: { GATEWAY, ADMIN_TOKEN, VAULT_KEYS, ...bindings, ...overrides },
          durableObjects: Object.fromEntries(
            ["KEYRING", ...(relays ? ["RELAY"] : [])].map((name) => [
              name,
              { ...real.durableObjects[name], scriptName: index > 0 ? "gateway-0" : undefined },
            ]),
          ),
          unsafeDirectSockets: [{ host: "127.0.0.1", port }],
          ...worker,
        })),
        ...otherWorkers,
      ],
    });
  const miniflare = new Miniflare(options({}));
  const db = await miniflare.getD1Database("DB");
  await db.batch(
    unstable_splitSqlQuery(readFileSync("schema.sql", "utf8")).map((query) => db.prepare(query)),
  );

  const admin = async (method, path, body?) => {
    const response = await fetch(`${url}${GATEWAY.base_path ?? "/auth"}/admin${path}`, {
      method,
      headers: { authorization: `Bearer ${ADMIN_TOKEN}` },
      body: body && JSON.stringify(body),
    });
    const text = await response.text();
    if (!response.ok) throw new Error(`${method} ${path} answered ${response.status}: ${text}`);
    return text ? JSON.parse(text) : undefined;
  };

  return {
    url,
    urls,
    miniflare,
    logs,
    /** Calls an admin route, and throws unless it succeeds. */
    admin,
    issue: async (body = {}) => (await admin("POST", "/tokens", { sub: "alice", ...body })).access_token,
    cron: async () => (await miniflare.getWorker("gateway-0")).scheduled({ cron: "*/5 * * * *" }),
    /** Deploys again with other vars or secrets. Storage stays. */
    redeploy: (overrides) => miniflare.setOptions(options(overrides)),
    close: () => miniflare.dispose(),
  };
}
