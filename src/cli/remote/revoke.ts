import { type Command, Option } from "commander";
import { SELECTORS, type Selector } from "../../revocation/rules.ts";
import { holdsToken, pastedTokens } from "../../tokens/pasted.ts";
import { Failure } from "../failure.ts";
import { valueProblem } from "../lists/values.ts";
import { counted, quoted } from "../terminal.ts";
import { wholeNumber } from "../whole-number.ts";
import { itemOf, MOST_ITEMS, sendBatch, type Terms } from "./batches.ts";
import { type Context, collect, examples, remoteAction } from "./command.ts";
import { type Effect, effectLines } from "./effect.ts";
import { type Enforcement, showEnforced } from "./enforcement.ts";
import { shortTime } from "./output.ts";
import { type PageOptions, showPage, withPaging } from "./pages.ts";
import { type RevokeListOptions, revokeList } from "./revoke-list.ts";
import { readSecret } from "./secret-input.ts";

type SelectorOptions = Partial<Record<Exclude<Selector, "client_id"> | "clientId", string[]>>;

interface RevokeOptions extends SelectorOptions, Partial<RevokeListOptions>, Omit<Terms, "expires_at"> {
  expiresAt?: string;
}

interface RevocationItem {
  id: string;
  selector: Selector;
  value: string;
  iss: string | null;
  block: boolean;
  reason: string | null;
  created_at: string;
}

const MEANINGS: Record<Selector, string> = {
  token: "one token; - reads it from standard input",
  jti: "the token with this id",
  sub: "all that this subject, or the person with this address, has been issued so far",
  sid: "one session",
  client_id: "all that this app has been issued so far",
  tenant: "all that this tenant has been issued so far",
  kid: "all that this key signed",
};

const flagOf = (selector: Selector): string => `--${selector.replace("_", "-")}`;
const optionOf = (selector: Selector): keyof SelectorOptions =>
  selector === "client_id" ? "clientId" : selector;

async function namedValues(options: RevokeOptions): Promise<{ by: Selector; values: string[] }> {
  const [by, other] = SELECTORS.filter((selector) => options[optionOf(selector)]);
  if (!by) throw new Failure(`Say what to revoke: ${SELECTORS.map(flagOf).join(", ")}, or --by with --file.`);
  if (other) {
    // `--sub alice --tenant acme` reads as Alice within Acme, and would end all of Acme.
    throw new Failure(
      `${flagOf(by)} and ${flagOf(other)} do not narrow each other. Revoke by one at a time.`,
    );
  }
  const values: string[] = [];
  for (const given of options[optionOf(by)] ?? []) {
    if (given === "-" && by !== "token")
      throw new Failure(`To read from standard input, give --by ${by} --file -`);
    // A whole answer holds a refresh token too, and that has leaked with it.
    values.push(
      ...(by === "token" ? pastedTokens(given === "-" ? await readSecret("token") : given) : [given]),
    );
  }
  const problem = values.map((value) => valueProblem(by, value, { takesOpaque: true })).find(Boolean);
  if (problem) throw new Failure(`${flagOf(by)}: ${problem}`);
  return { by, values };
}

async function revokeNamed(
  options: RevokeOptions,
  terms: Terms,
  { output, connect }: Context,
): Promise<void> {
  const { dryRun, wait } = options;
  const { by, values } = await namedValues(options);
  const what = by === "token" ? counted(values.length, "token") : `${by} ${values.map(quoted).join(", ")}`;
  if (dryRun) {
    output.result({ dry_run: true, by, count: values.length }, [
      `This was a dry run. It would revoke ${what}.`,
    ]);
    return;
  }
  const client = await connect();
  const items = values.map((value) => itemOf(by, value, terms));
  const answer: Effect & { id?: string } =
    items.length > 1
      ? await sendBatch(client, items, terms, wait)
      : await client.call("POST", "/revocations", {
          query: { wait },
          body: { ...items[0], reason: terms.reason },
        });
  const id = answer.id && items.length === 1 ? ` (revocation ${answer.id})` : "";
  const misses = values.filter((_value, index) => answer.unmatched?.includes(index));
  showEnforced(output, answer, effectLines(answer, by, what + id, misses), wait);
}

function revoke(options: RevokeOptions, context: Context): Promise<void> {
  const { by, file, iss, reason, expiresAt, block } = options;
  const terms = { iss, reason, expires_at: expiresAt, block };
  if (by === undefined && file === undefined) return revokeNamed(options, terms, context);
  if (by === undefined) throw new Failure("Say what the list holds with --by, such as --by sub.");
  if (file === undefined)
    throw new Failure("Name the list with --file, or give --file - for standard input.");
  return revokeList({ ...options, by, file }, terms, context);
}

async function list(
  { by, value, limit, cursor }: PageOptions & { by?: Selector; value?: string },
  context: Context,
): Promise<void> {
  if ((by === undefined) !== (value === undefined)) throw new Failure("Give --by and --value together.");
  // It would travel in a URL, and match nothing.
  if (holdsToken(value ?? "")) {
    throw new Failure('A token is listed by its hash. "gatehouse explain" says whether one is revoked.');
  }
  await showPage<RevocationItem>(
    context,
    "/revocations",
    { selector: by, value, limit, cursor },
    {
      ID: ({ id }) => id,
      CREATED: ({ created_at }) => shortTime(created_at),
      BY: ({ selector, block }) => (block ? `${selector} (block)` : selector),
      VALUE: ({ value }) => value,
      ISSUER: ({ iss }) => iss ?? "any",
      REASON: ({ reason }) => reason,
    },
  );
}

async function lift(
  { reason, wait }: RevokeOptions,
  { output, connect }: Context,
  id: string,
): Promise<void> {
  if (!/^\d+$/.test(id))
    throw new Failure('A revocation\'s id is a number. "gatehouse revoke list" shows them.');
  const request = { query: { reason, wait }, once: true };
  const answer = await (await connect()).call<Enforcement>("DELETE", `/revocations/${id}`, request);
  showEnforced(output, answer, [`Lifted revocation ${id}.`], wait);
}

function addListOptions(command: Command): void {
  const options = [
    new Option("--by <kind>", "what the list holds").choices(SELECTORS),
    new Option("--file <path>", "one value a line, CSV, TSV or JSON; - is standard input"),
    new Option(
      "--column <name>",
      "the column's or field's name, or a number if there is no header (default: as --by)",
    ),
    new Option("--encoding <name>", "for a file in another code page, such as windows-1250"),
    new Option("--verbatim", "take values that look mangled as they are"),
    new Option("--batch-size <count>", `values in a request (default: ${MOST_ITEMS})`).argParser(
      wholeNumber(1, MOST_ITEMS),
    ),
    new Option("--resume <checkpoint>", "go on from where a run said that it stopped"),
  ];
  command.optionsGroup("Or a list:");
  for (const option of options) command.addOption(option.conflicts(SELECTORS.map(optionOf)));
}

export function addRevokeCommand(program: Command): void {
  const command = program
    .command("revoke")
    .summary("end tokens, one by one or from a list")
    .description("End tokens everywhere within seconds. A list is checked whole before any of it is revoked.")
    .optionsGroup("What to revoke (one kind, which may be repeated):");
  for (const selector of SELECTORS)
    command.option(`${flagOf(selector)} <value>`, MEANINGS[selector], collect);
  addListOptions(command);
  command
    .optionsGroup("How:")
    .option("--reason <text>", "why, for the audit trail")
    .option(
      "--iss <issuer>",
      'only this issuer\'s tokens: its name, its URL or "self" (default: every issuer)',
    )
    .option("--block", "also end later tokens, until lifted")
    .option("--expires-at <time>", "when it may be forgotten, such as 2030-01-31T12:00:00Z")
    .option("--wait", "return only once it holds everywhere")
    .option("--dry-run", "read and check the input, and call no gateway")
    .addHelpText(
      "after",
      examples(
        'gatehouse revoke --sub alice --block --reason "left" --wait',
        "gatehouse revoke --token - < leaked.txt",
        'gatehouse revoke --by sub --file leavers.csv --column "User ID" --dry-run',
      ),
    );
  remoteAction(command, revoke);

  const listing = command
    .command("list")
    .description("list the revocations in force, newest first")
    .addOption(new Option("--by <kind>", "with --value, only those of one thing").choices(SELECTORS))
    .option("--value <value>", "the subject, jti and so on");
  remoteAction(withPaging(listing), list);

  const lifting = command
    .command("lift")
    .description("undo a revocation, so that the tokens it ended work again")
    .argument("<id>", "the revocation's id")
    .option("--reason <text>", "why, for the audit trail")
    .option("--wait", "return only once it holds everywhere");
  remoteAction(lifting, lift);
}
