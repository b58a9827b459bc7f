import type { Query } from "../storage/database.ts";
import type { Message } from "./message.ts";
import type { Signal } from "./signal.ts";
import type { Asker } from "./write-down.ts";

/** What came of a signal. The last two reached nobody: its subject is in a form that cannot be used, or has no account. */
export type Outcome =
  "signed_out" | "account_disabled" | "account_enabled" | "ignored" | "unsupported" | "unknown";

/** What the audit trail is told. */
export interface Finding {
  outcome: Outcome;
  target?: string | undefined;
  reason?: string | undefined;
  details?: Record<string, unknown> | undefined;
}

/** Carries a signal out. `receipt` gives its audit record and the note that it is done, for the batch of the change. */
export type Act = (
  asker: Asker,
  message: Message,
  signal: Signal,
  receipt: (finding: Finding) => Query[],
) => Promise<void>;

export const UNUSABLE_SUBJECT: Finding = {
  outcome: "unsupported",
  reason: "The message names no subject in a form that can be matched.",
};

export const NOT_THE_SENDERS: Finding = {
  outcome: "unsupported",
  reason: "The subject's iss is not the issuer that the sender speaks for.",
};

export function wordFinding(isDisabled: boolean, isLate: boolean): Finding {
  if (!isLate) return { outcome: isDisabled ? "account_disabled" : "account_enabled" };
  return { outcome: isDisabled ? "signed_out" : "ignored", reason: "A later message on the account stands." };
}
