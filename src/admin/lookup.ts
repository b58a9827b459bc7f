import * as z from "zod/mini";
import type { Identity } from "../access/identity.ts";
import type { Call } from "../base/call.ts";
import { Refusal } from "../base/errors.ts";
import { type Endpoint, endpoint } from "../http/endpoint.ts";
import type { Services } from "../services.ts";
import { opaqueTypeOf } from "../tokens/format.ts";
import { findOpaqueToken } from "../tokens/issuer.ts";
import { tokenHash } from "../tokens/jwt.ts";
import { pastedToken } from "../tokens/pasted.ts";
import { findToken } from "../tokens/table.ts";
import { describeHolder, holder } from "./explain.ts";
import { describeTokens, tokenItem } from "./tokens.ts";

const finding = z.object({
  status: z.enum([...tokenItem.shape.status.options, "invalid"]),
  problem: z.optional(z.string().check(z.describe("Why it does not verify."))),
  revocation_id: z.nullable(z.string()),
  record: z.optional(tokenItem.check(z.describe("Its row in the jti table, if it has one."))),
  family: z.optional(
    z
      .pick(tokenItem, { sub: true, sid: true, client_id: true })
      .check(z.describe("Whose a used refresh token was, once its row has gone.")),
  ),
  identity: z.optional(holder.check(z.describe("What a JWT says, where it verifies."))),
});

const NO_RECORD = "The gateway has no record of this token. It is cut short, made up, or expired and swept.";

async function verified(
  { verifier }: Services,
  token: string,
  call: Call,
): Promise<{ identity?: Identity | null; problem?: string }> {
  try {
    return { identity: await verifier.verify(token, call.background, { anyOwnAudience: true, call }) };
  } catch (error) {
    if (!(error instanceof Refusal) || error.isOutage) throw error;
    return { problem: error.message };
  }
}

async function lookUp(services: Services, token: string, call: Call): Promise<z.output<typeof finding>> {
  const { db, revocations, clock, config } = services;
  const row =
    (await findToken(db, "hash", await tokenHash(token))) ??
    (await findOpaqueToken(services, "refresh", token, call.background));
  const [described] = row ? await describeTokens(services, [row]) : [];
  // A used refresh token's row has gone, and what stands in for it has a relative's jti and times.
  const record = row?.used_at === 0 ? undefined : described;
  if (described && !record) {
    const { status, revocation_id, sub, sid, client_id } = described;
    return { status, revocation_id, family: { sub, sid, client_id } };
  }
  const { identity, problem } = opaqueTypeOf(token) ? {} : await verified(services, token, call);
  const facts = { record, problem, identity: identity ? describeHolder(identity) : undefined };
  if (record) {
    // The hash leaves out the signature, so a damaged copy of a live token finds the live token's row.
    const status = problem && record.status === "active" ? "invalid" : record.status;
    return { ...facts, status, revocation_id: record.revocation_id };
  }
  if (!identity) return { status: "invalid", problem: problem ?? NO_RECORD, revocation_id: null };
  const revocation = await revocations.findNow(await identity.lineage());
  if (revocation) return { ...facts, status: "revoked", revocation_id: String(revocation.seq) };
  const hasExpired = clock.now() - config.leeway >= identity.expiresAt;
  return { ...facts, status: hasExpired ? "expired" : "active", revocation_id: null };
}

export const lookupEndpoint: Endpoint = endpoint({
  method: "POST",
  path: "/admin/tokens/lookup",
  summary: "Say whose a token is and whether it is alive, whatever its kind or issuer. Nothing is used up",
  admin: "read",
  body: z.strictObject({ token: z.string().check(z.minLength(1)) }),
  answer: finding,
  handle: ({ services, body, call }) => lookUp(services, pastedToken(body.token), call),
});
