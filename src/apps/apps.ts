import { isSameSecret, randomHex, sha256 } from "../base/bytes.ts";
import { type Database, type Page, type PageRequest, type Query, sql } from "../storage/database.ts";

export const TOKEN_EXCHANGE = "urn:ietf:params:oauth:grant-type:token-exchange";
export const GRANT_TYPES = [
  "authorization_code",
  "client_credentials",
  "refresh_token",
  TOKEN_EXCHANGE,
] as const;
export type GrantType = (typeof GRANT_TYPES)[number];

export interface AppSettings {
  name: string;
  redirect_uris: string[];
  scopes: string[];
  grant_types: GrantType[];
}

export interface App extends AppSettings {
  client_id: string;
  secret_hash: string | null;
  /** The hashes of replaced secrets, each with the end of its overlap. */
  old_secrets: Record<string, number>;
  created_at: number;
}

type AppRow = Omit<App, "redirect_uris" | "scopes" | "grant_types" | "old_secrets"> & {
  number: number;
  redirect_uris: string;
  scopes: string;
  grant_types: string;
  old_secrets: string;
};

/** The client of tokens issued with no app named. Anyone can speak as it, so it may only refresh. */
export const BUILT_IN_APP: App = {
  client_id: "gatehouse",
  name: "Gatehouse",
  redirect_uris: [],
  scopes: [],
  grant_types: ["refresh_token"],
  secret_hash: null,
  old_secrets: {},
  created_at: 0,
};

export function isPublic(app: App): boolean {
  return app.secret_hash === null;
}

export function newClientId(): string {
  return `app_${randomHex(12)}`;
}

/** A secret of 256 random bits needs no slow hash. */
export async function newSecret(): Promise<{ secret: string; hash: string }> {
  const secret = `gatehouse_secret_${randomHex(32)}`;
  return { secret, hash: await sha256(secret) };
}

export async function acceptsSecret(app: App, secret: string, now: number): Promise<boolean> {
  const hash = await sha256(secret);
  const old = Object.entries(app.old_secrets).flatMap(([known, until]) => (now < until ? [known] : []));
  const matches = await Promise.all(
    [app.secret_hash, ...old].map((known) => isSameSecret(hash, known ?? "")),
  );
  return matches.includes(true);
}

function appOf({ number: _, ...row }: AppRow): App {
  const { redirect_uris, scopes, grant_types, old_secrets } = row;
  return {
    ...row,
    redirect_uris: JSON.parse(redirect_uris),
    scopes: JSON.parse(scopes),
    grant_types: JSON.parse(grant_types),
    old_secrets: JSON.parse(old_secrets),
  };
}

/** A registered app. The built-in one is not among them. */
export async function findApp(db: Database, clientId: string): Promise<App | undefined> {
  if (!/^app_[0-9a-f]{24}$/.test(clientId)) return undefined;
  const row = await db.first<AppRow>(sql("SELECT * FROM apps WHERE client_id = ?", clientId));
  return row && appOf(row);
}

export async function listApps(db: Database, request: PageRequest): Promise<Page<App>> {
  const { items, next_cursor } = await db.page<AppRow>("apps", "number", {}, request);
  return { items: items.map(appOf), next_cursor };
}

function settingsParameters(settings: Partial<AppSettings>): (string | undefined)[] {
  const lists = [settings.redirect_uris, settings.scopes, settings.grant_types];
  return [settings.name, ...lists.map((list) => list && JSON.stringify(list))];
}

export function insertApp(app: App): Query {
  return sql(
    `INSERT OR IGNORE INTO apps (name, redirect_uris, scopes, grant_types, client_id, secret_hash, created_at)
     VALUES (?, ?, ?, ?, ?, ?, ?)`,
    ...settingsParameters(app),
    app.client_id,
    app.secret_hash,
    app.created_at,
  );
}

export function updateApp(clientId: string, changes: Partial<AppSettings>): Query {
  return sql(
    `UPDATE apps SET name = coalesce(?, name), redirect_uris = coalesce(?, redirect_uris),
       scopes = coalesce(?, scopes), grant_types = coalesce(?, grant_types) WHERE client_id = ?`,
    ...settingsParameters(changes),
    clientId,
  );
}

/**
 * Every earlier secret ends by `oldExpiresAt`, and none is dropped before its time:
 * an admin who never saw the answer asks again, and the secret in use must outlive that.
 */
export function replaceSecret(clientId: string, hash: string, oldExpiresAt: number, now: number): Query {
  return sql(
    `UPDATE apps SET secret_hash = ?2, old_secrets = (
       SELECT json_group_object(key, min(value, ?3))
       FROM json_each(json_patch(old_secrets, json_object(secret_hash, ?3))) WHERE min(value, ?3) > ?4)
     WHERE client_id = ?1 AND secret_hash != ?2`,
    clientId,
    hash,
    oldExpiresAt,
    now,
  );
}

export function deleteApp(clientId: string): Query {
  return sql("DELETE FROM apps WHERE client_id = ?", clientId);
}
