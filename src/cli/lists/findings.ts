/** A value's place in a list, and its text as written. */
export interface Cell {
  line: number;
  text: string;
}

export interface Finding {
  line: number;
  message: string;
}

export const lineOf = ({ line, message }: Finding): string => `Line ${line}: ${message}`;

/** How a list is laid out, and the way to its values. */
export interface Reader {
  format: "lines" | "csv" | "tsv" | "json";
  /** The header or the JSON field that holds the values, as written. */
  column: string | null;
  /** Whether the list itself shows where a value ends, so that a space can be part of one. */
  isDelimited: boolean;
  cells(findings: Findings): AsyncGenerator<Cell>;
}

const MOST_SHOWN = 20;

/** What a reading of a list came across. It keeps the first few of each kind, so a bad list needs no more memory than a good one. */
export class Findings {
  /** Each of these stops the whole list. */
  readonly problems: Finding[] = [];
  problemCount = 0;
  blankRows = 0;
  readonly #notes = new Map<string, Finding>();

  problem(line: number, message: string): void {
    if (this.problemCount++ < MOST_SHOWN) this.problems.push({ line, message });
  }

  /** Something that was assumed or passed over. Only the first of a `kind` is kept. */
  note(kind: string, line: number, message: string): void {
    if (!this.#notes.has(kind)) this.#notes.set(kind, { line, message });
  }

  get notes(): Finding[] {
    return [...this.#notes.values()].sort((a, b) => a.line - b.line);
  }
}

/** A column's name without what people vary: letter case, spaces, dashes, underscores and a leading `#`. */
export function essenceOf(name: string): string {
  return name
    .normalize("NFKC")
    .toLowerCase()
    .replace(/[\s_\p{Cf}-]|^#|:$/gu, "");
}
