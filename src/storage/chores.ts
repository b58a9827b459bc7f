import type { Services } from "../services.ts";
import type { SealedColumn } from "./sealed.ts";

/** Removes up to `limit` rows that are needless at `now`, and answers how many. Cron calls it until it answers fewer. */
export type Sweep = (services: Services, now: number, limit: number) => Promise<number>;

/** What one part of the gateway needs of cron. The names are those that the log and the console show. */
export interface Chores {
  /** Each is done once in a run, whichever others fail. */
  jobs?: Record<string, (services: Services) => Promise<unknown>>;
  sweeps?: Record<string, Sweep>;
  /** What a change of vault key must move. A test fails if the schema has a sealed column that no part lists. */
  sealed?: SealedColumn[];
}
