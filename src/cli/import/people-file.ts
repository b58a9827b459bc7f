import { ADD_ON_HASH } from "../../people/imported/add-on-hash.ts";
import { Failure } from "../failure.ts";
import { type Finding, Findings, lineOf } from "../lists/findings.ts";
import { openSource, type Source } from "../lists/source.ts";
import { RoundingCheck } from "../lists/values.ts";
import { quoted } from "../terminal.ts";
import type { DateOrder } from "./cells.ts";
import { type ColumnOptions, type Columns, matchColumns } from "./columns.ts";
import { type NewPerson, personIn, RowProblem, type RowRules } from "./person.ts";
import { type Records, recordsOf } from "./records.ts";

export interface FileOptions extends ColumnOptions {
  encoding?: string | undefined;
  dates?: DateOrder | undefined;
  verbatim?: boolean | undefined;
}

type Judged = { line: number } & (
  | { person: NewPerson; problem?: never }
  | { person?: never; problem: string }
);

/** What a file was found to hold. */
export interface FileReport {
  format: Records["format"];
  encoding: string;
  columns: Columns;
  unused: string[];
  count: number;
  /** How many rows have a bcrypt or Argon2 hash, which a gateway checks only with its add-on. */
  needing_add_on: number;
  /** The first few people. Their `password` says only what kind they have. */
  sample: NewPerson[];
  notes: Finding[];
}

const SAMPLE_SIZE = 5;

function withoutSecrets({ password, password_hash, ...person }: NewPerson): NewPerson {
  return { ...person, password: (password && "plain text") ?? (password_hash && "hash") };
}

/** A file of people to import. Of its rows, only what must be unique is held in memory. */
export class PeopleFile {
  readonly #source: Source;
  readonly #records: Records;
  readonly #rules: RowRules;

  private constructor(source: Source, records: Records, rules: RowRules) {
    this.#source = source;
    this.#records = records;
    this.#rules = rules;
  }

  /** Fails where the encoding, the format or the columns cannot be told. */
  static open(path: string, options: FileOptions): Promise<PeopleFile> {
    return openSource(path, options.encoding, async (source) => {
      if (source.start.trim() === "") throw new Failure("The file is empty.");
      const records = await recordsOf(source, options);
      return new PeopleFile(source, records, {
        columns: matchColumns(records.names, options),
        dates: options.dates,
        verbatim: options.verbatim ?? false,
        isEncodingGuessed: source.encoding.isGuess,
      });
    });
  }

  /** Reads the whole file, and fails on what would spoil more than its own row. */
  async check(): Promise<FileReport> {
    const { columns, verbatim, isEncodingGuessed } = this.#rules;
    const findings = new Findings();
    const rounding = new RoundingCheck();
    const sample: NewPerson[] = [];
    let count = 0;
    let needing_add_on = 0;
    for await (const { line, person } of this.rows(findings)) {
      count++;
      if (!person) continue;
      if (ADD_ON_HASH.test(person.password_hash ?? "")) needing_add_on++;
      if (sample.length < SAMPLE_SIZE) sample.push(withoutSecrets(person));
      if (person.id && !verbatim) rounding.add(line, person.id);
      if (columns.id && !person.id)
        findings.note("id", line, "this row has no id, so it gets a new one, as do others like it.");
      const accented = [person.name, person.given_name, person.family_name].find((name) =>
        /\P{ASCII}/u.test(name ?? ""),
      );
      if (isEncodingGuessed && accented) {
        findings.note(
          "encoding",
          line,
          `read ${quoted(accented)} as Windows-1252. If that is not how it is spelt, give --encoding.`,
        );
      }
    }
    rounding.finish(findings);
    if (findings.problemCount > 0) throw new Failure(findings.problems.map(lineOf).join("\n"));
    if (count === 0) throw new Failure("The file holds no people.");
    const { format, names } = this.#records;
    const unused = names.filter((name) => !Object.values(columns).includes(name));
    return {
      format,
      encoding: this.#source.encoding.name,
      columns,
      unused,
      count,
      needing_add_on,
      sample,
      notes: findings.notes,
    };
  }

  /** Each row as a person, or with the reason why it is none. Of two rows that clash, the first stands. */
  async *rows(findings = new Findings()): AsyncGenerator<Judged> {
    const lines = new Map<string, number>();
    for await (const row of this.#records.rows(findings)) {
      const { line } = row;
      try {
        const person = personIn(row, this.#rules);
        const { email, id, identities = [] } = person;
        const keys = [
          `address ${email}`,
          ...(id ? [`id ${id}`] : []),
          ...identities.map(({ provider, uid }) => `identity ${provider} ${uid}`),
        ];
        const repeated = keys.find((key) => lines.has(key));
        if (repeated)
          throw new RowProblem(`line ${lines.get(repeated)} has the same ${repeated.split(" ")[0]}.`);
        for (const key of keys) lines.set(key, line);
        yield { line, person };
      } catch (error) {
        if (!(error instanceof RowProblem)) throw error;
        yield { line, problem: error.message };
      }
    }
  }

  close(): Promise<void> {
    return this.#source.close();
  }
}
