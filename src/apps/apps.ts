import type { SigningAlgorithm } from "../base/algorithms.ts";
import { isSameSecret, randomHex, sha256 } from "../base/bytes.ts";
import {
  type Database,
  type Page,
  type PageRequest,
  type Parameter,
  type Query,
  sql,
} from "../storage/database.ts";

export const TOKEN_EXCHANGE = "urn:ietf:params:oauth:grant-type:token-exchange";
export const DEVICE_CODE = "urn:ietf:params:oauth:grant-type:device_code";
export const GRANT_TYPES = [
  "authorization_code",
  "client_credentials",
  "refresh_token",
  TOKEN_EXCHANGE,
  DEVICE_CODE,
] as const;
export type GrantType = (typeof GRANT_TYPES)[number];

export const SOURCES = ["admin", "registration", "metadata_document"] as const;

export interface AppSettings {
  name: string;
  redirect_uris: string[];
  /** The most that it may ask for. For an outside app, only what it asks for when it names none. */
  scopes: string[];
  grant_types: GrantType[];
  consent: boolean;
  require_pkce: boolean;
  id_token_signed_response_alg: SigningAlgorithm | null;
  jwks: { keys: Record<string, unknown>[] } | null;
  jwks_uri: string | null;
  backchannel_logout_uri: string | null;
}

export interface App extends AppSettings {
  client_id: string;
  source: (typeof SOURCES)[number];
  /** `null` for a public app, and `NO_SECRET` for one that has only keys. */
  secret_hash: string | null;
  /** The hashes of replaced secrets, each with the end of its overlap. */
  old_secrets: Record<string, number>;
  blocked: boolean;
  created_at: number;
  /** When its metadata document is next fetched. */
  stale_at: number | null;
  /** When it is swept, unless somebody has allowed it by then. */
  sweep_at: number | null;
}

type JsonColumn = "redirect_uris" | "scopes" | "grant_types" | "old_secrets" | "jwks";
type FlagColumn = "consent" | "require_pkce" | "blocked";

type AppRow = Omit<App, JsonColumn | FlagColumn> &
  Record<JsonColumn, string | null> &
  Record<FlagColumn | "number", number>;

/** No secret has this hash. It is not NULL, which an earlier release would take for a public app. */
export const NO_SECRET = "none";

const LONGEST_CLIENT_ID = 256;
/** Unused outside apps beyond the newest this many are dropped early, so that strangers cannot fill the table. */
const MOST_UNUSED = 10_000;

export function newApp(facts: Pick<App, "client_id" | "name" | "created_at"> & Partial<App>): App {
  return {
    ...{
      source: "admin",
      redirect_uris: [],
      scopes: [],
      grant_types: [],
      consent: false,
      require_pkce: true,
    },
    ...{ id_token_signed_response_alg: null, jwks: null, jwks_uri: null, backchannel_logout_uri: null },
    ...{ secret_hash: null, old_secrets: {}, blocked: false, stale_at: null, sweep_at: null },
    ...facts,
  };
}

/** The client of tokens issued with no app named. Anyone can speak as it, so it may only refresh. */
export const BUILT_IN_APP: App = newApp({
  client_id: "gatehouse",
  name: "Gatehouse",
  grant_types: ["refresh_token"],
  created_at: 0,
});

export function isPublic(app: App): boolean {
  return app.secret_hash === null;
}

export function hasSecret(app: App): boolean {
  return !isPublic(app) && app.secret_hash !== NO_SECRET;
}

export function hasKeys({ jwks, jwks_uri }: Partial<AppSettings>): boolean {
  return Boolean(jwks ?? jwks_uri);
}

/** Who registered an app, told by its id. Outside apps have ids that an earlier release, which trusted every app, never looks up. */
export function sourceOf(clientId: string): App["source"] | undefined {
  if (/^app_[0-9a-f]{24}$/.test(clientId)) return "admin";
  if (/^ext_[0-9a-f]{32}$/.test(clientId)) return "registration";
  const isUrl = /^https?:\/\/[\x21-\x7e]+$/.test(clientId) && clientId.length <= LONGEST_CLIENT_ID;
  return isUrl ? "metadata_document" : undefined;
}

export function isOutsideId(clientId: string): boolean {
  return (sourceOf(clientId) ?? "admin") !== "admin";
}

export function isOutside(app: App): boolean {
  return app.source !== "admin";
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
  return {
    ...row,
    redirect_uris: JSON.parse(row.redirect_uris ?? "[]"),
    scopes: JSON.parse(row.scopes ?? "[]"),
    grant_types: JSON.parse(row.grant_types ?? "[]"),
    old_secrets: JSON.parse(row.old_secrets ?? "{}"),
    jwks: JSON.parse(row.jwks ?? "null"),
    consent: row.consent === 1,
    require_pkce: row.require_pkce === 1,
    blocked: row.blocked === 1,
  };
}

/** The fields that are given, as columns and their values. */
function columnsOf(fields: Partial<App>): [names: string[], values: Parameter[]] {
  const given = Object.entries(fields).filter(([, value]) => value !== undefined);
  const stored = given.map(([, value]) => {
    if (typeof value === "boolean") return Number(value);
    return typeof value === "object" && value !== null ? JSON.stringify(value) : value;
  });
  return [given.map(([name]) => name), stored];
}

/** A registered app, blocked or not. The built-in one is not among them. */
export async function findApp(db: Database, clientId: string): Promise<App | undefined> {
  if (!sourceOf(clientId)) return undefined;
  const row = await db.first<AppRow>(sql("SELECT * FROM apps WHERE client_id = ?", clientId));
  return row && appOf(row);
}

export async function findApps(db: Database, clientIds: string[]): Promise<App[]> {
  const query = "SELECT * FROM apps WHERE client_id IN (SELECT value FROM json_each(?))";
  return (await db.all<AppRow>(sql(query, JSON.stringify(clientIds)))).map(appOf);
}

export async function adminAppIds(db: Database): Promise<Set<string>> {
  const rows = await db.all<Pick<App, "client_id">>(sql("SELECT client_id FROM apps WHERE source = 'admin'"));
  return new Set(rows.map(({ client_id }) => client_id));
}

export async function listApps(
  db: Database,
  { outside, blocked }: { outside?: boolean | undefined; blocked?: boolean | undefined },
  request: PageRequest,
): Promise<Page<App>> {
  const filters = {
    "source != 'admin'": (outside === true && !blocked) || undefined,
    "source = 'admin'": outside === false || undefined,
    "blocked = 1": blocked === true || undefined,
    "blocked = 0": blocked === false || undefined,
  };
  const { items, next_cursor } = await db.page<AppRow>("apps", "number", filters, request);
  return { items: items.map(appOf), next_cursor };
}

export function insertApp(app: App): Query {
  const [names, values] = columnsOf(app);
  return sql(
    `INSERT OR IGNORE INTO apps (${names.join(", ")}) VALUES (${names.map(() => "?").join(", ")})`,
    ...values,
  );
}

export function updateApp(clientId: string, changes: Partial<App>): Query {
  const [names, values] = columnsOf({ ...changes, client_id: clientId });
  return sql(
    `UPDATE apps SET ${names.map((name) => `${name} = ?`).join(", ")} WHERE client_id = ?`,
    ...values,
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

/** Spares an outside app the sweep. */
export function keepApp(clientId: string): Query {
  return sql("UPDATE apps SET sweep_at = NULL WHERE client_id = ? AND sweep_at IS NOT NULL", clientId);
}

/** Run it with each new outside app. */
export function dropSurplusApps(): Query {
  return sql(
    "DELETE FROM apps WHERE sweep_at IS NOT NULL AND number <= (SELECT max(number) FROM apps) - ?",
    MOST_UNUSED,
  );
}

export function sweepUnusedApps(db: Database, now: number, limit: number): Promise<number> {
  return db.run(
    sql("DELETE FROM apps WHERE number IN (SELECT number FROM apps WHERE sweep_at <= ? LIMIT ?)", now, limit),
  );
}
