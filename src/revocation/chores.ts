import type { Chores } from "../storage/chores.ts";
import { maintainSnapshot } from "./snapshot.ts";
import { sweepHistory } from "./sweep.ts";

export const logChores: Chores = {
  jobs: { filter: ({ db, cache, clock }) => maintainSnapshot(db, cache, clock.now()) },
  sweeps: { history: ({ db }, now, limit) => sweepHistory(db, now, limit) },
};
