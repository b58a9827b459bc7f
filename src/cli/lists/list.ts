import type { Selector } from "../../revocation/rules.ts";
import { Failure } from "../failure.ts";
import { type Encoding, findEncoding, textOf } from "./encoding.ts";
import { type Finding, Findings, type Reader } from "./findings.ts";
import { jsonReader, looksLikeJson } from "./json.ts";
import { Snapshot } from "./snapshot.ts";
import { tableReader } from "./table.ts";
import { findLayout } from "./table-layout.ts";
import { TitleCheck } from "./title.ts";
import { ValueCheck, valueIn } from "./values.ts";

export interface ListOptions {
  by: Selector;
  column?: string | undefined;
  encoding?: string | undefined;
  verbatim?: boolean | undefined;
}

/** What a list was found to hold. */
export interface ListReport {
  format: Reader["format"];
  encoding: string;
  column: string | null;
  count: number;
  blank_rows: number;
  /** The first few values, unless they are tokens. */
  sample: string[];
  notes: Finding[];
  problems: Finding[];
  problem_count: number;
}

/** Enough to find a header in, even above a few tokens of the largest size. */
const START_LENGTH = 256 * 1024;
const SAMPLE_SIZE = 5;

async function startOf(text: AsyncIterable<string>): Promise<string> {
  let start = "";
  for await (const chunk of text) {
    start += chunk;
    if (start.length >= START_LENGTH) break;
  }
  return start;
}

async function readerFor(text: () => AsyncIterable<string>, { by, column }: ListOptions): Promise<Reader> {
  const start = await startOf(text());
  if (/^\s*<(\?xml|!doctype|html|table|Objs)\b/i.test(start)) {
    throw new Failure("The list is XML or HTML. Save it as CSV in UTF-8.");
  }
  return looksLikeJson(start)
    ? jsonReader(text, by, column)
    : tableReader(text, findLayout(start, by, column));
}

/** A file of values to revoke. It can be read any number of times, and is never held in memory. */
export class List {
  readonly #snapshot: Snapshot;
  readonly #encoding: Encoding;
  readonly #reader: Reader;
  readonly #options: ListOptions;

  private constructor(snapshot: Snapshot, encoding: Encoding, reader: Reader, options: ListOptions) {
    this.#snapshot = snapshot;
    this.#encoding = encoding;
    this.#reader = reader;
    this.#options = options;
  }

  /** Fails where the encoding, the format or the column cannot be told. */
  static async open(path: string, options: ListOptions): Promise<List> {
    const snapshot = await Snapshot.take(path);
    try {
      const encoding = await findEncoding(snapshot, options.encoding);
      return new List(
        snapshot,
        encoding,
        await readerFor(() => textOf(snapshot, encoding), options),
        options,
      );
    } catch (error) {
      await snapshot.close();
      throw error;
    }
  }

  /** Reads the whole list, and judges every row. */
  async check(onProgress: (count: number) => void = () => {}): Promise<ListReport> {
    const { by, verbatim = false } = this.#options;
    const { format, column, isDelimited } = this.#reader;
    const findings = new Findings();
    const check = new ValueCheck(
      { by, verbatim, isDelimited, isEncodingGuessed: this.#encoding.isGuess },
      findings,
    );
    const title =
      format === "lines" && column === null && by !== "token" && !verbatim ? new TitleCheck() : undefined;
    const sample: string[] = [];
    let count = 0;
    for await (const cell of this.#reader.cells(findings)) {
      const value = valueIn(cell, by);
      const problemsBefore = findings.problemCount;
      check.add(cell.line, value);
      if (findings.problemCount === problemsBefore) title?.add({ line: cell.line, text: value });
      if (sample.length < SAMPLE_SIZE && by !== "token" && findings.problemCount === problemsBefore)
        sample.push(value);
      if (++count % 10_000 === 0) onProgress(count);
    }
    check.finish();
    title?.finish(findings);
    return {
      format,
      encoding: this.#encoding.name,
      column,
      count,
      blank_rows: findings.blankRows,
      sample,
      notes: findings.notes,
      problems: findings.problems.sort((a, b) => a.line - b.line),
      problem_count: findings.problemCount,
    };
  }

  /** The values of a list that `check` found no problem in. */
  async *values(): AsyncGenerator<string> {
    for await (const cell of this.#reader.cells(new Findings())) yield valueIn(cell, this.#options.by);
  }

  close(): Promise<void> {
    return this.#snapshot.close();
  }
}
