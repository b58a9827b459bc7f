import type { Background } from "../base/env.ts";
import { causeOf, Refusal } from "../base/errors.ts";
import { log } from "../base/log.ts";
import { type Query, REQUEST_PATIENCE } from "../storage/database.ts";
import type { Grant } from "./grant.ts";
import {
  mintAccessToken,
  mintOpaqueToken,
  positionFor,
  type TokenResponse,
  type TokenServices,
  tokenResponse,
} from "./issuer.ts";
import { revoke } from "./revoke.ts";
import {
  type FirstUse,
  insertToken,
  isExpired,
  lineageOf,
  markUsed,
  markUsedIfMissed,
  type TokenRow,
  termsOf,
} from "./table.ts";

export interface Renewal {
  token: string;
  row: TokenRow;
  /** For the access token, which may be narrower. */
  access: Grant;
  /** For the refresh token that takes this one's place. */
  successor: Grant;
  /** Written with the revocation, should this turn out to be a replay. */
  replayRecord: Query;
  /** The caller's last check, made once the token is known to be alive and before anything is written. */
  beforeWriting?(): Promise<void>;
}

/** When another write used the token first, if one did. An outage is let be: the successor makes up for it. */
async function earlierUse({ db, clock }: TokenServices, row: TokenRow, id: string): Promise<number | null> {
  try {
    const first = await db.first<FirstUse>(markUsed(row.hash, id, clock.now()), REQUEST_PATIENCE);
    return first && first.used_by !== id ? first.used_at : null;
  } catch (error) {
    log("warn", "refresh_not_marked", { jti: row.jti, reason: causeOf(error) });
    return null;
  }
}

/**
 * Trades a refresh token for new tokens. Every use within `reuse_grace` of the first gets a successor
 * of its own, so racing tabs all go on working. A later use is a replay, and ends the family.
 */
export async function renew(
  services: TokenServices,
  renewal: Renewal,
  background: Background,
): Promise<TokenResponse> {
  const { config, clock, db } = services;
  const { refresh_rotation, refresh_ttl: ttl, reuse_grace } = config.tokens;
  const { row } = renewal;
  const now = clock.now();
  if (isExpired(row, now)) throw new Refusal("token_expired", "The refresh token has expired.");
  const position = await positionFor(services, renewal.successor, lineageOf(row, config.issuer));
  await renewal.beforeWriting?.();

  const refuseReplay = async (usedAt: number | null): Promise<void> => {
    if (usedAt === null || Math.max(0, now - usedAt) < reuse_grace) return;
    const family = {
      selector: "sid",
      value: row.sid ?? row.jti,
      iss: config.issuer,
      reason: "A refresh token was replayed.",
    } as const;
    await revoke(services, [family], [renewal.replayRecord]);
    throw new Refusal(
      "token_used",
      "The refresh token had been used already, so its whole family is now revoked.",
    );
  };
  await refuseReplay(row.used_at);

  const access = await mintAccessToken(services, renewal.access, position, background);
  if (!refresh_rotation) {
    await db.run(insertToken(access.row));
    return tokenResponse(access, renewal.access, renewal.token);
  }
  const next = { ...renewal.successor, terms: { ...renewal.successor.terms, replaces: row.hash } };
  // A token with no family is random throughout, so it keeps its row, and its successor starts one.
  const predecessor = row.family === null ? undefined : renewal.token;
  const successor = await mintOpaqueToken(
    services,
    "refresh",
    next,
    { position, ttl, predecessor },
    background,
  );
  const { replaces } = termsOf(row);

  // Two writes, since a write that fails may still have been committed. Until the first has succeeded
  // the old token is unused, and from then on the new ones are handed out, whatever befalls the second.
  await db.batch([
    insertToken(access.row),
    insertToken(successor.row),
    ...(replaces ? [markUsedIfMissed(replaces, row.jti, row.issued_at)] : []),
  ]);
  await refuseReplay(await earlierUse(services, row, successor.row.jti));
  return tokenResponse(access, renewal.access, successor.token);
}
