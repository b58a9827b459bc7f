import * as z from "zod/mini";
import type { Call } from "../base/call.ts";
import { Refusal } from "../base/errors.ts";
import type { Traits } from "../revocation/rules.ts";
import type { Services } from "../services.ts";
import { hasChecksum, opaqueTypeOf } from "../tokens/format.ts";
import { findOpaqueToken } from "../tokens/issuer.ts";
import { decodeJwt } from "../tokens/jwt.ts";
import { lineageOf, type TokenRow } from "../tokens/table.ts";
import { clientFields } from "./client.ts";

/** A token says by its form what it is, so the hint is not needed. */
export const tokenQuestion = z.object({
  ...clientFields,
  token: z.string(),
  token_type_hint: z.optional(z.string()),
});

/** The outcome of `work`, or `undefined` where it refuses a token. An outage is still thrown. */
export async function unlessRefused<Value>(work: () => Promise<Value>): Promise<Value | undefined> {
  try {
    return await work();
  } catch (error) {
    if (error instanceof Refusal && !error.isOutage) return undefined;
    throw error;
  }
}

export interface OwnToken {
  client_id: string | undefined;
  jti: string | undefined;
  lineage: Traits[];
  /** Only an opaque token is looked up. */
  row?: TokenRow;
  /** Only of a JWT. */
  expiresAt?: number;
}

/** Tells from memory whether this gateway made a token. */
export async function isGenuine(services: Services, token: string, call: Call): Promise<boolean> {
  if (opaqueTypeOf(token)) return hasChecksum(token, services.keyedHash, call.background);
  return (await recognise(services, token, call)) !== undefined;
}

/** A token that this gateway really issued, alive or not. */
export async function recognise(
  services: Services,
  token: string,
  { background }: Call,
): Promise<OwnToken | undefined> {
  const { config, verifier } = services;
  const type = opaqueTypeOf(token);
  if (type) {
    const row = await findOpaqueToken(services, type, token, background);
    return row && { client_id: row.client_id, jti: row.jti, lineage: lineageOf(row, config.issuer), row };
  }
  const identity = await unlessRefused(async () =>
    decodeJwt(token).claims.iss === config.issuer
      ? verifier.verify(token, background, { anyOwnAudience: true })
      : null,
  );
  if (!identity) return undefined;
  const { client_id, jti, expiresAt } = identity;
  return { client_id, jti, expiresAt, lineage: await identity.lineage() };
}
