import { type Command, Option } from "commander";
import { Failure } from "../failure.ts";
import { type FileOptions, type FileReport, PeopleFile } from "../import/people-file.ts";
import type { NewPerson } from "../import/person.ts";
import { type Finding, lineOf } from "../lists/findings.ts";
import { counted, quoted } from "../terminal.ts";
import type { AdminClient } from "./admin-client.ts";
import { type Context, collect, examples, remoteAction, withReason } from "./command.ts";
import { RequestFailure } from "./http.ts";
import { CodedFailure, EXIT, type Output } from "./output.ts";
import { type Page, tableOf } from "./pages.ts";
import { isGatewayAtHand } from "./target.ts";

interface ImportOptions extends FileOptions {
  url?: string;
  dryRun?: boolean;
  reason?: string;
}

interface Tally {
  imported: number;
  /** Those who were there already, as after a run that stopped. */
  present: number;
  refused: Finding[];
}

/** D1 is one thread, which the gateway's own callers need too. */
const AT_ONCE = 4;
/** These are about one row. Any other failure would befall the rest as well. */
const ROW_CODES = ["request_invalid", "conflict", "too_large"];
const NOTHING = "Nobody was imported.";
const ADD_ON_NOTE =
  'The file has bcrypt or Argon2 hashes, so the gateway needs the add-on "gatehouse/password-hashes". docs/guide-moving-users.md shows how to add it.';

async function isPresent(client: AdminClient, { email, id }: NewPerson): Promise<boolean> {
  const { items } = await client.call<Page<{ id: string }>>("GET", "/people", { query: { email } });
  return items.some((found) => id === undefined || found.id === id);
}

/** Asks with a made-up person in a dry run, so that a gateway without the add-on is known before any row is sent. */
async function checkAddOn(client: AdminClient, rows: number): Promise<void> {
  const body = { email: "nobody@example.invalid", password_hash: `$2b$04$${".".repeat(53)}` };
  try {
    await client.call("POST", "/people", { query: { dry_run: true }, body });
  } catch (error) {
    if (!(error instanceof RequestFailure)) throw error;
    if (ROW_CODES.includes(error.code)) return;
    const cause =
      error.code === "add_on_missing" ? [`The file has ${counted(rows, "row")} with such a hash.`] : [];
    throw new CodedFailure(error.code, [error.message, ...cause, NOTHING].join("\n"), error.facts);
  }
}

async function sendAll(
  file: PeopleFile,
  total: number,
  client: AdminClient | undefined,
  { dryRun, reason }: ImportOptions,
  output: Output,
): Promise<Tally> {
  const tally: Tally = { imported: 0, present: 0, refused: [] };
  let stop: CodedFailure | undefined;

  async function send(line: number, person: NewPerson): Promise<void> {
    try {
      await client?.call("POST", "/people", { query: { dry_run: dryRun }, body: { ...person, reason } });
      tally.imported++;
    } catch (error) {
      if (!(error instanceof RequestFailure && ROW_CODES.includes(error.code))) throw error;
      if (client && error.code === "conflict" && (await isPresent(client, person))) tally.present++;
      else
        tally.refused.push({ line, message: error.message.replace(/^The gateway answered \d+ \w+: /, "") });
    }
  }

  // The workers share one iterator, and each finishes its row before it stops.
  const rows = file.rows();
  async function work(): Promise<void> {
    for (let next = await rows.next(); !next.done; next = await rows.next()) {
      if (stop) return;
      const { line, person, problem } = next.value;
      if (person) await send(line, person);
      else tally.refused.push({ line, message: problem });
      const done = tally.imported + tally.present + tally.refused.length;
      output.progress(
        `${dryRun ? "Checked" : "Sent"} ${done.toLocaleString("en")} of ${counted(total, "row")}`,
      );
    }
  }
  const halt = (error: unknown): void => {
    if (!(error instanceof CodedFailure)) throw error;
    stop ??= error;
  };
  const interrupt = (): void => halt(new CodedFailure("interrupted", "Interrupted."));
  process.once("SIGINT", interrupt);
  await Promise.all(Array.from({ length: AT_ONCE }, () => work().catch(halt)));
  process.off("SIGINT", interrupt);
  tally.refused.sort((a, b) => a.line - b.line);
  if (stop) throw stopped(stop, tally, total, dryRun);
  return tally;
}

function stopped(
  cause: CodedFailure,
  tally: Tally,
  total: number,
  dryRun: boolean | undefined,
): CodedFailure {
  const { code, message, facts } = cause;
  const isInDoubt = cause instanceof RequestFailure && cause.isInDoubt;
  if (dryRun || (tally.imported === 0 && !isInDoubt))
    return new CodedFailure(code, `${message}\n${NOTHING}`, facts);
  const lines = [
    ...tally.refused.map(lineOf),
    message,
    `${(tally.imported + tally.present).toLocaleString("en")} of ${counted(total, "row")} are known to be imported.`,
    "To finish, run the same command again. It passes over those who are there already.",
  ];
  return new CodedFailure(code, lines.join("\n"), { ...facts, ...tally, total }, EXIT.unfinished);
}

function describe({ count, format, encoding, columns, unused, notes }: FileReport): string[] {
  const used = Object.entries(columns).map(([field, name]) =>
    name === field ? field : `${field} from ${quoted(name)}`,
  );
  return [
    `Read ${counted(count, "row")} (${format}, ${encoding.toUpperCase()}): ${used.join(", ")}.`,
    ...(unused.length > 0
      ? [`Not imported: ${unused.map(quoted).join(", ")}. --column FIELD=NAME takes one in.`]
      : []),
    ...(columns.id ? [] : ["No column is taken for the id, so each person gets a new one as their sub."]),
    ...notes.map(lineOf),
  ];
}

function sampleOf({ sample }: FileReport): string[] {
  const rows = tableOf(sample, {
    ID: ({ id }) => id,
    EMAIL: ({ email }) => email,
    VERIFIED: ({ email_verified }) => (email_verified ? "yes" : "no"),
    STATUS: ({ status }) => status ?? "active",
    PASSWORD: ({ password }) => password,
    ROLES: ({ roles }) => roles?.join(", "),
    NAME: ({ name, given_name, family_name }) => name ?? [given_name, family_name].join(" ").trim(),
  });
  return sample.length > 0 ? ["", ...rows, ""] : [];
}

async function importPeople(
  options: ImportOptions,
  { output, connect }: Context,
  path: string,
): Promise<void> {
  const { dryRun = false } = options;
  const client = dryRun && !isGatewayAtHand(options) ? undefined : await connect();
  const unreadable = (error: unknown): never => {
    throw error instanceof Failure ? new CodedFailure("list_invalid", `${error.message}\n${NOTHING}`) : error;
  };
  const file = await PeopleFile.open(path, options).catch(unreadable);
  try {
    const read = await file.check().catch(unreadable);
    if (!dryRun) output.tell(...describe(read));
    if (client && read.needing_add_on > 0) await checkAddOn(client, read.needing_add_on);
    const tally = await sendAll(file, read.count, client, options, output);
    const [imported, present, refused] = [tally.imported, tally.present, tally.refused.length].map((count) =>
      count.toLocaleString("en"),
    );
    const sum = `${dryRun ? "Would import" : "Imported"}: ${imported}. There already, and left unchanged: ${present}. Refused: ${refused}.`;
    const caveat = client
      ? ""
      : " No gateway is named, so hashes, roles and the people who exist were not checked.";
    output.result({ dry_run: dryRun, ...tally, read }, [
      ...(dryRun ? [...describe(read), ...sampleOf(read)] : []),
      ...tally.refused.map(lineOf),
      ...(!client && read.needing_add_on > 0 ? [ADD_ON_NOTE] : []),
      sum,
      ...(dryRun ? [`This was a dry run. ${NOTHING}${caveat}`] : []),
    ]);
    if (tally.refused.length > 0) process.exitCode = dryRun ? EXIT.no : EXIT.unfinished;
  } finally {
    await file.close();
  }
}

export function addImportCommand(people: Command): void {
  const command = people
    .command("import")
    .description("bring in people who exist already, with their ids and password hashes")
    .argument("<file>", "CSV, TSV, JSON lines or a JSON array; - is standard input")
    .option("--dry-run", "check every row, and import nobody")
    .option(
      "--column <field=name>",
      "the column that holds a field, such as id=UserKey; may be repeated",
      collect,
    )
    .option("--ignore <name>", "a column to leave out; may be repeated", collect)
    .addOption(
      new Option("--dates <order>", "for dates such as 01/02/2030").choices(["day-first", "month-first"]),
    )
    .option("--encoding <name>", "for a file in another code page, such as windows-1250")
    .option("--verbatim", "take ids and names that look mangled as they are")
    .addHelpText(
      "after",
      examples(
        "gatehouse people import users.csv --dry-run",
        'gatehouse people import users.csv --column "email=Work mail"',
      ),
    );
  remoteAction(withReason(command), importPeople);
}
