// A table or JSON, as rows of named values.
import { asTable } from "../../config/load.ts";
import { Failure } from "../failure.ts";
import { essenceOf, type Findings } from "../lists/findings.ts";
import { looksLikeJson } from "../lists/json.ts";
import { type JsonEvent, jsonEvents } from "../lists/json-events.ts";
import type { Source } from "../lists/source.ts";
import { bodyRows, rowProblem } from "../lists/table.ts";
import { findHeader, firstCells } from "../lists/table-layout.ts";
import { type ColumnOptions, emailNames, noEmailColumn } from "./columns.ts";

export interface Row {
  line: number;
  /** By the essence of each column's name. A JSON array gives several. */
  values: Map<string, string[]>;
  problem?: string | undefined;
}

export interface Records {
  format: "CSV" | "TSV" | "JSON" | "JSON lines";
  names: string[];
  rows(findings: Findings): AsyncGenerator<Row>;
}

const MOST_NAMES = 1000;

/** An Argon2 hash has commas in it, and a file that was joined by hand leaves them bare. */
function withWholeHash(cells: string[], width: number): string[] {
  const at = cells.findIndex((cell) => /argon2.*\$m=\d+$/.test(cell));
  if (at === -1 || cells.length !== width + 2) return cells;
  return cells.toSpliced(at, 3, cells.slice(at, at + 3).join(","));
}

function tableRecords({ start, text }: Source, options: ColumnOptions): Records {
  const layout = findHeader(start, emailNames(options));
  if (!layout?.header) throw noEmailColumn(options, firstCells(start));
  const names = layout.header.map((name) => name.trim());
  const keys = names.map(essenceOf);
  return {
    format: layout.width > 1 && layout.delimiters[0] === "\t" ? "TSV" : "CSV",
    names: names.filter(Boolean),
    async *rows(findings) {
      for await (const row of bodyRows(text(), layout, findings)) {
        const cells = withWholeHash(row.cells, layout.width);
        // Some exports put an apostrophe before every text, to keep a spreadsheet from running it.
        const guard = cells[layout.column]?.startsWith("'") ? /^'/ : "";
        const values = new Map(keys.map((key, index) => [key, [(cells[index] ?? "").replace(guard, "")]]));
        yield { line: row.line, values, problem: rowProblem(cells, layout) };
      }
    },
  };
}

/** Each line is parsed alone, so that a broken one spoils no other. */
async function* eventsByLine(text: AsyncIterable<string>): AsyncGenerator<JsonEvent[]> {
  let line = 0;
  async function eventsOf(written: string): Promise<JsonEvent[]> {
    line++;
    if (written.trim() === "") return [];
    const object = written.replace(/,\s*$/, "");
    if (!asTable(object)) return [{ kind: "other", line, path: "", isItem: true }];
    const events: JsonEvent[] = [];
    for await (const chunk of jsonEvents([object], line)) events.push(...chunk);
    return events;
  }
  let rest = "";
  for await (const chunk of text) {
    const lines = (rest + chunk).split("\n");
    rest = lines.pop() ?? "";
    for (const written of lines) yield await eventsOf(written);
  }
  yield await eventsOf(rest);
}

/** The path of the objects that are people, and the names of what they hold. */
async function survey(
  events: AsyncIterable<JsonEvent[]>,
  options: ColumnOptions,
): Promise<[string, string[]]> {
  const [items, paths] = [new Set<string>(), new Map<string, string>()];
  for await (const chunk of events) {
    for (const { kind, path, isItem, line } of chunk) {
      if (kind === "object" && isItem) items.add(path);
      if ((kind === "text" || kind === "other") && path && !paths.has(essenceOf(path)))
        paths.set(essenceOf(path), path);
      if (paths.size + items.size > MOST_NAMES) {
        throw new Failure(
          `Line ${line}: the JSON has over ${MOST_NAMES} different fields. Each person must be an item of an array, or a line.`,
        );
      }
    }
  }
  const wanted = emailNames(options);
  const root = [...items]
    .sort((a, b) => a.length - b.length)
    .find((item) => wanted.some((name) => paths.has(essenceOf(item ? `${item}.${name}` : name))));
  if (root === undefined) throw noEmailColumn(options, [...paths.values()]);
  const prefix = root && `${root}.`;
  return [
    root,
    [...paths.values()].filter((path) => path.startsWith(prefix)).map((path) => path.slice(prefix.length)),
  ];
}

async function* jsonRows(events: AsyncIterable<JsonEvent[]>, root: string): AsyncGenerator<Row> {
  let row: Row | undefined;
  let depth = 0;
  for await (const chunk of events) {
    for (const { kind, line, path, isItem, text } of chunk) {
      if (!row) {
        if (!isItem || path !== root || kind === "array") continue;
        if (kind === "object") row = { line, values: new Map() };
        else yield { line, values: new Map(), problem: "this is not a whole JSON object." };
      } else if (kind === "object" || kind === "array") depth++;
      else if (kind === "end" && depth > 0) depth--;
      else if (kind === "end") {
        yield row;
        row = undefined;
      } else {
        const key = essenceOf(root ? path.slice(root.length + 1) : path);
        row.values.set(key, [...(row.values.get(key) ?? []), text ?? ""]);
      }
    }
  }
}

async function jsonRecords({ start, text }: Source, options: ColumnOptions): Promise<Records> {
  const [first = "", second = ""] = start.split("\n").filter((line) => line.trim() !== "");
  const isWhole = (line: string): boolean =>
    line.startsWith("{") && asTable(line.replace(/,\s*$/, "")) !== undefined;
  const isLines =
    isWhole(first) ||
    (first.startsWith('{"') && !/\[\s*$/.test(first) && isWhole(second) && !second.endsWith(","));
  const events = (): AsyncIterable<JsonEvent[]> => (isLines ? eventsByLine(text()) : jsonEvents(text()));
  const [root, names] = await survey(events(), options);
  return { format: isLines && !root ? "JSON lines" : "JSON", names, rows: () => jsonRows(events(), root) };
}

export async function recordsOf(source: Source, options: ColumnOptions): Promise<Records> {
  return looksLikeJson(source.start) ? jsonRecords(source, options) : tableRecords(source, options);
}
