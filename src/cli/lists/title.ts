import { quoted } from "../terminal.ts";
import { type Cell, essenceOf, type Findings } from "./findings.ts";

const TITLE_WORD =
  /^(leavers?|offboard(ed|ing)|terminat(ed|ions?)|depart(ed|ures?)|revo(ked?|cations?)|(dis|deactiv)(abled|ated)|blocked|banned|suspended|removed|compromised|leaked|staff|employees|contractors|people|members|accounts|customers|list)\d*$/;

/** How a value is written: in which case if it is a word, perhaps with a year, and otherwise "id". */
function shapeOf(value: string): "id" | "lower" | "upper" | "capital" | "caseless" {
  const word = /^(\p{L}[\p{L}\p{M}]*)([-_]?20\d\d)?$/u.exec(value)?.[1];
  if (!word) return "id";
  if (/^\p{Lu}/u.test(word)) return /\p{Ll}/u.test(word) ? "capital" : "upper";
  return /^\p{Ll}/u.test(word) ? "lower" : "caseless";
}

/** In a list with no header, a first word that is unlike all the rest may be a title. Only the user can say. */
export class TitleCheck {
  #first: Cell | undefined;
  #others = 0;
  readonly #shapes = new Set<string>();

  add(cell: Cell): void {
    if (this.#first) {
      this.#others++;
      this.#shapes.add(shapeOf(cell.text));
    } else this.#first = cell;
  }

  finish(findings: Findings): void {
    if (!this.#first || this.#others === 0 || !this.#isTitle(this.#first.text)) return;
    const { line, text } = this.#first;
    findings.problem(
      line,
      `${quoted(text)} looks like a title, and not like the values below it. Delete the line, or name it with --column.`,
    );
  }

  #isTitle(text: string): boolean {
    if (/^\p{L}+:$/u.test(text) || TITLE_WORD.test(essenceOf(text))) return true;
    const shape = shapeOf(text);
    if (shape === "id" || text.length < 3 || this.#shapes.has(shape)) return false;
    // A lower-case word is a likely subject, unless all the rest are ids of another kind.
    return shape !== "lower" || (this.#others > 1 && this.#shapes.size === 1 && this.#shapes.has("id"));
  }
}
