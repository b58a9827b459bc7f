import type { Selector } from "../../revocation/rules.ts";
import { Failure } from "../failure.ts";
import { lineOf } from "../lists/findings.ts";
import { List, type ListOptions, type ListReport } from "../lists/list.ts";
import { counted, quoted } from "../terminal.ts";
import type { AdminClient } from "./admin-client.ts";
import {
  type BatchAnswer,
  type Item,
  inBatches,
  itemOf,
  MOST_ITEMS,
  sendBatch,
  type Terms,
} from "./batches.ts";
import { Checkpoint } from "./checkpoint.ts";
import type { Context } from "./command.ts";
import { effectLines, MOST_NAMED } from "./effect.ts";
import { showEnforced } from "./enforcement.ts";
import { RequestFailure } from "./http.ts";
import { CodedFailure, EXIT, type Output } from "./output.ts";

export interface RevokeListOptions extends ListOptions {
  file: string;
  batchSize?: number | undefined;
  resume?: string | undefined;
  dryRun?: boolean | undefined;
  wait?: boolean | undefined;
}

const FORMATS = { lines: "one a line", csv: "CSV", tsv: "TSV", json: "JSON" };
const MOST_UNMATCHED = 1000;
const NOTHING = "Nothing was revoked.";

function describe(
  { count, format, encoding, column, blank_rows, sample, notes }: ListReport,
  by: Selector,
): string[] {
  const facts = [FORMATS[format], encoding.toUpperCase()];
  if (column) facts.push(`${format === "json" ? "field" : "column"} ${quoted(column)}`);
  if (blank_rows > 0) facts.push(counted(blank_rows, "blank row"));
  const shown =
    sample.length > 0 ? `: ${sample.map(quoted).join(", ")}${count > sample.length ? ", …" : ""}` : ".";
  return [`Read ${counted(count, `${by} value`)} (${facts.join(", ")})${shown}`, ...notes.map(lineOf)];
}

function failOnProblems(report: ListReport): void {
  const { problems, problem_count, count } = report;
  if (problem_count === 0 && count > 0) return;
  const unshown = problem_count - problems.length;
  const hasDoubts = problems.some(({ message }) => message.startsWith('"'));
  const lines = [
    ...(problem_count === 0 ? ["The list holds no values."] : problems.map(lineOf)),
    ...(unshown > 0 ? [`And ${counted(unshown, "more problem")}.`] : []),
    ...(hasDoubts ? ["If the quoted values are right as they stand, add --verbatim."] : []),
    NOTHING,
  ];
  throw new CodedFailure("list_invalid", lines.join("\n"), { problems, problem_count });
}

/** Says how far a list got, and how to go on. `isInDoubt`: the batch on its way may have been taken. */
function stopped(
  cause: CodedFailure,
  checkpoint: Checkpoint,
  total: number,
  isInDoubt: boolean,
): CodedFailure {
  const { code, message, facts } = cause;
  const { count } = checkpoint;
  if (count === 0 && !isInDoubt) return new CodedFailure(code, `${message}\n${NOTHING}`, facts);
  const resume = count > 0 ? String(checkpoint) : undefined;
  const lines = [
    message,
    `${count.toLocaleString("en")} of ${counted(total, "value")} are known to be revoked. The rest may STILL HAVE ACCESS.`,
    `To finish, run the same command again${resume ? ` with --resume ${resume}` : "."}`,
  ];
  return new CodedFailure(code, lines.join("\n"), { ...facts, count, total, resume }, EXIT.unfinished);
}

/** `offset` is the place of the batch's first value in the list. */
function addTo(sum: BatchAnswer, answer: BatchAnswer, offset: number): void {
  for (const key of ["count", "created", "matched", "people"] as const) {
    const more = answer[key];
    if (more !== undefined) sum[key] = (sum[key] ?? 0) + more;
  }
  if (answer.unmatched) {
    sum.unmatched = [...(sum.unmatched ?? []), ...answer.unmatched.map((index) => offset + index)].slice(
      0,
      MOST_UNMATCHED,
    );
  }
  // A relay that confirms a batch has every one before it.
  sum.enforced_by = answer.enforced_by;
  sum.lagging = answer.lagging;
  if (answer.warning && offset > 0) sum.warning ??= `From value ${offset + 1} on: ${answer.warning}`;
  else sum.warning ??= answer.warning;
}

async function sendAll(
  client: AdminClient,
  items: AsyncIterable<Item>,
  total: number,
  { by, batchSize = MOST_ITEMS, resume, wait }: RevokeListOptions,
  terms: Terms,
  output: Output,
): Promise<{ sum: BatchAnswer; misses: string[] }> {
  const checkpoint = new Checkpoint(client.url);
  const sum: BatchAnswer = { count: 0, created: 0, enforced_by: "" };
  const misses: string[] = [];
  const interrupt = (): void => {
    output.fail(stopped(new CodedFailure("interrupted", "Interrupted."), checkpoint, total, true));
    process.exit();
  };
  process.once("SIGINT", interrupt).once("SIGTERM", interrupt);
  try {
    for await (const batch of inBatches(resume ? checkpoint.resume(items, resume) : items, batchSize)) {
      const isLast = checkpoint.count + batch.length === total;
      const answer = await sendBatch(client, batch, terms, wait && isLast);
      addTo(sum, answer, checkpoint.count);
      for (const index of answer.unmatched?.slice(0, MOST_NAMED - misses.length) ?? [])
        misses.push(batch[index]?.[by] ?? "");
      for (const item of batch) checkpoint.add(item);
      output.progress(`Revoked ${checkpoint.count.toLocaleString("en")} of ${total.toLocaleString("en")}`);
    }
    return { sum, misses };
  } catch (error) {
    throw error instanceof RequestFailure ? stopped(error, checkpoint, total, error.isInDoubt) : error;
  } finally {
    process.off("SIGINT", interrupt).off("SIGTERM", interrupt);
  }
}

async function* itemsOf(list: List, by: Selector, terms: Terms): AsyncGenerator<Item> {
  for await (const value of list.values()) yield itemOf(by, value, terms);
}

/** Checks a whole list, and only then revokes what is in it. */
export async function revokeList(
  options: RevokeListOptions,
  terms: Terms,
  { output, connect }: Context,
): Promise<void> {
  const { by, file, dryRun, wait } = options;
  const client = dryRun ? undefined : await connect();
  const list = await List.open(file, options).catch((error: unknown) => {
    throw error instanceof Failure ? new CodedFailure("list_invalid", `${error.message}\n${NOTHING}`) : error;
  });
  try {
    const report = await list.check((count) => output.progress(`Checked ${counted(count, "value")}`));
    failOnProblems(report);
    const { problems: _problems, problem_count: _count, ...read } = report;
    if (!client) {
      output.result({ dry_run: true, by, count: read.count, read }, [
        ...describe(report, by),
        `This was a dry run. ${NOTHING}`,
      ]);
      return;
    }
    output.tell(...describe(report, by));
    const { sum, misses } = await sendAll(
      client,
      itemsOf(list, by, terms),
      report.count,
      options,
      terms,
      output,
    );
    const unchanged = sum.count + (sum.people ?? 0) - sum.created;
    const earlier = report.count - sum.count;
    const after = earlier > 0 ? `, after ${earlier.toLocaleString("en")} in an earlier run` : "";
    const answer = { by, ...sum, read };
    showEnforced(
      output,
      answer,
      [
        ...effectLines(sum, by, counted(sum.count, `${by} value`) + after, misses),
        ...(unchanged > 0
          ? [`Repeated in the list or revoked already: ${unchanged.toLocaleString("en")}.`]
          : []),
      ],
      wait,
    );
  } finally {
    await list.close();
  }
}
