import * as z from "zod/mini";
import { SECOND, timestamp } from "../base/clock.ts";
import { Refusal } from "../base/errors.ts";
import { refuse } from "../base/problem.ts";
import type { Enforcement } from "../revocation/enforcer.ts";
import type { Exchange } from "./endpoint.ts";
import { timeText } from "./fields.ts";

const LONGEST_WAIT = 30 * SECOND;

/** What every answer says of a write to the revocation log. */
export const enforcementFields = {
  enforced_by: timeText.check(z.describe("When the change holds everywhere.")),
  lagging: z
    .optional(z.array(z.string()))
    .check(z.describe("The regions whose relay has not confirmed the change.")),
};

export interface EnforcementAnswer {
  enforced_by: string;
  lagging?: string[];
}

type Asker = Pick<Exchange, "services" | "call">;

/** The fields for the answer. */
export function describeEnforcement({ enforcedBy, lagging }: Enforcement): EnforcementAnswer {
  if (lagging.length === 0) return { enforced_by: timestamp(enforcedBy) };
  return { enforced_by: timestamp(enforcedBy), lagging };
}

/**
 * Answers `fields` with the enforcement's own. With `wait`, a success means "enforced everywhere",
 * and a relay that has not confirmed in time makes the answer a 503 that still holds all the fields.
 */
export async function answerEnforced(
  asker: Asker,
  enforcement: Enforcement,
  fields: object,
  { wait, status = 200 }: { wait: boolean | undefined; status?: number },
): Promise<Response> {
  if (!wait) return Response.json({ ...fields, ...describeEnforcement(enforcement) }, { status });
  const { enforcer, clock, config } = asker.services;
  const deadline = clock.now() + LONGEST_WAIT;
  const { enforcedBy, lagging } = await enforcer.insist(enforcement, deadline);
  const answer = { ...fields, enforced_by: timestamp(enforcedBy) };
  // A lease that runs out in time is as good as a confirmation.
  if (lagging.length === 0 || enforcedBy - config.revocation.max_staleness <= deadline) {
    await clock.sleepUntil(enforcedBy);
    return Response.json(answer, { status });
  }
  const detail = `The change stands, but is not confirmed in ${lagging.join(", ")}. It holds there by ${answer.enforced_by}.`;
  const refusal = refuse(new Refusal("relay_lagging", detail), asker.call, undefined);
  return Response.json({ ...answer, lagging, ...(await refusal.json<object>()) }, refusal);
}
