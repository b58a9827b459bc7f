import * as z from "zod/mini";
import { DAY, HOUR, MINUTE, SECOND, timestamp } from "../base/clock.ts";
import { timeText } from "../http/fields.ts";
import { STATES, type State } from "../traffic/state.ts";

/** The status is wanted most when something hangs, so no part of it may take longer than this. */
export const PATIENCE = 4 * SECOND;

export const partSchema = z.object({
  kind: z.enum(["origin", "gateway", "issuer", "relay", "binding", "storage", "cron"]),
  name: z.string(),
  state: z.enum(STATES),
  title: z.string(),
  detail: z.string(),
  at: z.nullable(timeText),
});

/** The state of one thing that the gateway depends on, with the words for it. `at` is when it was last seen at work. */
export type Part = z.infer<typeof partSchema>;

const WORDS: Record<State, string> = {
  ok: "is working",
  idle: "is idle",
  degraded: "needs attention",
  failing: "is failing",
};

/** `subject` begins the title. */
export function part(
  kind: Part["kind"],
  name: string,
  subject: string,
  state: State,
  detail: string,
  at?: number | null,
): Part {
  return { kind, name, state, title: `${subject} ${WORDS[state]}`, detail, at: timestamp(at || null) };
}

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

const UNITS = [
  ["day", DAY],
  ["hour", HOUR],
  ["minute", MINUTE],
] as const;

export function spanText(milliseconds: number): string {
  const [unit, size] = UNITS.find(([, size]) => milliseconds >= size) ?? ["second", SECOND];
  return counted(Math.max(0, Math.round(milliseconds / size)), unit);
}
