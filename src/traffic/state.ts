import { MINUTE } from "../base/clock.ts";
import type { OriginRecord, Tally } from "./tally.ts";

export const STATES = ["ok", "idle", "degraded", "failing"] as const;
export type State = (typeof STATES)[number];

/** How far back "lately" reaches. */
export const LATELY = 5 * MINUTE;
/** One slow or broken request is no outage. This many in a row are. */
const FAILING_STREAK = 3;
const DEGRADED_SHARE = 0.05;

/** `ever` tells how the latest requests went, however long ago, and `lately` how many failed. */
export function originState(ever: OriginRecord | undefined, lately: OriginRecord | undefined): State {
  if (ever && ever.streak >= (ever.lastCode === "origin_unreachable" ? 1 : FAILING_STREAK)) return "failing";
  if (!lately) return "idle";
  return lately.failed >= DEGRADED_SHARE * lately.requests ? "degraded" : "ok";
}

export interface OwnFailures {
  state: State;
  requests: number;
  failed: number;
  codes: string[];
}

/** The requests that failed before they reached an origin. */
export function ownFailures({ cells }: Tally): OwnFailures {
  const failures = cells.filter(({ result, code }) => result === "failed" && !code.startsWith("origin_"));
  const [requests = 0, failed = 0] = [cells, failures].map((some) =>
    some.reduce((sum, { count }) => sum + count, 0),
  );
  let state: State = failed >= requests / 2 ? "failing" : "degraded";
  if (failed < DEGRADED_SHARE * requests) state = "ok";
  return {
    state: requests ? state : "idle",
    requests,
    failed,
    codes: [...new Set(failures.map(({ code }) => code))],
  };
}
