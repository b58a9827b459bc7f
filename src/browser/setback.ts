import { type ErrorCode, Refusal } from "../base/errors.ts";

export interface Action {
  label: string;
  href: string;
}

interface Wording {
  title: string;
  /** What happened, and what to do next. */
  advice: string;
  /** For the log. */
  reason: string;
  /** Without it, the page offers to sign in. */
  action?: Action;
  /** A second way on. */
  alternative?: Action;
}

/** A refusal that is worded for a person. */
export class Setback extends Refusal {
  readonly title: string;
  readonly action: Action | undefined;
  readonly alternative: Action | undefined;

  constructor(code: ErrorCode, { title, advice, reason, action, alternative }: Wording) {
    super(code, advice, { reason });
    this.title = title;
    this.action = action;
    this.alternative = alternative;
  }
}

/** The person is known, or could be, and may not come in. */
export function turnedAway(wording: Wording): Setback {
  return new Setback("sign_in_refused", wording);
}

export function suspended(): Setback {
  return turnedAway({
    title: "This account is suspended",
    advice: "Ask whoever runs this site to reinstate it, or sign in with another account.",
    reason: "the person is suspended or blocked",
  });
}

export function startAgain(reason: string): Setback {
  return new Setback("request_invalid", {
    title: "That sign-in has run out",
    advice:
      "It took too long, or began in another browser. Check that this browser allows cookies, then start again.",
    reason,
  });
}
