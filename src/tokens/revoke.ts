import { type Clock, SECOND } from "../base/clock.ts";
import type { Claims } from "../config/claims.ts";
import type { Config } from "../config/schema.ts";
import type { Enforcement, Enforcer } from "../revocation/enforcer.ts";
import { keyFor, markedAsOwn, type Selector } from "../revocation/rules.ts";
import { type Appended, append, isRecorded, type NewRevocation } from "../revocation/writes.ts";
import { type Database, jsonChunks, type Query, sql } from "../storage/database.ts";
import { familyOf } from "./family.ts";
import { opaqueTypeOf } from "./format.ts";
import { decodeJwt, isJwt, tokenHash } from "./jwt.ts";
import { findTokens, type TokenSummary } from "./table.ts";

export interface RevocationRequest {
  selector: Selector;
  /** For `token`, the token itself. */
  value: string;
  iss?: string | undefined;
  /** Narrows a subject's revocation to one app. */
  only_client?: string | undefined;
  block?: boolean | undefined;
  reason?: string | undefined;
  expires_at?: number | undefined;
  /** For another issuer's subject: the time up to which its tokens end, where that is not now. */
  cut_off?: number | undefined;
  /** Where the caller knows when the last token that it can match is refused anyway. */
  keep_until?: number | undefined;
  /** The admin who asks, as the audit trail names them. Without one it is the gateway, as for a sign-out. */
  actor?: string | undefined;
}

interface RevocationServices {
  config: Config;
  clock: Clock;
  db: Database;
  enforcer: Enforcer;
}

/** A request, with what the jti table knows of it. */
export interface Resolved {
  request: RevocationRequest;
  /** The selector and value as asked for, with a token's hash in place of the token. */
  named: string;
  /** The own token that it names. For a used refresh token that may be a relative, with another hash. */
  own: TokenSummary | undefined;
  row: NewRevocation;
}

export type Revoked = Appended & Enforcement;

/** What a JWT says, unverified. The hash that revokes it covers this too. */
export function claimsIn(token: string): Claims {
  try {
    return decodeJwt(token).claims;
  } catch {
    return {};
  }
}

/** Whether every token that the revocation can match is in the jti table, or in a restored one's past. */
export function isOwnOnly({ selector, value, iss }: RevocationRequest, config: Config): boolean {
  if (selector === "token") return opaqueTypeOf(value) !== undefined;
  return iss === undefined ? config.trust.length === 0 : iss === config.issuer;
}

/** Until when the row is certainly needed. The sweep then asks the jti table whether it still is. */
function keeping(
  request: RevocationRequest,
  own: TokenSummary | undefined,
  { config, clock }: RevocationServices,
): Pick<NewRevocation, "keep_until" | "assumes_no_trust"> {
  const { selector, value, iss, block, expires_at } = request;
  const until = (keep_until: number | null) => ({ keep_until, assumes_no_trust: 0 });
  if (own) return until(own.expires_at);
  if (request.keep_until !== undefined) return until(request.keep_until);
  // Whoever holds a leaked key can give a token any `exp`.
  if (selector === "kid") return until(null);
  if (selector === "token" && !opaqueTypeOf(value)) {
    if (!isJwt(value)) return until(expires_at ?? null);
    // A JWT with no `exp` is good for ever, whatever `expires_at` says.
    const { exp } = claimsIn(value);
    return until(typeof exp === "number" ? Math.min(Math.ceil(exp * SECOND), Number.MAX_SAFE_INTEGER) : null);
  }
  if (expires_at !== undefined) return until(expires_at);
  if (block || !isOwnOnly(request, config)) return until(null);
  // This covers access tokens that a restored jti table no longer lists.
  const keep_until = clock.now() + config.tokens.max_ttl;
  return { keep_until, assumes_no_trust: Number(selector !== "token" && iss === undefined) };
}

function toRow({ request, named, own }: Omit<Resolved, "row">, services: RevocationServices): NewRevocation {
  const { issuer } = services.config;
  const { selector, iss, only_client, block, reason, expires_at, actor = "gateway" } = request;
  if (own?.type === "refresh" && own.sid) {
    // Revoking a refresh token signs its device out, whichever of the family it is.
    const family = { selector: "sid", value: own.sid, iss: issuer, reason } as const;
    const row = toRow({ request: family, named: keyFor("sid", own.sid), own: undefined }, services);
    // A family's holder has any number of its tokens, and must not get a row for each.
    return request.actor ? { ...row, cause: `${actor} ${named}` } : row;
  }
  return {
    key: named,
    iss: selector === "token" ? null : iss === issuer ? markedAsOwn(iss) : (iss ?? null),
    only_client: only_client ?? null,
    block: block ? 1 : 0,
    reason: reason ?? null,
    expires_at: expires_at ?? null,
    cut_off: request.cut_off,
    cause: actor,
    ...keeping(request, own, services),
  };
}

/** Looks up the own tokens that the requests name, and makes each its row of the log. */
export async function resolve(
  services: RevocationServices,
  requests: RevocationRequest[],
): Promise<Resolved[]> {
  const { config, db } = services;
  const asked = await Promise.all(
    requests.map(async (request) => {
      const { selector, value, iss = config.issuer } = request;
      const hash = selector === "token" ? await tokenHash(value) : undefined;
      const family = hash && opaqueTypeOf(value) === "refresh" ? await familyOf(value) : undefined;
      const jti = selector === "jti" && iss === config.issuer ? value : undefined;
      return { request, hash, family, jti };
    }),
  );
  const lookUp = (column: "hash" | "jti" | "family", among = asked): Promise<Map<string, TokenSummary>> =>
    findTokens(
      db,
      column,
      among.flatMap((item) => item[column] ?? []),
    );
  const [byHash, byJti] = await Promise.all([lookUp("hash"), lookUp("jti")]);
  const byFamily = await lookUp(
    "family",
    asked.filter(({ hash = "" }) => !byHash.has(hash)),
  );
  return asked.map(({ request, hash, family = "", jti = "" }) => {
    const own = byHash.get(hash ?? "") ?? byFamily.get(family) ?? byJti.get(jti);
    const found = { request, named: keyFor(request.selector, hash ?? request.value), own };
    return { ...found, row: toRow(found, services) };
  });
}

/** Whoever had the account may have allowed an app of their own, which would otherwise be let back in unasked. */
function forgetConsents(resolved: Resolved[], { issuer }: Config): Query[] {
  const people = resolved.flatMap(({ request: { selector, value, iss = issuer, only_client = null } }) =>
    selector === "sub" && iss === issuer ? [[value, only_client]] : [],
  );
  const query = `DELETE FROM consents WHERE (person_id, client_id) IN (
    SELECT person_id, client_id FROM json_each(?) CROSS JOIN consents ON person_id = value ->> 0
    WHERE client_id = coalesce(value ->> 1, client_id))`;
  return jsonChunks(people).map((chunk) => sql(query, chunk));
}

/** Writes revocations, and `alongside`, in one transaction. This isolate enforces them before it answers. */
export async function revokeResolved(
  { config, db, clock, enforcer }: RevocationServices,
  resolved: Resolved[],
  alongside: Query[],
): Promise<Revoked> {
  const { commit, ...appended } = await append(
    db,
    resolved.map(({ row }) => row),
    clock.now(),
    [...alongside, ...forgetConsents(resolved, config)],
  );
  return { ...appended, ...(await enforcer.enforce(commit)) };
}

export async function revoke(
  services: RevocationServices,
  requests: RevocationRequest[],
  alongside: Query[],
): Promise<Revoked> {
  return revokeResolved(services, await resolve(services, requests), alongside);
}

/**
 * For what a token's holder can ask for again and again, such as a sign-out: a repeat writes nothing, and is
 * answered `undefined`. Another's revocation of the same token does not make it a repeat, since that may be lifted.
 */
export async function revokeOnce(
  services: RevocationServices,
  request: RevocationRequest,
  alongside: Query[],
): Promise<Revoked | undefined> {
  const resolved = await resolve(services, [request]);
  if (!resolved[0] || !(await isRecorded(services.db, resolved[0].row)))
    return revokeResolved(services, resolved, alongside);
  await services.enforcer.confirmHead();
  return undefined;
}
