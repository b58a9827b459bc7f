import { decodeJwt, decodeProtectedHeader } from "jose";
import type { Selector } from "../../revocation/rules.ts";
import { holdsToken, pastedToken } from "../../tokens/pasted.ts";
import { quoted } from "../terminal.ts";
import type { Cell, Findings } from "./findings.ts";

// The gateway's limits. It would refuse a batch over them, but only after the batches before it.
const LONGEST_NAME = 1024;
const LONGEST_TOKEN = 32 * 1024;

/** It may be an issuer's, which only a gateway that asks that issuer about its tokens will take. */
const OPAQUE_TOKEN = /^(?!eyJ|gatehouse_)[\x21-\x7e]{16,4096}$/;

/** A spreadsheet keeps this many digits of a number, and turns the rest into zeros. */
const KEPT_DIGITS = 15;
const AS_TEXT = "Export the column as text.";

/** What a value looks like when a program or a hand has changed it, and it would match no token. */
const DOUBTS: [RegExp, string][] = [
  [/^-?\d+([.,]\d+E[+-]?|E[+-])\d+$/i, `is a number that a spreadsheet has rounded. ${AS_TEXT}`],
  [/^\d+[.,]0+$|^\d{1,3}([,.'’\s]\d{3})+([.,]0+)?$/, `is a formatted number. ${AS_TEXT}`],
  [
    /^(\d{1,2}[-. ]\p{L}{3}([-. ]\d{2,4})?|(Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)-\d\d|\d{1,2}([/.])\d{1,2}\4(\d\d){1,2})$/u,
    `looks like an id that a spreadsheet took for a date. ${AS_TEXT}`,
  ],
  [/^(#|=)/, "is a formula, a spreadsheet's error or a comment."],
  [/^(null|undefined|nan|none|n\/a|true|false|\\N|-+)$/i, "stands for a missing value."],
  [/^(System\.[\w.]+(\[\]|`)|@\{|\[object )/, "describes an object, and is not its id."],
  [/(\.\.\.|…)$/, "has been cut short."],
  [/\uFFFD|^[^/]*\?/, "has lost a character to the wrong encoding. Save the list as UTF-8."],
  [/[ÃÂ][\u0080-\u00bf]/, "looks like UTF-8 that was read as another encoding. Save the list as UTF-8."],
  [/[\p{Cc}\p{Cf}]/u, "holds a line break or an invisible character."],
  [/[\uFF01-\uFF5E]/, "is typed in full-width characters."],
  [/^\s|\s$/, "starts or ends with a space."],
  [/^['"`‘’“”„«<]|["‘’“”»>]$|^mailto:/, "has quotes or other marks around it."],
  [/[,;]\s|[,;]$|@.*[,;].*@/, "looks like several values."],
];

/** Western letters come singly or in pairs. Anything else is likelier to be another code page. */
export const NOT_WESTERN = /[^\0-\x7fÀ-ÖØ-öø-ÿ]|[À-ÿ]{3}/;

/** A character that was lost in decoding, or UTF-8 that was decoded as something else. */
export const MISREAD_TEXT = /\uFFFD|[ÃÂ][\u0080-\u00bf]/;

export function doubtAbout(value: string): string | undefined {
  return DOUBTS.find(([pattern]) => pattern.test(value))?.[1];
}

function isWholeToken(token: string): boolean {
  if (/^gatehouse_[a-z]+_[0-9a-f]{64}$/.test(token)) return true;
  if (token.length > LONGEST_TOKEN || !/^[\w-]+={0,2}\.[\w-]+={0,2}\.[\w-]*={0,2}$/.test(token)) return false;
  try {
    decodeProtectedHeader(token.replaceAll("=", ""));
    decodeJwt(token.replaceAll("=", ""));
    return true;
  } catch {
    return false;
  }
}

/** Why the gateway would refuse the value, if it would. */
export function valueProblem(
  by: Selector,
  value: string,
  { takesOpaque }: { takesOpaque: boolean },
): string | undefined {
  if (value.trim() === "") return "the value is empty.";
  if (by === "token") {
    if (isWholeToken(value) || (takesOpaque && OPAQUE_TOKEN.test(value))) return undefined;
    const hint = OPAQUE_TOKEN.test(value) ? " For an issuer's opaque tokens, add --verbatim." : "";
    return `this is not a whole JWT, refresh token or API key.${hint}`;
  }
  if (holdsToken(value)) return `this is a whole token, not a ${by}. Revoke it by token.`;
  if (value.length > LONGEST_NAME) return `the value is longer than ${LONGEST_NAME} characters.`;
  if (value.includes("\0") || !value.isWellFormed()) {
    return "this is not text in the encoding of the rest. Save the list as UTF-8.";
  }
  return undefined;
}

/** `="007"` is how an export keeps Excel from taking text for a number. */
export function unguarded(text: string): string {
  return /^="([^"]*)"$/.exec(text)?.[1] ?? text;
}

/** The value that a cell stands for. */
export function valueIn({ text }: Cell, by: Selector): string {
  const value = unguarded(text);
  return by === "token" ? pastedToken(value) : value;
}

/** One long id in many ends in zeros by chance, so only their share shows that a spreadsheet made them. */
export class RoundingCheck {
  #count = 0;
  #rounded = 0;
  #byChance = 0;
  #first: Cell | undefined;

  add(line: number, text: string): void {
    if (text.length <= KEPT_DIGITS || !/^[1-9]\d+$/.test(text)) return;
    this.#count++;
    this.#byChance += 10 ** (KEPT_DIGITS - text.length);
    if (!/^0+$/.test(text.slice(KEPT_DIGITS))) return;
    this.#rounded++;
    this.#first ??= { line, text };
  }

  finish(findings: Findings): void {
    const isChance =
      this.#rounded < this.#count && this.#rounded <= this.#byChance + 4 * Math.sqrt(this.#byChance);
    if (!this.#first || isChance) return;
    findings.problem(
      this.#first.line,
      `${quoted(this.#first.text)} has only zeros after its 15th digit, as a spreadsheet leaves a long number (${this.#rounded} of ${this.#count} do). ${AS_TEXT}`,
    );
  }
}

export interface ValueRules {
  by: Selector;
  /** Takes doubtful values as they are. */
  verbatim: boolean;
  isDelimited: boolean;
  isEncodingGuessed: boolean;
}

/** Judges each value of a list, and then the list as a whole. */
export class ValueCheck {
  readonly #rules: ValueRules;
  readonly #findings: Findings;
  readonly #rounding = new RoundingCheck();

  constructor(rules: ValueRules, findings: Findings) {
    this.#rules = rules;
    this.#findings = findings;
  }

  add(line: number, value: string): void {
    const { by, verbatim } = this.#rules;
    const problem = valueProblem(by, value, { takesOpaque: verbatim });
    if (problem) this.#findings.problem(line, problem);
    if (problem || verbatim || by === "token") return;
    const doubt = this.#doubt(line, value);
    if (doubt) this.#findings.problem(line, `${quoted(value)} ${doubt}`);
    else this.#rounding.add(line, value);
  }

  finish(): void {
    this.#rounding.finish(this.#findings);
  }

  #doubt(line: number, value: string): string | undefined {
    const { isDelimited, isEncodingGuessed } = this.#rules;
    if (isEncodingGuessed && /\P{ASCII}/u.test(value)) {
      if (NOT_WESTERN.test(value))
        return "may not be in Windows-1252. Name the list's encoding with --encoding.";
      const message = `read ${quoted(value)} as Windows-1252. If that is not how it is spelt, give --encoding.`;
      this.#findings.note("encoding", line, message);
    }
    const doubt = doubtAbout(value);
    if (doubt || !/\s/.test(value)) return doubt;
    if (!isDelimited || /[^\S ]/.test(value))
      return "holds a space, so it may be a title, a remark or several values.";
    this.#findings.note("space", line, `took ${quoted(value)}, with its space, as one value.`);
    return undefined;
  }
}
