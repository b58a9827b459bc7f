import type { Selector } from "../../revocation/rules.ts";
import { type Finding, Findings, type Reader } from "./findings.ts";
import { jsonReader, looksLikeJson } from "./json.ts";
import { openSource, type Source } from "./source.ts";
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

const SAMPLE_SIZE = 5;

async function readerFor({ start, text }: Source, { by, column }: ListOptions): Promise<Reader> {
  return looksLikeJson(start)
    ? jsonReader(text, by, column)
    : tableReader(text, findLayout(start, by, column));
}

/** A file of values to revoke. It can be read any number of times, and is never held in memory. */
export class List {
  readonly #source: Source;
  readonly #reader: Reader;
  readonly #options: ListOptions;

  private constructor(source: Source, reader: Reader, options: ListOptions) {
    this.#source = source;
    this.#reader = reader;
    this.#options = options;
  }

  /** Fails where the encoding, the format or the column cannot be told. */
  static open(path: string, options: ListOptions): Promise<List> {
    return openSource(
      path,
      options.encoding,
      async (source) => new List(source, await readerFor(source, options), options),
    );
  }

  /** Reads the whole list, and judges every row. */
  async check(onProgress: (count: number) => void = () => {}): Promise<ListReport> {
    const { by, verbatim = false } = this.#options;
    const { format, column, isDelimited } = this.#reader;
    const findings = new Findings();
    const check = new ValueCheck(
      { by, verbatim, isDelimited, isEncodingGuessed: this.#source.encoding.isGuess },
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
      encoding: this.#source.encoding.name,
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
    return this.#source.close();
  }
}
