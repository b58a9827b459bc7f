import { type Command, Option } from "commander";
import { holdsToken } from "../../tokens/pasted.ts";
import { Failure } from "../failure.ts";
import { quoted } from "../terminal.ts";
import { wholeNumber } from "../whole-number.ts";
import { AdminClient, type ClientOptions } from "./admin-client.ts";
import { Output } from "./output.ts";

export interface Context {
  output: Output;
  connect(): Promise<AdminClient>;
}

interface CommonOptions extends ClientOptions {
  json?: boolean;
  /** With `file`, the options that may be `-` for standard input. */
  token?: string | string[];
  file?: string;
}

/** For an option that may be repeated. */
export function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

/** The items of an option that may be repeated, and may list several with spaces or commas. */
export function wordsIn(values: string[]): string[] {
  return values.flatMap((value) => value.match(/[^\s,]+/g) ?? []);
}

export function withReason(command: Command): Command {
  return command.option("--reason <text>", "why, for the audit trail");
}

/** A value that will travel in a URL, where a token would reach logs. */
export function plainName(value: string | undefined): string | undefined {
  if (!holdsToken(value ?? "")) return value;
  throw new Failure('That is a whole token. "gatehouse explain" says whose it is, and why it is refused.');
}

/** An id as one segment of a path. Dots alone would lead to another route. */
export function segment(id: string): string {
  if (/^\.{0,2}$/.test(id)) throw new Failure(`${quoted(id)} is not an id.`);
  return encodeURIComponent(plainName(id) ?? "");
}

export function examples(...lines: string[]): string {
  return `\nExamples:\n${lines.map((line) => `  ${line}`).join("\n")}`;
}

/**
 * Left alone, the parser keeps the last of two `--file`s and says nothing. And where a shell variable
 * is empty, as in `--reason $WHY --dry-run`, it takes the next option for the value.
 */
function refuseSlips(command: Command): void {
  for (const option of command.options.filter(({ required }) => required)) {
    let count = 0;
    command.on(`option:${option.name()}`, (value: string) => {
      if (command.options.some(({ long }) => long === value) || value === "--help") {
        command.error(`error: option '${option.flags}' argument missing`);
      }
      if (++count > 1 && option.parseArg !== collect)
        command.error(`error: option '${option.flags}' is given more than once`);
    });
  }
}

/** Hands a subcommand the options that came before its name. One that it lacks, such as `--dry-run`, must not be ignored. */
function passOptionsOn(parent: Command, child: Command): void {
  for (const option of parent.options) {
    const name = option.attributeName();
    if (parent.getOptionValueSource(name) !== "cli") continue;
    if (!child.options.some(({ flags }) => flags === option.flags)) {
      child.error(`error: option '${option.flags}' does not apply to '${parent.name()} ${child.name()}'`);
    }
    child.setOptionValueWithSource(name, parent.getOptionValue(name), "cli");
  }
}

/** Makes `command` one that talks to a gateway: adds the common options, and reports a failure of `action`. */
export function remoteAction<Options>(
  command: Command,
  action: (options: Options, context: Context, ...operands: string[]) => Promise<void>,
): Command {
  command
    .optionsGroup("Connection and output:")
    .option("--url <url>", "the gateway (default: GATEHOUSE_URL, else this project's local one)")
    .option("--admin-token-stdin", "read the admin token from standard input, not from GATEHOUSE_TOKEN")
    .addOption(
      new Option("--retries <count>", "how often to try again during an outage")
        .default(8)
        .argParser(wholeNumber(0, 1000)),
    )
    .option("--json", "print the result as JSON")
    .enablePositionalOptions()
    .hook("preSubcommand", passOptionsOn);
  refuseSlips(command);

  return command.action(async () => {
    const options = command.opts<CommonOptions>();
    const output = new Output(options.json ?? false);
    // `| head` closes the pipe, which is no fault of the command's.
    process.stdout.on("error", (error: NodeJS.ErrnoException) => {
      if (error.code !== "EPIPE") throw error;
    });
    try {
      const readers = [options.token, options.file, command.args, options.adminTokenStdin && "-"].flat();
      if (readers.filter((source) => source === "-").length > 1) {
        throw new Failure(
          "Only one option can read standard input. The admin token can be in GATEHOUSE_TOKEN.",
        );
      }
      const connect = (): Promise<AdminClient> => AdminClient.connect(options, output);
      await action(options as Options, { output, connect }, ...command.args);
    } catch (error) {
      if (!(error instanceof Failure)) throw error;
      output.fail(error);
    }
  });
}
