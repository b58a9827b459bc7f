import { causeOf } from "../base/errors.ts";
import { log } from "../base/log.ts";
import type { Services } from "../services.ts";
import { JOBS, SWEEPS } from "./chores.ts";
import { resealBatch } from "./vault.ts";

/** D1 runs one query at a time, so a short delete keeps requests from queueing behind it. */
const SWEEP_BATCH = 2000;
/** Holds one run well inside its 1,000 queries. What is left waits for the next run. */
const MOST_BATCHES = 25;
const MOST_RESEAL_BATCHES = 10;

async function inBatches(sweep: (limit: number) => Promise<number>): Promise<void> {
  for (let batch = 0; batch < MOST_BATCHES; batch++) if ((await sweep(SWEEP_BATCH)) < SWEEP_BATCH) return;
}

async function reseal(services: Services): Promise<void> {
  for (let batch = 0; batch < MOST_RESEAL_BATCHES; batch++) if ((await resealBatch(services)) === 0) return;
}

function jobsOf(services: Services): Record<string, () => Promise<unknown>> {
  const now = services.clock.now();
  return Object.fromEntries([
    ...JOBS.map(([name, job]) => [name, () => job(services)]),
    ...SWEEPS.map(([name, sweep]) => [name, () => inBatches((limit) => sweep(services, now, limit))]),
    ["vault", () => reseal(services)],
  ]);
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
