import { CsvError, type Options, parse } from "csv-parse/sync";
import { Failure } from "../failure.ts";
import { quoted } from "../terminal.ts";
import { essenceOf } from "./findings.ts";

export interface Layout {
  /** With one column it is every usual delimiter, so that a line that holds two values is noticed. */
  delimiters: string[];
  /** The header's cells, if there is one. */
  header: string[] | undefined;
  column: number;
  width: number;
  /** The titles and the header come before it. */
  firstLine: number;
  titles: { line: number; text: string }[];
}

/** A bar separates only where a header shows it, since subjects such as `auth0|123` hold one. */
const USUAL_DELIMITERS = [",", ";", "\t"];
const DELIMITERS = [...USUAL_DELIMITERS, "|"];
/** How many lines that are not blank are searched for the header. */
const SEARCHED_LINES = 30;

/** First lines that are likelier to name a column than to be in it. */
const COLUMN_NAME =
  /^((user|client|session|tenant|token|key|object|account|employee|person|subject)?ids?|users?|(user|login|display|full|userprincipal|samaccount)?names?|upn|e?mails?(address(es)?)?|subs?|subjects?|(access|refresh)?tokens?|apikeys?|jwts?|jtis?|[sk]ids?|tenants?|[ug]uids?|values?|length|column1)$/;

export function csvOptions(delimiters: string[]): Options {
  return {
    delimiter: delimiters,
    record_delimiter: "\n",
    trim: true,
    relax_quotes: true,
    relax_column_count: true,
  };
}

function cellsOf(text: string, delimiters: string[]): string[] {
  try {
    return parse(text, csvOptions(delimiters))[0] ?? [];
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    // A quoted cell may go on in the next line.
    return error.code === "CSV_QUOTE_NOT_CLOSED"
      ? cellsOf(`${text}"`.replace(/""$/, '" "'), delimiters)
      : [text];
  }
}

const filled = (cells: string[]): string[] => cells.filter((cell) => cell.trim() !== "");

export function isComment(text: string): boolean {
  return /^(#+\s|#TYPE |\/\/\s|#$|```\w*$)/.test(text);
}

interface Split {
  delimiter: string;
  cells: string[];
}

/** The ways in which a line may be split, the one with the most cells first. */
function splitsOf(text: string, delimiters: string[]): Split[] {
  return delimiters
    .map((delimiter) => ({ delimiter, cells: cellsOf(text, [delimiter]) }))
    .sort((a, b) => b.cells.length - a.cells.length);
}

/** A row above the header, as after sorting or joining files, must not be passed over as a title. */
function isTitle(text: string, { delimiters, width, column }: Layout, isFirst: boolean): boolean {
  const cells = cellsOf(text, delimiters);
  const [first = "", second] = filled(cells);
  if (isComment(first) || first.endsWith(":") || /^[-=_*]+$/.test(first)) return true;
  if (second !== undefined && width > 1) {
    return cells.length !== width ? /\s/.test(first) : /\s/.test(cells[column] || " ");
  }
  return /\s/.test(first) || (isFirst && /^\p{Lu}\p{L}+$/u.test(first));
}

type Line = Layout["titles"][number];

function withHeader(lines: Line[], delimiters: string[], wanted: string): Layout | undefined {
  const isWanted = (cell: string): boolean => essenceOf(cell) === essenceOf(wanted);
  for (const [index, { line, text }] of lines.entries()) {
    const split = splitsOf(text, delimiters).find(({ cells }) => cells.some(isWanted));
    if (!split) continue;
    // `sub|name` is a header and `sub|1` a subject, but `sub|phone1` may be either.
    if (delimiters.length > 1 && split.delimiter === "|" && split.cells.some((cell) => /\d$/.test(cell))) {
      if (/^[^|]+\|\d+$/.test(text.trim())) continue;
      throw new Failure(
        `Line ${line}: it may be a header with bars, or one value. For a table, put sep=| in the first line. Put a value in double quotes.`,
      );
    }
    const { delimiter, cells } = split;
    const matches = cells.flatMap((cell, position) => (isWanted(cell) ? [position + 1] : []));
    if (matches.length > 1) {
      throw new Failure(
        `Line ${line}: columns ${matches.join(" and ")} are each named ${quoted(wanted)}. Rename all but one.`,
      );
    }
    const layout = {
      delimiters: cells.length > 1 ? [delimiter] : USUAL_DELIMITERS,
      header: cells,
      column: cells.findIndex(isWanted),
      width: cells.length,
      firstLine: line + 1,
      titles: lines.slice(0, index),
    };
    const stray = layout.titles.find((title, at) => !isTitle(title.text, layout, at === 0));
    if (!stray) return layout;
    throw new Failure(
      `Line ${stray.line}: it is above the header on line ${line}, and may be a row. Move it below the header, or delete it.`,
    );
  }
  return undefined;
}

function missingColumn(wanted: string, { line }: Line, cells: string[]): Failure {
  const found = filled(cells).slice(0, 12).map(quoted).join(", ");
  return new Failure(
    `No column is named ${quoted(wanted)}. Line ${line} has ${found}. Choose one with --column NAME, or with --column NUMBER if there is no header.`,
  );
}

/** The lines that a header may be in, and the delimiter if the first line states it. */
function openingOf(start: string): { lines: Line[]; stated: string | undefined; top: number } {
  const all = start.split("\n", 10_000).map((text, index) => ({ line: index + 1, text }));
  // Excel's own way to state the delimiter.
  const stated = /^"?sep=(.)"?[,;\t ]*$/i.exec(all[0]?.text ?? "")?.[1];
  const top = stated ? 2 : 1;
  const lines = all.filter(({ line, text }) => line >= top && /[^\s,;"]/.test(text)).slice(0, SEARCHED_LINES);
  return { lines, stated, top };
}

/** The layout of a table whose header has one of these names, the first that it has. */
export function findHeader(start: string, names: string[]): Layout | undefined {
  const { lines, stated } = openingOf(start);
  for (const name of names) {
    const layout = withHeader(lines, stated ? [stated] : DELIMITERS, name);
    if (layout) return layout;
  }
  return undefined;
}

/** What may have been meant as a header. A row of values, which could hold a password, gives nothing. */
export function firstCells(start: string): string[] {
  const rows = openingOf(start).lines.map(({ text }) => filled(splitsOf(text, DELIMITERS)[0]?.cells ?? []));
  const cells = rows.find(({ length }) => length > 1) ?? rows[0] ?? [];
  return cells.some((cell) => /[@$]/.test(cell)) ? [] : cells;
}

/** Works out a table's delimiter, header and column from the text that it starts with. */
export function findLayout(start: string, by: string, column: string | undefined): Layout {
  const { lines, stated, top } = openingOf(start);
  const number = /^[1-9]\d*$/.test(column ?? "") ? Number(column) : undefined;
  const wanted = number ? by : (column ?? by);
  const headed = number ? undefined : withHeader(lines, stated ? [stated] : DELIMITERS, wanted);
  if (headed) return headed;

  const rows = lines
    .filter(({ text }) => !isComment(text))
    .map((row) => ({ ...row, ...(splitsOf(row.text, stated ? [stated] : USUAL_DELIMITERS)[0] as Split) }));
  const plain = {
    delimiters: USUAL_DELIMITERS,
    header: undefined,
    column: 0,
    width: 1,
    firstLine: top,
    titles: [],
  };
  const [first] = rows;
  if (!first) return plain;
  const wide = rows.filter(({ cells }) => filled(cells).length > 1);
  const widest = wide.length > rows.length / 2 ? (wide[0] ?? first) : first;
  if (number) {
    const width = widest.cells.length;
    if (number > width)
      throw new Failure(`There is no column ${number}: line ${widest.line} ends at column ${width}.`);
    return {
      ...plain,
      delimiters: width > 1 ? [widest.delimiter] : USUAL_DELIMITERS,
      column: number - 1,
      width,
    };
  }
  if (column !== undefined || wide.length > rows.length / 2)
    throw missingColumn(wanted, widest, widest.cells);
  const names = first.cells.flatMap((cell) => cell.split("|"));
  // One name beside a digit may be a subject, such as `email|5f7c`.
  const fewestNames = names.length > first.cells.length && /\d/.test(first.text) ? 2 : 1;
  if (names.filter((name) => COLUMN_NAME.test(essenceOf(name))).length >= fewestNames)
    throw missingColumn(wanted, first, names);
  return plain;
}
