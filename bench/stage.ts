import { randomBytes } from "node:crypto";
import { convertV4MiniflareOptions, Miniflare } from "miniflare";
import { type Build, buildCommit, buildFolder, buildRivals } from "./builds.ts";
import { cpuTime, workerdProcesses } from "./cpu.ts";
import type { Issuer } from "./issuer.ts";
import { startOrigin } from "./origin.ts";

type Worker = Extract<
  Parameters<typeof convertV4MiniflareOptions>[0],
  { workers: unknown }
>["workers"][number];

export interface Player {
  /** One of workers/rivals.ts. Without it, the gateway. */
  rival?: string;
  /** The commit whose gateway it is. Without it, the working tree's. */
  commit?: string | undefined;
  /** A bundle to run in place of that gateway's, with the same bindings. */
  script?: string;
  routes?: number;
  /** More keys for the route that is measured, and for the configuration. */
  route?: object;
  config?: object;
  /** The player whose storage and Durable Objects it uses. Without it, its own. */
  shares?: string;
  /** False leaves out the RELAY binding. */
  hasRelays?: boolean;
  vars?: object;
}

export interface Stage {
  miniflare: Miniflare;
  originUrl: string;
  adminToken: string;
  /** A path that the last of the routes guards. */
  urlOf(name: string): Promise<string>;
  /** Writes live revocations of the jtis `PREFIX-1` and up straight into a player's log. */
  fillLog(name: string, prefix: string, count: number): Promise<void>;
  cron(name: string): Promise<void>;
  /** The milliseconds of CPU that workerd has used so far. */
  cpuTime(): number;
  close(): Promise<void>;
}

export const PATH = "/v1/orders/42/items?page=2";

const secrets = {
  ADMIN_TOKEN: randomBytes(32).toString("hex"),
  VAULT_KEYS: `bench:${randomBytes(32).toString("base64")}`,
};
// Wrangler looks here for the secrets that wrangler.toml requires.
Object.assign(process.env, secrets);

/** What a new project turns on. An earlier commit may not know these keys. */
const NEW_PROJECT = { require_https: true, revocation: { end_connections: "revoked" } };

const builds = new Map<string | undefined, Promise<Build>>();
let rivals: Promise<string> | undefined;

function buildOf(commit: string | undefined): Promise<Build> {
  const build = builds.get(commit) ?? (commit ? buildCommit(commit) : buildFolder());
  builds.set(commit, build);
  return build;
}

function asJson(bindings: object): Worker["bindings"] {
  return JSON.parse(JSON.stringify(bindings));
}

function routesOf({ routes = 5, route }: Player): object[] {
  const guard = { methods: ["GET"], scopes: ["read"] };
  const others = Array.from({ length: routes - 1 }, (_, index) => `/v1/resource-${index}/:id/*`);
  return [...others.map((path) => ({ path, ...guard })), { path: "/v1/orders/:id/*", ...guard, ...route }];
}

async function workerOf(name: string, player: Player, issuer: Issuer, origin: string): Promise<Worker> {
  const { rival, commit, shares = name } = player;
  const { script, options } = await buildOf(commit);
  const CLAIMS = issuer.claims();
  const JWKS = { keys: [issuer.jwk] };
  const shared = {
    name,
    modules: true,
    d1Databases: { DB: shares },
    kvNamespaces: { KEYS: shares },
    unsafeDirectSockets: [{ host: "127.0.0.1" }],
  };
  if (rival) {
    rivals ??= buildRivals();
    const { compatibilityDate, compatibilityFlags } = options;
    const bindings = { RIVAL: rival, ORIGIN: origin, JWKS, CLAIMS, ALGORITHM: issuer.algorithm };
    return {
      ...shared,
      compatibilityDate,
      compatibilityFlags,
      script: player.script ?? (await rivals),
      bindings: asJson(bindings),
    };
  }
  const trust = [{ name: "idp", issuer: CLAIMS.iss, audience: CLAIMS.aud, jwks: JWKS }];
  const GATEWAY = {
    issuer: "https://api.example.com",
    origin,
    trust,
    routes: routesOf(player),
    ...(commit ? {} : NEW_PROJECT),
    ...player.config,
  };
  const durableObjects = Object.entries(options.durableObjects ?? {})
    .filter(([binding]) => binding !== "RELAY" || player.hasRelays !== false)
    .map(([binding, object]) => [binding, { ...(object as object), scriptName: player.shares }]);
  return {
    ...options,
    ...shared,
    script: player.script ?? script,
    bindings: asJson({ ...secrets, GATEWAY, ...player.vars }),
    durableObjects: Object.fromEntries(durableObjects),
  };
}

/** One workerd in which each player is an isolate on a direct socket, with the bindings of the real wrangler.toml. */
export async function openStage(
  issuer: Issuer,
  players: Record<string, Player>,
  inspectorPort?: number,
): Promise<Stage> {
  const origin = await startOrigin();
  const workers = await Promise.all(
    Object.entries(players).map(([name, player]) => workerOf(name, player, issuer, origin.url)),
  );
  const others = workerdProcesses();
  const miniflare = new Miniflare(
    convertV4MiniflareOptions({ workers, inspectorPort, cf: false, handleStructuredLogs: () => {} }),
  );
  await miniflare.ready;
  const workerd = workerdProcesses().find((id) => !others.includes(id));

  for (const [name, { shares, commit }] of Object.entries(players)) {
    if (shares) continue;
    const db = await miniflare.getD1Database("DB", name);
    await db.batch((await buildOf(commit)).schema.map((query) => db.prepare(query)));
    await (await miniflare.getKVNamespace("KEYS", name)).put("key", JSON.stringify(issuer.jwk));
  }

  return {
    miniflare,
    originUrl: origin.url + PATH,
    adminToken: secrets.ADMIN_TOKEN,
    cpuTime: () => cpuTime(workerd),
    urlOf: async (name) => new URL(PATH, await miniflare.unsafeGetDirectURL(name)).href,
    async fillLog(name, prefix, count) {
      const db = await miniflare.getD1Database("DB", name);
      const head = "(SELECT max(seq) FROM log_heads)";
      await db.batch([
        db
          .prepare(
            `WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ?1)
             INSERT INTO revocations (seq, key, created_at) SELECT ${head} + i, 'jti:' || ?2 || '-' || i, 0 FROM n`,
          )
          .bind(count, prefix),
        db
          .prepare(`INSERT INTO log_heads (seq, id, created_at) VALUES (${head} + ?, ?, ?)`)
          .bind(count, prefix, Date.now()),
      ]);
    },
    async cron(name) {
      const { outcome } = await (await miniflare.getWorker(name)).scheduled({ cron: "*/5 * * * *" });
      if (outcome !== "ok") throw new Error(`cron ended as ${outcome}`);
    },
    async close() {
      await miniflare.dispose();
      origin.close();
    },
  };
}
