import { sweepAudit } from "../audit/trail.ts";
import { causeOf } from "../base/errors.ts";
import { log } from "../base/log.ts";
import { sweepAttempts } from "../people/attempts.ts";
import { maintainSnapshot } from "../revocation/snapshot.ts";
import { sweepHistory, sweepRevocations } from "../revocation/sweep.ts";
import type { Services } from "../services.ts";
import { sweepSpent } from "../tokens/spent.ts";
import { lastExpiries, sweepTokens } from "../tokens/table.ts";
import { tendKeys } from "./keys.ts";
import { resealBatch } from "./vault.ts";

/** D1 runs one query at a time, so a short delete keeps requests from queueing behind it. */
const SWEEP_BATCH = 2000;
/** Holds one run well inside its 1,000 queries. What is left waits for the next run. */
const MOST_BATCHES = 25;
const MOST_RESEAL_BATCHES = 10;
/** A request may have checked a token's time just before it ran out, and spend it just after. */
const SPENDING_MARGIN = 10_000;

async function inBatches(sweep: (limit: number) => Promise<number>): Promise<void> {
  for (let batch = 0; batch < MOST_BATCHES; batch++) if ((await sweep(SWEEP_BATCH)) < SWEEP_BATCH) return;
}

async function reseal(services: Services): Promise<void> {
  for (let batch = 0; batch < MOST_RESEAL_BATCHES; batch++) if ((await resealBatch(services)) === 0) return;
}

function jobsOf(services: Services): Record<string, () => Promise<unknown>> {
  const { db, cache, config, clock } = services;
  const now = clock.now();
  // A token is accepted for `leeway` past its expiry, so its rows are needed that much longer.
  const expired = now - config.leeway;
  return {
    keys: () => tendKeys(services),
    revocations: () =>
      inBatches((limit) => sweepRevocations(db, expired, limit, (due) => lastExpiries(db, due, expired))),
    filter: () => maintainSnapshot(db, cache, now),
    history: () => inBatches((limit) => sweepHistory(db, now, limit)),
    tokens: () => inBatches((limit) => sweepTokens(db, expired, limit)),
    spent: () => inBatches((limit) => sweepSpent(db, expired - SPENDING_MARGIN, limit)),
    attempts: () => inBatches((limit) => sweepAttempts(db, now, limit)),
    audit: () => inBatches((limit) => sweepAudit(db, now - config.audit.retention, limit)),
    vault: () => reseal(services),
  };
}

/** Runs every job, whichever fail, and then fails if any did, so that the run shows as failed. */
export async function runCron(services: Services): Promise<void> {
  const failed: string[] = [];
  for (const [job, work] of Object.entries(jobsOf(services))) {
    try {
      await work();
    } catch (error) {
      failed.push(job);
      log("error", "cron_job_failed", { job, reason: causeOf(error) });
    }
  }
  if (failed.length > 0) throw new Error(`These cron jobs failed: ${failed.join(", ")}. The log says why.`);
}
