import { HOUR } from "../base/clock.ts";
import type { Claims } from "../config/claims.ts";
import { keysFor, type Traits } from "../revocation/rules.ts";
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
import { OPAQUE_TYPES, type TokenType } from "./format.ts";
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
  /** Of a refresh token, what it shares with its successors. Those of the first release have none. */
  family: string | null;
}

/** As much of a row as says whether its token is alive. */
export type TokenFacts = Pick<
  TokenRow,
  | "jti"
  | "type"
  | "hash"
  | "sub"
  | "sid"
  | "client_id"
  | "tenant"
  | "kid"
  | "terms"
  | "position"
  | "expires_at"
  | "used_at"
>;

export type TokenFilter = {
  [Column in "sub" | "type" | "tenant" | "client_id" | "sid"]?: string | undefined;
};

/** An API key's use is noted no more often than this. */
export const LAST_USE_INTERVAL = HOUR;

export const sealedClaims = new SealedColumn("tokens", "jti");

export function termsOf(row: Pick<TokenRow, "terms">): Terms {
  return JSON.parse(row.terms);
}

export async function grantOf(row: TokenRow, vault: Vault): Promise<Grant> {
  const { sub, client_id, tenant, sid, sealed } = row;
  const claims = sealed ? await sealedClaims.open<Claims>(vault, row.jti, sealed) : undefined;
  return { sub, client_id, tenant: tenant ?? undefined, sid: sid ?? undefined, claims, terms: termsOf(row) };
}

export function lineageOf(row: TokenFacts, issuer: string): Traits[] {
  const own = { keys: keysFor({ ...row, token: row.hash }), issuers: [issuer], position: row.position };
  return [own, ...(termsOf(row).parents ?? [])];
}

export function isExpired(row: TokenRow, now: number): boolean {
  return row.expires_at !== null && now >= row.expires_at;
}

export function isUsedUp(row: TokenFacts): boolean {
  // A token that a one_time route has used still passes on the others.
  const isReusable = ["access", "api_key"].includes(row.type) && !termsOf(row).one_time;
  return row.used_at !== null && !isReusable;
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

/** The row with that hash, or else one of that family. */
export function findInFamily(db: Database, hash: string, family: string): Promise<TokenRow | undefined> {
  return db.first(
    sql(
      `SELECT * FROM tokens WHERE number = coalesce(
         (SELECT number FROM tokens WHERE hash = ?), (SELECT max(number) FROM tokens WHERE family = ?))`,
      hash,
      family,
    ),
  );
}

export type TokenSummary = Pick<
  TokenRow,
  "jti" | "hash" | "type" | "sub" | "sid" | "client_id" | "expires_at"
>;

/** By the value of `column`, one row that has it. */
export async function findTokens(
  db: Database,
  column: "jti" | "hash" | "family",
  values: string[],
): Promise<Map<string, TokenSummary>> {
  if (values.length === 0) return new Map();
  const results = await db.batch(
    jsonChunks(values).map((chunk) =>
      sql(
        `SELECT item.value, jti, hash, tokens.type, sub, sid, client_id, expires_at FROM json_each(?) AS item
         CROSS JOIN tokens ON number = (SELECT max(number) FROM tokens WHERE ${column} = item.value)`,
        chunk,
      ),
    ),
  );
  return new Map(
    results.flatMap(rowsOf<TokenSummary & { value: string }>).map(({ value, ...row }) => [value, row]),
  );
}

export function listTokens(db: Database, filter: TokenFilter, request: PageRequest): Promise<Page<TokenRow>> {
  const isCommonType = filter.type === "access" || filter.type === "refresh" || filter.type === "session";
  const rest = isCommonType
    ? (["tenant", "client_id", "type"] as const)
    : (["type", "tenant", "client_id"] as const);
  const given = (["sid", "sub", ...rest] as const).filter((column) => filter[column] !== undefined);
  // SQLite has no statistics to choose by, so "+" keeps it off every index but that of the narrowest filter.
  const filters = given.map((column, index) => [`${index === 0 ? "" : "+"}${column} = ?`, filter[column]]);
  return db.page<TokenRow & { number: number }>("tokens", "number", Object.fromEntries(filters), request);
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

export function sweepTokens(db: Database, before: number, limit: number): Promise<number> {
  return db.run(
    sql(
      "DELETE FROM tokens WHERE number IN (SELECT number FROM tokens WHERE expires_at <= ? LIMIT ?)",
      before,
      limit,
    ),
  );
}

/** Removes refresh tokens that were used by `before`. A family's last row stays, since it is what knows the others. */
export function sweepReplaced(db: Database, before: number, limit: number): Promise<number> {
  return db.run(
    sql(
      `DELETE FROM tokens WHERE number IN (
         SELECT number FROM tokens AS used WHERE family IS NOT NULL AND used_at IS NOT NULL AND used_at <= ?
         AND EXISTS (SELECT 1 FROM tokens WHERE family = used.family AND number > used.number) LIMIT ?)`,
      before,
      limit,
    ),
  );
}

export function deleteOpaqueTokens(limit: number): Query {
  return sql(
    `DELETE FROM tokens WHERE number IN (
       SELECT number FROM tokens WHERE type IN (SELECT value FROM json_each(?)) LIMIT ?)`,
    JSON.stringify(OPAQUE_TYPES),
    limit,
  );
}
