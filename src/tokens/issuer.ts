import { type Clock, SECOND, toSeconds } from "../base/clock.ts";
import type { Background } from "../base/env.ts";
import { Refusal } from "../base/errors.ts";
import { type Config, ownAudience } from "../config/schema.ts";
import type { KeyedHash } from "../keys/hash-keys.ts";
import type { KeyringClient } from "../keys/keyring-client.ts";
import type { Enforcer } from "../revocation/enforcer.ts";
import { findRevocation, keysFor, type Traits } from "../revocation/rules.ts";
import type { RevocationView } from "../revocation/view.ts";
import type { Database, Query } from "../storage/database.ts";
import type { Vault } from "../vault/vault.ts";
import { familyOf, refreshDigits, standInFor } from "./family.ts";
import { hasChecksum, newOpaqueToken, type OpaqueType, opaqueTypeOf, type TokenType } from "./format.ts";
import { claimsOf, type Grant } from "./grant.ts";
import { LONGEST_TOKEN, tokenHash } from "./jwt.ts";
import { findInFamily, findToken, insertToken, sealedClaims, type TokenRow } from "./table.ts";

export interface TokenServices {
  config: Config;
  clock: Clock;
  db: Database;
  vault: Vault;
  keyring: KeyringClient;
  keyedHash: KeyedHash;
  revocations: RevocationView;
  enforcer: Enforcer;
}

/** A token that exists only in memory until its row is written. */
export interface Minted {
  token: string;
  row: TokenRow;
}

export interface TokenResponse {
  access_token: string;
  token_type: "Bearer" | "DPoP";
  expires_in: number;
  scope?: string | undefined;
  refresh_token?: string | undefined;
}

/**
 * The log's head, for new tokens to record. `basis` is what they are issued on the strength of. It is
 * checked in the same read, so a revocation either ends the basis here or comes after the new tokens' position.
 */
export async function positionFor(
  services: TokenServices,
  grant: Grant,
  basis: Traits[] = [],
): Promise<number> {
  const { config, clock, revocations } = services;
  const newcomer: Traits = { keys: keysFor(grant), issuers: [config.issuer], position: Infinity };
  const { position, entriesOf } = await revocations.ask([newcomer, ...basis].flatMap(({ keys }) => keys));
  const time = clock.now() - config.leeway;
  if (findRevocation(basis, entriesOf, time)) {
    // This may be a second replay, whose first ended the family and died before it told the relays.
    await services.enforcer.confirmHead(position);
    throw new Refusal("token_revoked", "The token has been revoked.");
  }
  const block = findRevocation([newcomer], entriesOf, time);
  if (block) throw new Refusal("conflict", `Revocation ${block.seq} blocks such a token until it is lifted.`);
  return position;
}

async function rowFor(
  type: TokenType,
  token: string,
  grant: Grant,
  position: number,
  now: number,
): Promise<TokenRow> {
  const { sub, client_id, sid = null, tenant = null, terms } = grant;
  return {
    ...{ jti: crypto.randomUUID(), type, hash: await tokenHash(token), sub, sid, client_id, tenant },
    ...{ terms: JSON.stringify(terms), position, issued_at: now, expires_at: null },
    ...{
      kid: null,
      name: null,
      used_at: null,
      last_used_at: null,
      sealed: null,
      sealed_by: null,
      family: null,
    },
  };
}

/** A key can be revoked in the log while the keyring is out of reach. It is then withdrawn here, before it is used. */
async function signWithLiveKey(
  { config, keyring, revocations }: TokenServices,
  claims: { exp: number },
  background: Background,
): Promise<{ token: string; kid: string }> {
  // The active key and the next one may both have been revoked.
  for (let attempt = 0; attempt < 3; attempt++) {
    const signed = await keyring.sign("at+jwt", claims);
    const traits = { keys: keysFor({ kid: signed.kid }), issuers: [config.issuer], position: 0 };
    if (!(await revocations.find([traits], background))) return signed;
    const cause = { id: crypto.randomUUID(), actor: "gateway" };
    await keyring.ask((ring, call) => ring.withdraw(call, [signed.kid], cause));
  }
  throw new Refusal("keys_unavailable", "The signing keys are being replaced. Try again shortly.");
}

/** Its life starts at `not_before` where that is ahead, and ends by `notAfter` at the latest. */
export async function mintAccessToken(
  services: TokenServices,
  grant: Grant,
  position: number,
  background: Background,
  notAfter = Infinity,
): Promise<Minted> {
  const { config, clock } = services;
  const now = clock.now();
  const { ttl = config.tokens.ttl, not_before, audience = ownAudience(config) } = grant.terms;
  const iat = toSeconds(now);
  const nbf = not_before !== undefined && not_before > now ? Math.ceil(not_before / SECOND) : undefined;
  const exp = Math.min(
    (nbf ?? iat) + Math.ceil(Math.min(ttl, config.tokens.max_ttl) / SECOND),
    toSeconds(notAfter),
  );
  const jti = crypto.randomUUID();
  const aud = audience.length === 1 ? audience[0] : audience;
  const claims = { ...claimsOf(grant, position), iss: config.issuer, aud, iat, nbf, exp, jti };
  const { token, kid } = await signWithLiveKey(services, claims, background);
  if (token.length > LONGEST_TOKEN) throw new Refusal("too_large", "The token would be longer than 32 KiB.");
  return {
    token,
    row: { ...(await rowFor("access", token, grant, position, now)), jti, kid, expires_at: exp * SECOND },
  };
}

export interface OpaqueSettings {
  position: number;
  /** Without it the token never expires. */
  ttl: number | undefined;
  name?: string | undefined;
  /** The refresh token whose family it joins. */
  predecessor?: string | undefined;
}

export async function mintOpaqueToken(
  { clock, keyedHash, vault }: TokenServices,
  type: OpaqueType,
  grant: Grant,
  { position, ttl, name, predecessor }: OpaqueSettings,
  background: Background,
): Promise<Minted> {
  const now = clock.now();
  const expiresAt = ttl === undefined ? null : now + ttl;
  const digits =
    type === "refresh" && expiresAt !== null
      ? refreshDigits(expiresAt, grant.terms.cnf?.jkt !== undefined, predecessor)
      : undefined;
  const token = await newOpaqueToken(type, keyedHash, background, digits);
  const row = await rowFor(type, token, grant, position, now);
  const sealed = grant.claims && (await sealedClaims.seal(vault, row.jti, grant.claims));
  return {
    token,
    row: {
      ...row,
      ...sealed,
      name: name ?? null,
      expires_at: expiresAt,
      family: digits ? await familyOf(token) : null,
    },
  };
}

/** The row of an opaque token of this type, or a stand-in for a used refresh token's. A made-up token costs no query. */
export async function findOpaqueToken(
  { db, keyedHash }: TokenServices,
  type: OpaqueType,
  token: string,
  background: Background,
): Promise<TokenRow | undefined> {
  if (opaqueTypeOf(token) !== type || !(await hasChecksum(token, keyedHash, background))) return undefined;
  const hash = await tokenHash(token);
  if (type !== "refresh") return findToken(db, "hash", hash);
  const row = await findInFamily(db, hash, await familyOf(token));
  return !row || row.hash === hash ? row : standInFor(token, hash, row);
}

export function tokenResponse(access: Minted, grant: Grant, refreshToken?: string): TokenResponse {
  return {
    access_token: access.token,
    token_type: grant.terms.cnf?.jkt ? "DPoP" : "Bearer",
    expires_in: toSeconds(access.row.expires_at ?? 0) - toSeconds(access.row.issued_at),
    scope: grant.terms.scopes.join(" ") || undefined,
    refresh_token: refreshToken,
  };
}

export interface IssueOptions {
  /** Also issue a refresh token, for this grant. */
  refresh?: Grant | undefined;
  basis?: Traits[];
  notAfter?: number;
  /** Queries for the same transaction, such as the audit record. */
  alongside?: (jti: string) => Query[];
}

/** Issues an access token. Nothing is handed out unless its row is stored. */
export async function issueTokens(
  services: TokenServices,
  grant: Grant,
  { refresh, basis, notAfter, alongside }: IssueOptions,
  background: Background,
): Promise<{ jti: string; response: TokenResponse }> {
  const position = await positionFor(services, grant, basis);
  const access = await mintAccessToken(services, grant, position, background, notAfter);
  const ttl = services.config.tokens.refresh_ttl;
  const renewal =
    refresh && (await mintOpaqueToken(services, "refresh", refresh, { position, ttl }, background));
  const inserts = [access, ...(renewal ? [renewal] : [])].map(({ row }) => insertToken(row));
  await services.db.batch([...inserts, ...(alongside?.(access.row.jti) ?? [])]);
  return { jti: access.row.jti, response: tokenResponse(access, grant, renewal?.token) };
}
