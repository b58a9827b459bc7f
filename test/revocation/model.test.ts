import fc from "fast-check";
import { expect, test } from "vitest";
import { createRun, RUNS, SEED } from "./model-run.ts";
import { STEPS } from "./model-steps.ts";

const steps = fc.array(fc.oneof(...STEPS), { minLength: 40, maxLength: 70, size: "max" });

test("no revoked token passes after the bound, and no good token is refused", {
  timeout: RUNS * 30_000,
}, async () => {
  const seen = new Set();
  const promiseHolds = fc.asyncProperty(fc.constantFrom(5000, 5000, 1000, 0), steps, async (bound, taken) => {
    const run = await createRun(bound, seen);
    for (const one of taken) await run.take(one);
    await run.settle();
  });
  await fc.assert(promiseHolds, {
    seed: SEED,
    numRuns: RUNS,
    interruptAfterTimeLimit: RUNS * 25_000,
    markInterruptAsFailure: true,
  });

  const outcomes = ["ok", "token_revoked", "token_expired", "token_used", "within the window", "outage"];
  expect([...seen]).toEqual(expect.arrayContaining([...outcomes, "lifted", "renewed", "replayed", "ended"]));
});
