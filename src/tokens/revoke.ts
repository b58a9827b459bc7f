import { type Clock, SECOND } from "../base/clock.ts";
import type { Config } from "../config/schema.ts";
import type { Enforcement, Enforcer } from "../revocation/enforcer.ts";
import { keyFor, markedAsOwn, type Selector } from "../revocation/rules.ts";
import { type Appended, append, type NewRevocation } from "../revocation/writes.ts";
import type { Database, Query } from "../storage/database.ts";
import { decodeJwt, opaqueTypeOf, tokenHash } from "./format.ts";
import { findTokens, type TokenSummary } from "./table.ts";

export interface RevocationRequest {
  selector: Selector;
  /** For `token`, the token itself, well formed. */
  value: string;
  iss?: string | undefined;
  /** Narrows a subject's revocation to one app. */
  only_client?: string | undefined;
  block?: boolean | undefined;
  reason?: string | undefined;
  expires_at?: number | undefined;
}

interface RevocationServices {
  config: Config;
  clock: Clock;
  db: Database;
  enforcer: Enforcer;
}

export type Revoked = Appended & Enforcement;

/** The hash covers `exp`, so it can be believed without verifying the token. */
function expiryOf(token: string): number | undefined {
  const exp = opaqueTypeOf(token) ? undefined : decodeJwt(token).claims.exp;
  return typeof exp === "number" ? Math.min(Math.ceil(exp * SECOND), Number.MAX_SAFE_INTEGER) : undefined;
}

/** Until when the row is certainly needed. The sweep then asks the jti table whether it still is. */
function keepUntil(
  request: RevocationRequest,
  own: TokenSummary | undefined,
  { config, clock }: RevocationServices,
): number | null {
  const { selector, value, iss, block, expires_at } = request;
  if (own) return own.expires_at;
  if (selector === "token") return expiryOf(value) ?? expires_at ?? null;
  // Whoever holds a leaked key can give a token any `exp`.
  if (selector === "kid") return null;
  if (expires_at !== undefined) return expires_at;
  // This covers access tokens that a restored jti table no longer lists.
  return iss === config.issuer && !block ? clock.now() + config.tokens.max_ttl : null;
}

function toRow(
  request: RevocationRequest,
  name: string,
  own: TokenSummary | undefined,
  services: RevocationServices,
): NewRevocation {
  const { selector, iss, only_client, block, reason, expires_at } = request;
  if (own?.type === "refresh" && own.sid) {
    // Revoking a refresh token signs its device out, whichever of the family it is.
    return toRow(
      { selector: "sid", value: own.sid, iss: services.config.issuer, reason },
      own.sid,
      undefined,
      services,
    );
  }
  const issuer = iss === services.config.issuer ? markedAsOwn(iss) : iss;
  return {
    key: keyFor(selector, name),
    iss: selector === "token" ? null : (issuer ?? null),
    only_client: only_client ?? null,
    block: block ? 1 : 0,
    reason: reason ?? null,
    expires_at: expires_at ?? null,
    keep_until: keepUntil(request, own, services),
  };
}

/** Writes revocations, and `alongside`, in one transaction. This isolate enforces them before it answers. */
export async function revoke(
  services: RevocationServices,
  requests: RevocationRequest[],
  alongside: Query[],
): Promise<Revoked> {
  const { config, clock, db } = services;
  const named = await Promise.all(
    requests.map(async (request) => ({
      request,
      name: request.selector === "token" ? await tokenHash(request.value) : request.value,
    })),
  );
  const namesOf = (selector: Selector): string[] =>
    named.filter(({ request }) => request.selector === selector).map(({ name }) => name);
  const [byHash, byJti] = await Promise.all([
    findTokens(db, "hash", namesOf("token")),
    findTokens(db, "jti", namesOf("jti")),
  ]);
  const ownToken = (
    { selector, iss = config.issuer }: RevocationRequest,
    name: string,
  ): TokenSummary | undefined => {
    if (selector === "token") return byHash.get(name);
    return selector === "jti" && iss === config.issuer ? byJti.get(name) : undefined;
  };
  const rows = named.map(({ request, name }) => toRow(request, name, ownToken(request, name), services));
  const { commit, ...appended } = await append(db, rows, clock.now(), alongside);
  return { ...appended, ...(await services.enforcer.enforce(commit)) };
}
