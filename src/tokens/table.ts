import { HOUR } from "../base/clock.ts";
import type { Claims } from "../config/claims.ts";
import { endsOnlyEarlierTokens, keysFor, splitKey, type Traits } from "../revocation/rules.ts";
import type { DueRevocation } from "../revocation/sweep.ts";
import {
  type Database,
  jsonChunks,
  type Page,
  type PageRequest,
  type Query,
  rowsOf,
  sql,
} from "../storage/database.ts";
import { SealedColumn, type StoredBytes } from "../storage/sealed.ts";
import type { Vault } from "../vault/vault.ts";
import type { TokenType } from "./format.ts";
import type { Grant, Terms } from "./grant.ts";

/** A row of the jti table. */
export interface TokenRow {
  jti: string;
  type: TokenType;
  hash: string;
  sub: string;
  sid: string | null;
  client_id: string;
  tenant: string | null;
  kid: string | null;
  name: string | null;
  terms: string;
  position: number;
  issued_at: number;
  expires_at: number | null;
  used_at: number | null;
  last_used_at: number | null;
  sealed: StoredBytes | null;
  sealed_by: string | null;
}

export type TokenFilter = {
  [Column in "sub" | "type" | "tenant" | "client_id" | "sid"]?: string | undefined;
};

/** An API key's use is noted no more often than this. */
export const LAST_USE_INTERVAL = HOUR;

export const sealedClaims = new SealedColumn("tokens", "jti");

export function termsOf(row: TokenRow): Terms {
  return JSON.parse(row.terms);
}

export async function grantOf(row: TokenRow, vault: Vault): Promise<Grant> {
  const { sub, client_id, tenant, sid, sealed } = row;
  const claims = sealed ? await sealedClaims.open<Claims>(vault, row.jti, sealed) : undefined;
  return { sub, client_id, tenant: tenant ?? undefined, sid: sid ?? undefined, claims, terms: termsOf(row) };
}

export function lineageOf(row: TokenRow, issuer: string): Traits[] {
  const own = { keys: keysFor({ ...row, token: row.hash }), issuers: [issuer], position: row.position };
  return [own, ...(termsOf(row).parents ?? [])];
}

export function isExpired(row: TokenRow, now: number): boolean {
  return row.expires_at !== null && now >= row.expires_at;
}

export function insertToken(row: TokenRow): Query {
  const { sealed, ...rest } = row;
  const columns = Object.keys(rest);
  return sql(
    `INSERT OR IGNORE INTO tokens (sealed, ${columns.join(", ")}) VALUES (?${", ?".repeat(columns.length)})`,
    sealed && Uint8Array.from(sealed),
    ...Object.values(rest),
  );
}

export function findToken(
  db: Database,
  column: "jti" | "hash",
  value: string,
  patience?: number,
): Promise<TokenRow | undefined> {
  return db.first(sql(`SELECT * FROM tokens WHERE ${column} = ?`, value), patience);
}

export type TokenSummary = Pick<TokenRow, "jti" | "hash" | "type" | "sid" | "expires_at">;

export async function findTokens(
  db: Database,
  column: "jti" | "hash",
  values: string[],
): Promise<Map<string, TokenSummary>> {
  if (values.length === 0) return new Map();
  const results = await db.batch(
    jsonChunks(values).map((chunk) =>
      sql(
        `SELECT jti, hash, type, sid, expires_at FROM tokens WHERE ${column} IN (SELECT value FROM json_each(?))`,
        chunk,
      ),
    ),
  );
  return new Map(results.flatMap(rowsOf<TokenSummary>).map((row) => [row[column], row]));
}

export function listTokens(db: Database, filter: TokenFilter, request: PageRequest): Promise<Page<TokenRow>> {
  const { sub, type, tenant, client_id, sid } = filter;
  const filters = {
    "sub = ?": sub,
    "type = ?": type,
    "tenant = ?": tenant,
    "client_id = ?": client_id,
    "sid = ?": sid,
  };
  return db.page<TokenRow & { number: number }>("tokens", "number", filters, request);
}

export interface FirstUse {
  used_at: number;
  used_by: string;
}

/** Marks a token as used by the write `id`, unless it has been already. Its one row says which use came first. */
export function markUsed(hash: string, id: string, now: number): Query {
  return sql(
    `UPDATE tokens SET used_at = coalesce(used_at, ?), used_by = coalesce(used_by, ?) WHERE hash = ?
     RETURNING used_at, used_by`,
    now,
    id,
    hash,
  );
}

/** As `markUsed`, but it writes nothing where the use is on record. */
export function markUsedIfMissed(hash: string, id: string, usedAt: number): Query {
  return sql(
    "UPDATE tokens SET used_at = ?, used_by = ? WHERE hash = ? AND used_at IS NULL",
    usedAt,
    id,
    hash,
  );
}

/** Undoes `markUsed`, if the write `id` was the first use. */
export function markUnused(hash: string, id: string): Query {
  return sql("UPDATE tokens SET used_at = NULL, used_by = NULL WHERE hash = ? AND used_by = ?", hash, id);
}

/** Of many isolates that report a use, only the first in `interval` writes. */
export function noteLastUse(jti: string, now: number, interval: number): Query {
  return sql(
    "UPDATE tokens SET last_used_at = ?1 WHERE jti = ?2 AND coalesce(last_used_at, 0) <= ?1 - ?3",
    now,
    jti,
    interval,
  );
}

/** A subject's custom claims may be personal data. The rows stay, since revocations are kept by them. */
export function forgetClaims(sub: string): Query {
  return sql("UPDATE tokens SET sealed = NULL, sealed_by = NULL WHERE sub = ? AND sealed IS NOT NULL", sub);
}

const NEVER = Number.MAX_SAFE_INTEGER;

/** For each revocation that ends a token which is alive after `time`, when the last such token expires. */
export async function lastExpiries(
  db: Database,
  due: DueRevocation[],
  time: number,
): Promise<Map<number, number | null>> {
  const queries = (["jti", "sub", "sid", "client_id", "tenant"] as const).flatMap((column) => {
    const items = due.flatMap(({ seq, key }) =>
      splitKey(key)[0] === column ? [[seq, splitKey(key)[1]]] : [],
    );
    const order = endsOnlyEarlierTokens(column) ? "AND position < item.value ->> 0" : "";
    return jsonChunks(items).map((chunk) =>
      sql(
        `SELECT item.value ->> 0 AS seq,
           (SELECT max(coalesce(expires_at, ${NEVER})) FROM tokens WHERE ${column} = item.value ->> 1 ${order}) AS last
         FROM json_each(?) AS item`,
        chunk,
      ),
    );
  });
  if (queries.length === 0) return new Map();
  const rows = (await db.batch(queries)).flatMap(rowsOf<{ seq: number; last: number | null }>);
  return new Map(
    rows.filter(({ last }) => (last ?? 0) > time).map(({ seq, last }) => [seq, last === NEVER ? null : last]),
  );
}

export function sweepTokens(db: Database, before: number, limit: number): Promise<number> {
  return db.run(
    sql(
      "DELETE FROM tokens WHERE number IN (SELECT number FROM tokens WHERE expires_at <= ? LIMIT ?)",
      before,
      limit,
    ),
  );
}
