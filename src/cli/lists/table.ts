import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { CsvError, parse } from "csv-parse";
import { counted, quoted } from "../terminal.ts";
import { type Cell, essenceOf, type Findings, type Reader } from "./findings.ts";
import { csvOptions, isComment, type Layout } from "./table-layout.ts";

const LONGEST_ROW = 1024 * 1024;

interface Row {
  line: number;
  cells: string[];
}

const lineBreaksIn = (cell: string): number => (cell.includes("\n") ? cell.split("\n").length - 1 : 0);

/** The lines above a table are no part of it, so a quote in a title must not reach the parser. */
async function* fromLine(text: AsyncIterable<string>, first: number): AsyncGenerator<string> {
  let line = 1;
  for await (let chunk of text) {
    while (line < first && chunk !== "") {
      const end = chunk.indexOf("\n");
      chunk = end === -1 ? "" : chunk.slice(end + 1);
      if (end !== -1) line++;
    }
    yield chunk;
  }
}

async function* rowsOf(text: AsyncIterable<string>, layout: Layout, findings: Findings): AsyncGenerator<Row> {
  // An error that ended the stream would take the rows before it along, and so their problems and its line.
  const parser = parse({
    ...csvOptions(layout.delimiters),
    max_record_size: LONGEST_ROW,
    skip_records_with_error: true,
  });
  parser.on("skip", (error: CsvError) => parser.push(error));
  // A failure to read surfaces in the loop below.
  pipeline(Readable.from(fromLine(text, layout.firstLine), { highWaterMark: 1 }), parser).catch(
    () => undefined,
  );
  let line = layout.firstLine;
  for await (const cells of parser as AsyncIterable<string[] | CsvError>) {
    if (cells instanceof CsvError) {
      const cause =
        cells.code === "CSV_MAX_RECORD_SIZE"
          ? "the row is over 1 MiB, or a quote"
          : "a quote is out of place or";
      findings.problem(line, `${cause} is never closed, so the rest cannot be read.`);
      return;
    }
    yield { line, cells };
    line += cells.reduce((count, cell) => count + lineBreaksIn(cell), 1);
  }
}

/** Why the row's value cannot be told for certain, if it cannot. */
export function rowProblem(cells: string[], { width, column, header }: Layout): string | undefined {
  const text = cells[column] ?? "";
  const name = header ? quoted(header[column] ?? "") : column + 1;
  // The parser keeps the opening quote of a cell whose closing one made no sense.
  if (cells.some((cell) => cell.startsWith('"') && cell.includes("\n"))) {
    return "a quote is never closed, and takes in the rows after it.";
  }
  if (cells.length > width && cells.slice(width).some((cell) => cell !== "")) {
    return width === 1
      ? "it holds several values, or one with a comma, semicolon or tab. Give each a line, or put the one in double quotes."
      : `it has ${counted(cells.length, "cell")} where ${width} are expected, so column ${name} cannot be told.`;
  }
  if (text.trim() === "") return `column ${name} is empty. Fill it in, or delete the row.`;
  if (cells.length < width && (column > 0 || /[,;\s]/.test(text))) {
    return `it has ${counted(cells.length, "cell")} where ${width} are expected. Complete the row, or delete it.`;
  }
  return undefined;
}

/** A table's rows, without its titles, blank rows, comments and repeated headers. */
export async function* bodyRows(
  text: AsyncIterable<string>,
  layout: Layout,
  findings: Findings,
): AsyncGenerator<Row> {
  const { header, column, width, titles, firstLine } = layout;
  const name = header && essenceOf(header[column] ?? "");
  const isName = (cell: string): boolean => cell.length < 100 && essenceOf(cell) === name;
  const isHeaderCell = (cell: string): boolean =>
    cell === "" || (header ?? []).some((own) => own.toLowerCase() === cell.toLowerCase());
  for (const { line, text } of titles)
    findings.note(`title ${line}`, line, `passed over ${quoted(text)} as a title.`);

  for await (const { line, cells } of rowsOf(text, layout, findings)) {
    const [first = ""] = cells;
    if (cells.every((cell) => cell.trim() === "")) {
      findings.blankRows++;
    } else if (isComment(first) && (cells.length < width || width === 1)) {
      findings.note("comment", line, "passed over this comment, and any others.");
    } else if (header && line === firstLine && cells.every((cell) => /^(:?-{2,}:?)?$/.test(cell))) {
      // PowerShell and Markdown underline a header.
    } else if (header && cells.every(isHeaderCell) && isName(cells[column] ?? "")) {
      findings.note("header", line, "passed over a repeat of the header.");
    } else if (
      header &&
      !cells[column]?.includes("@") &&
      cells.some((cell, position) => position !== column && isName(cell))
    ) {
      findings.problem(
        line,
        "a second header seems to put the column elsewhere. Give the two lists one by one. If this is a row, rename the column and give --column.",
      );
    } else {
      yield { line, cells };
      if (cells.some((cell) => cell.includes("\n"))) {
        findings.note("lines", line, "a quoted cell goes on in the next line, so these lines are one row.");
      }
    }
  }
}

async function* cellsOf(
  text: AsyncIterable<string>,
  layout: Layout,
  findings: Findings,
): AsyncGenerator<Cell> {
  for await (const { line, cells } of bodyRows(text, layout, findings)) {
    const problem = rowProblem(cells, layout);
    if (problem) findings.problem(line, problem);
    else yield { line, text: (cells[layout.column] ?? "").trim() };
  }
}

/** Reads one value a line, CSV or TSV. */
export function tableReader(text: () => AsyncIterable<string>, layout: Layout): Reader {
  const { header, column, width, delimiters } = layout;
  const tableFormat = delimiters[0] === "\t" ? "tsv" : "csv";
  return {
    format: width > 1 ? tableFormat : "lines",
    column: header?.[column]?.trim() ?? (width > 1 ? String(column + 1) : null),
    isDelimited: width > 1,
    cells: (findings) => cellsOf(text(), layout, findings),
  };
}
