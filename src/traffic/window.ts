import { DAY, HOUR, MINUTE } from "../base/clock.ts";
import { Refusal } from "../base/errors.ts";
import { HOURS_KEPT_FOR, MINUTES_KEPT_FOR } from "./store.ts";

export interface Window {
  since: number;
  until: number;
  step: number;
}

/** The longest window that each step serves, so that a series has at most about 180 points. */
const STEPS = [
  [3 * HOUR, MINUTE],
  [6 * HOUR, 5 * MINUTE],
  [7 * DAY, HOUR],
] as const;

export const floorTo = (unit: number, time: number): number => time - (time % unit);

/** Both asked ends are included. Widens what was asked for to the whole minutes or hours that are kept, and cuts off what is not kept. */
export function windowOf(
  askedSince: number | undefined,
  askedUntil: number | undefined,
  now: number,
): Window {
  const end = Math.min(askedUntil ?? Infinity, now) + 1;
  const asked = askedSince ?? end - 1 - HOUR;
  if (asked >= end) throw new Refusal("request_invalid", "since must be in the past, and before until.");
  if (end <= now - HOURS_KEPT_FOR)
    throw new Refusal("request_invalid", `Counts are kept for ${HOURS_KEPT_FOR / DAY} days.`);
  const start = Math.max(asked, now - HOURS_KEPT_FOR);
  const unitAt = (time: number): number => (time < now - MINUTES_KEPT_FOR ? HOUR : MINUTE);
  const step = STEPS.find(([longest]) => end - start <= longest + MINUTE)?.[1] ?? 6 * HOUR;
  return {
    since: floorTo(unitAt(start), start),
    until: floorTo(unitAt(end), end - 1) + unitAt(end),
    step: Math.max(step, unitAt(start)),
  };
}
