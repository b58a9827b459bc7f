/** Controls, line separators and invisible characters, which include those that reverse the text after them. */
const UNPRINTABLE = /[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}]/gu;
const TOKEN = /eyJ[\w-]{8,}\.[\w.-]*|gatehouse_(key|refresh)_\w+/gi;
const WIDE = /[\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}\p{sc=Hangul}\p{Emoji_Presentation}\uff01-\uff60]/gu;
const LONGEST_QUOTE = 60;

function escaped(character: string): string {
  return character
    .split("")
    .map((unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`)
    .join("");
}

/** Text as one line that a terminal shows and does not obey. The escapes are JSON's. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, escaped);
}

/** A piece of the user's input, short and with no token in it, for a message. */
export function quoted(text: string): string {
  const shown = text.replace(TOKEN, "<a token>");
  return `"${printable(shown.length > LONGEST_QUOTE ? `${shown.slice(0, LONGEST_QUOTE)}…` : shown)}"`;
}

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

function widthOf(text: string): number {
  return [...text.replace(/\p{Mn}/gu, "").replace(WIDE, "..")].length;
}

export type TableCell = string | number | null | undefined;

/** The lines of a table with aligned columns. */
export function table(rows: TableCell[][]): string[] {
  const cells = rows.map((row) => row.map((cell) => printable(String(cell ?? "")) || "-"));
  const widths: number[] = [];
  for (const row of cells) {
    for (const [index, cell] of row.entries()) widths[index] = Math.max(widths[index] ?? 0, widthOf(cell));
  }
  const padded = (cell: string, index: number): string =>
    cell + " ".repeat((widths[index] ?? 0) - widthOf(cell));
  return cells.map((row) => row.map(padded).join("  ").trimEnd());
}

export function indented(lines: string[]): string[] {
  return lines.map((line) => `  ${line}`);
}

/** Any value of an answer, on one line. What is empty is left out. */
export function cellOf(value: unknown): string {
  if (typeof value !== "object" || value === null) return String(value ?? "");
  if (Array.isArray(value)) return value.map(cellOf).join(typeof value[0] === "object" ? "; " : ", ");
  return Object.entries(value)
    .flatMap(([name, member]) => (cellOf(member) === "" ? [] : `${name}=${cellOf(member)}`))
    .join(" ");
}

/** One record, a line for each member. */
export function factsOf(record: object): string[] {
  return table(Object.entries(record).map(([name, value]) => [name, cellOf(value)]));
}
