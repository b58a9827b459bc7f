import { MINUTE } from "../base/clock.ts";
import { causeOf } from "../base/errors.ts";
import { log } from "../base/log.ts";
import type { Services } from "../services.ts";
import { JOBS, SWEEPS } from "./chores.ts";
import { lastRun } from "./state.ts";
import { resealBatch } from "./vault.ts";

/** D1 runs one query at a time, so a short delete keeps requests from queueing behind it. */
const SWEEP_BATCH = 2000;
/**
 * The full batches of one run, over all tables: 2,000 rows for each second between runs, which is more than D1
 * can insert. It also holds the run inside its 1,000 queries. What is left waits for the next run.
 */
const MOST_BATCHES = 300;
const LONGEST_SWEEP = 4 * MINUTE;
const MOST_RESEAL_BATCHES = 10;

/** Runs work under a name, and answers `undefined` where it failed. */
type Attempt = <Value>(name: string, work: () => Promise<Value>) => Promise<Value | undefined>;

/** The tables take turns, so that one with a backlog holds up no other. Answers the sweeps that did not finish. */
async function sweepAll(services: Services, attempt: Attempt): Promise<string[]> {
  const { clock } = services;
  const now = clock.now();
  const waiting = [...SWEEPS];
  for (let batches = 0; batches < MOST_BATCHES && clock.now() - now < LONGEST_SWEEP; ) {
    const turn = waiting.shift();
    if (!turn) break;
    const [name, sweep] = turn;
    const removed = await attempt(name, () => sweep(services, now, SWEEP_BATCH));
    if ((removed ?? 0) < SWEEP_BATCH) continue;
    waiting.push(turn);
    // A batch of revocations asks the jti table too.
    batches += name === "revocations" ? 3 : 1;
  }
  return waiting.map(([name]) => name);
}

async function reseal(services: Services): Promise<void> {
  for (let batch = 0; batch < MOST_RESEAL_BATCHES; batch++) if ((await resealBatch(services)) === 0) return;
}

/** Runs every job, whichever fail, and then fails if any did, so that the run shows as failed. */
export async function runCron(services: Services): Promise<void> {
  const at = services.clock.now();
  const failed: string[] = [];
  const attempt: Attempt = async (job, work) => {
    try {
      return await work();
    } catch (error) {
      failed.push(job);
      log("error", "cron_job_failed", { job, reason: causeOf(error) });
      return undefined;
    }
  };
  for (const [name, job] of JOBS) await attempt(name, () => job(services));
  const unfinished = await sweepAll(services, attempt);
  if (unfinished.length > 0) log("warn", "sweep_unfinished", { sweeps: unfinished.join(" ") });
  await attempt("vault", () => reseal(services));
  await attempt("record", () => services.db.run(lastRun.write({ at, failed, unfinished })));
  if (failed.length > 0) throw new Error(`These cron jobs failed: ${failed.join(", ")}. The log says why.`);
}
