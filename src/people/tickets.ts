import type { Traits } from "../revocation/rules.ts";
import { type Query, rowsOf } from "../storage/database.ts";
import type { Grant } from "../tokens/grant.ts";
import { findOpaqueToken, mintOpaqueToken, positionFor } from "../tokens/issuer.ts";
import {
  type FirstUse,
  grantOf,
  insertToken,
  isExpired,
  lineageOf,
  markUsed,
  type TokenRow,
} from "../tokens/table.ts";
import type { PeopleContext } from "./table.ts";

/** The opaque tokens of signing in. They are rows of the jti table, so whatever ends a person's tokens ends these. */
type TicketType = "session" | "code" | "link";

export interface Ticket<Contents> {
  row: TokenRow;
  grant: Grant;
  /** What was sealed with it. */
  contents: Contents;
  lineage: Traits[];
}

export interface NewTicket {
  token: string;
  /** The token is worth nothing until this has run. */
  insert: Query;
}

/** `basis` is what it is made on the strength of, and must still stand. */
export async function mintTicket(
  { services, call }: PeopleContext,
  type: TicketType,
  grant: Grant,
  ttl: number,
  basis: Traits[] = [],
  name?: string,
): Promise<NewTicket> {
  const position = await positionFor(services, grant, basis);
  const { token, row } = await mintOpaqueToken(
    services,
    type,
    grant,
    { position, ttl, name },
    call.background,
  );
  return { token, insert: insertToken(row) };
}

/** A ticket that is in date and, as D1 says now, not revoked. It may have been used. */
export async function findTicket<Contents>(
  { services, call }: PeopleContext,
  type: TicketType,
  token: string | undefined,
): Promise<Ticket<Contents> | undefined> {
  const { config, clock, vault, revocations } = services;
  const row = token && (await findOpaqueToken(services, type, token, call.background));
  if (!row || isExpired(row, clock.now())) return undefined;
  const lineage = lineageOf(row, config.issuer);
  if (await revocations.findNow(lineage)) {
    // Its first use, or a replay, may have revoked it and died before telling the relays.
    if (row.used_at !== null) await services.enforcer.confirmHead();
    return undefined;
  }
  const { claims, ...grant } = await grantOf(row, vault);
  return { row, grant, contents: claims as Contents, lineage };
}

/** What a ticket held, though it may be used, expired or revoked. It proves nothing. */
export async function recallTicket<Contents>(
  { services, call }: PeopleContext,
  type: TicketType,
  token: string | undefined,
): Promise<{ isUsed: boolean; contents: Partial<Contents> } | undefined> {
  const row = token && (await findOpaqueToken(services, type, token, call.background));
  if (!row) return undefined;
  const { claims = {} } = await grantOf(row, services.vault);
  return { isUsed: row.used_at !== null, contents: claims as Partial<Contents> };
}

export function useQuery({ services, call }: PeopleContext, { row }: Ticket<unknown>): Query {
  return markUsed(row.hash, call.id, services.clock.now());
}

/** Uses a ticket up, in one transaction with `alongside`. Of racing requests exactly one is answered `true`. */
export async function useTicket(
  context: PeopleContext,
  ticket: Ticket<unknown>,
  alongside: Query[],
): Promise<boolean> {
  const [use] = await context.services.db.batch([useQuery(context, ticket), ...alongside]);
  return rowsOf<FirstUse>(use)[0]?.used_by === context.call.id;
}
