import { EXIT, type Output } from "./output.ts";

/** What the gateway says of a change that ends tokens, or lets them work again. */
export interface Enforcement {
  /** Absent where the change turned out to end nothing. */
  enforced_by?: string | undefined;
  /** The regions whose relay has not confirmed it. */
  lagging?: string[] | undefined;
  warning?: string | undefined;
}

function whenItHolds({ enforced_by, lagging }: Enforcement, hasWaited: boolean): string[] {
  if (lagging?.length) {
    return [
      `The change stands, but is NOT CONFIRMED in ${lagging.join(", ")}. It holds there by ${enforced_by}.`,
      '"gatehouse relays" shows whether they have caught up.',
    ];
  }
  if (!enforced_by) return [];
  return [hasWaited ? "It now holds everywhere." : `It holds everywhere by ${enforced_by}.`];
}

/** Prints what was done and when it holds. After `--wait`, success must mean that it holds everywhere. */
export function showEnforced(output: Output, answer: Enforcement, done: string[], hasWaited = false): void {
  const warnings = answer.warning ? [`Warning: ${answer.warning}`] : [];
  output.result(answer, [...done, ...whenItHolds(answer, hasWaited), ...warnings]);
  if (hasWaited && answer.lagging?.length) process.exitCode = EXIT.unfinished;
}
