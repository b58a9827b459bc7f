import * as z from "zod";
import type { Identity } from "../access/identity.ts";
import type { Background } from "../base/env.ts";
import { Refusal } from "../base/errors.ts";
import { type Endpoint, endpoint } from "../http/endpoint.ts";
import type { Services } from "../services.ts";
import { opaqueTypeOf, tokenHash } from "../tokens/format.ts";
import { pastedToken } from "../tokens/pasted.ts";
import { findToken } from "../tokens/table.ts";
import { describeHolder, holder } from "./explain.ts";
import { describeTokens, tokenItem } from "./tokens.ts";

const finding = z.object({
  status: z.enum([...tokenItem.shape.status.options, "invalid"]),
  problem: z.string().describe("Why it does not verify.").optional(),
  revocation_id: z.string().nullable(),
  record: tokenItem.describe("Its row in the jti table, if it has one.").optional(),
  identity: holder.describe("What a JWT says, where it verifies.").optional(),
});

const NO_RECORD = "The gateway has no record of this token. It is cut short, made up, or expired and swept.";

async function verified(
  { verifier }: Services,
  token: string,
  background: Background,
): Promise<{ identity?: Identity | null; problem?: string }> {
  try {
    return { identity: await verifier.verify(token, background, { anyOwnAudience: true }) };
  } catch (error) {
    if (!(error instanceof Refusal) || error.isOutage) throw error;
    return { problem: error.message };
  }
}

async function lookUp(
  services: Services,
  token: string,
  background: Background,
): Promise<z.output<typeof finding>> {
  const { db, revocations, clock, config } = services;
  const row = await findToken(db, "hash", await tokenHash(token));
  const [record] = row ? await describeTokens(services, [row]) : [];
  const { identity, problem } = opaqueTypeOf(token) ? {} : await verified(services, token, background);
  const facts = { record, problem, identity: identity ? describeHolder(identity) : undefined };
  if (record) {
    // The hash leaves out the signature, so a damaged copy of a live token finds the live token's row.
    const status = problem && record.status === "active" ? "invalid" : record.status;
    return { ...facts, status, revocation_id: record.revocation_id };
  }
  if (!identity) return { status: "invalid", problem: problem ?? NO_RECORD, revocation_id: null };
  const revocation = await revocations.findNow(identity.lineage);
  if (revocation) return { ...facts, status: "revoked", revocation_id: String(revocation.seq) };
  const hasExpired = clock.now() - config.leeway >= identity.expiresAt;
  return { ...facts, status: hasExpired ? "expired" : "active", revocation_id: null };
}

export const lookupEndpoint: Endpoint = endpoint({
  method: "POST",
  path: "/admin/tokens/lookup",
  summary: "Say whose a token is and whether it is alive, whatever its kind or issuer. Nothing is used up",
  admin: "read",
  body: z.strictObject({ token: z.string().min(1) }),
  answer: finding,
  handle: ({ services, body, call }) => lookUp(services, pastedToken(body.token), call.background),
});
