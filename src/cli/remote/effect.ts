// What a revocation turned out to end. One that ends nothing must not read as a success.
import type { Selector } from "../../revocation/rules.ts";
import { counted, quoted } from "../terminal.ts";
import type { Enforcement } from "./enforcement.ts";

export interface Effect extends Enforcement {
  /** The gateway's own live tokens that it ended. A caller who may not read is not told. */
  matched?: number | undefined;
  /** Where the value was a person's address. */
  person?: { id: string; revocation_id: string };
  /** The same for a batch: how many were. */
  people?: number | undefined;
  /** The indexes of the values that name none of the gateway's own tokens. */
  unmatched?: number[] | undefined;
}

/** Where the gateway stops counting, in one request. */
const MOST_MATCHED = 1000;
export const MOST_NAMED = 20;

/** `what` was revoked. `misses` are the first of the values that `unmatched` points at. */
export function effectLines(effect: Effect, by: Selector, what: string, misses: string[]): string[] {
  const { matched, warning, person, people, unmatched = [] } = effect;
  const lines = [
    matched === 0 && warning ? `Stored a revocation of ${what}. See the warning.` : `Revoked ${what}.`,
  ];
  if (person)
    lines.push(
      `That is the address of ${person.id}, who is revoked too (revocation ${person.revocation_id}).`,
    );
  if (people) lines.push(`Addresses of people here, who are revoked too: ${people.toLocaleString("en")}.`);
  if (matched === 0 && (warning || by !== "token")) lines.push("It ended none of the gateway's own tokens.");
  if (matched && by !== "token") {
    lines.push(
      `It ended ${matched >= MOST_MATCHED ? "at least " : ""}${counted(matched, "live token")} of the gateway's own.`,
    );
  }
  // With no warning, these are taken to be another issuer's.
  if (warning && unmatched.length > 0) {
    const named =
      by === "token"
        ? unmatched.slice(0, MOST_NAMED).map((index) => `number ${index + 1}`)
        : misses.slice(0, MOST_NAMED).map(quoted);
    lines.push(`Matched no own token: ${named.join(", ")}${unmatched.length > MOST_NAMED ? ", …" : "."}`);
  }
  return lines;
}
