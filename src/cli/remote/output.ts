import { Failure } from "../failure.ts";
import { printable } from "../terminal.ts";

export const EXIT = {
  failed: 1,
  /** The command worked, and its answer is no. */
  no: 2,
  /** Part of the work is done, or may be. */
  unfinished: 3,
} as const;

/** A failure with a stable `code`, and `facts` for a program that reads `--json`. */
export class CodedFailure extends Failure {
  readonly code: string;
  readonly facts: Record<string, unknown>;
  readonly exitCode: number;

  constructor(
    code: string,
    message: string,
    facts: Record<string, unknown> = {},
    exitCode: number = EXIT.failed,
  ) {
    super(message);
    this.code = code;
    this.facts = facts;
    this.exitCode = exitCode;
  }
}

/** A terminal's line is redrawn often. A log gets a new line, so it gets few. */
const PROGRESS_INTERVAL = process.stderr.isTTY ? 100 : 5000;

const safely = (lines: string[]): string => lines.map((line) => `${printable(line)}\n`).join("");

/** All that a command prints goes through here, so that no user's text can drive the terminal. */
export class Output {
  readonly #isJson: boolean;
  #progressAt = Date.now();
  #hasProgressLine = false;

  constructor(isJson: boolean) {
    this.#isJson = isJson;
  }

  /** The command's one result, on standard output: `value` for a program, `lines` for a person. */
  result(value: object, lines: string[]): void {
    this.#clearProgress();
    process.stdout.write(safely(this.#isJson ? JSON.stringify(value, null, 2).split("\n") : lines));
  }

  /** One of many results, on a line. Answers whether anyone still reads them, which after `| head` nobody does. */
  record(value: object, line?: string): Promise<boolean> {
    const text = this.#isJson || line === undefined ? JSON.stringify(value) : line;
    return new Promise((resolve) => process.stdout.write(safely([text]), (error) => resolve(!error)));
  }

  /** What is beside the result, on standard error. */
  say(...lines: string[]): void {
    this.#clearProgress();
    process.stderr.write(safely(lines));
  }

  /** The same, for what `--json` has in the result. */
  tell(...lines: string[]): void {
    if (!this.#isJson) this.say(...lines);
  }

  progress(text: string): void {
    if (Date.now() - this.#progressAt < PROGRESS_INTERVAL) return;
    this.#progressAt = Date.now();
    this.#clearProgress();
    this.#hasProgressLine = process.stderr.isTTY === true;
    process.stderr.write(this.#hasProgressLine ? text : `${text}\n`);
  }

  fail(failure: Failure): void {
    const { code, facts, exitCode } =
      failure instanceof CodedFailure ? failure : new CodedFailure("input_invalid", failure.message);
    this.say(...failure.message.split("\n"));
    this.result({ error: { code, message: failure.message, ...facts } }, []);
    process.exitCode = exitCode;
  }

  #clearProgress(): void {
    if (this.#hasProgressLine) process.stderr.write("\r\x1b[K");
    this.#hasProgressLine = false;
  }
}

/** A time in an answer, to the second. */
export function shortTime(time: string | null): string | undefined {
  return time?.replace(/\.\d+Z$/, "Z");
}
