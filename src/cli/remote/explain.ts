import type { Command } from "commander";
import { Failure } from "../failure.ts";
import { indented, table } from "../terminal.ts";
import { type Context, collect, examples, remoteAction } from "./command.ts";
import { EXIT } from "./output.ts";
import { readSecret } from "./secret-input.ts";

interface ExplainOptions {
  token?: string;
  host?: string;
  header?: string[];
}

interface Explanation {
  allowed: boolean;
  status: number;
  code?: string;
  mode: "enforce" | "report";
  identity?: Record<string, string | string[] | null>;
  steps: { check: string; ok: boolean; detail: string }[];
}

/** The path is cut out by hand, since `URL` would resolve the dots and slashes that the gateway judges. */
function requestOf(
  first: string,
  second: string | undefined,
): { method: string; path: string; host?: string } {
  const [, host, path = ""] = /^(?:https?:\/\/([^/?#]+))?([^#]*)/i.exec(second ?? first) ?? [];
  if (!host && !path.startsWith("/")) throw new Failure('Give a path that starts with "/", or a whole URL.');
  return {
    method: second === undefined ? "GET" : first,
    path: path.startsWith("/") ? path : `/${path}`,
    host,
  };
}

function headersOf(lines: string[]): Record<string, string> {
  const entries = lines.map((line) => {
    const colon = line.indexOf(":");
    if (colon < 1) throw new Failure('--header must be written as "Name: value".');
    return [line.slice(0, colon).trim(), line.slice(colon + 1).trim()];
  });
  return Object.fromEntries(entries);
}

function verdictOf({ allowed, status, code, mode }: Explanation): string {
  if (allowed) return "Allowed: the request would be forwarded.";
  const refusal = `Refused: ${status} ${code}.`;
  return mode === "report"
    ? `${refusal} The route is in report mode, so it would be forwarded all the same.`
    : refusal;
}

function linesOf(explanation: Explanation): string[] {
  const steps = table(
    explanation.steps.map(({ ok, check, detail }) => [ok ? "ok" : "FAILED", check, detail]),
  );
  const facts = Object.entries(explanation.identity ?? {})
    .map(([name, value]) => [name, [value ?? ""].flat().join(" ")])
    .filter(([, value]) => value !== "");
  const holder = facts.length > 0 ? ["The token says:", ...indented(table(facts)), ""] : [];
  return [...holder, ...steps, "", verdictOf(explanation)];
}

async function explain(
  options: ExplainOptions,
  { output, connect }: Context,
  first: string,
  second?: string,
): Promise<void> {
  const request = requestOf(first, second);
  const headers = headersOf(options.header ?? []);
  const token = options.token === "-" ? await readSecret("token") : options.token;
  const body = { ...request, host: options.host ?? request.host, headers, token };
  const explanation = await (await connect()).call<Explanation>("POST", "/explain", { body });
  output.result(explanation, linesOf(explanation));
  if (!explanation.allowed) process.exitCode = EXIT.no;
}

export function addExplainCommand(program: Command): void {
  const command = program
    .command("explain")
    .summary("show why a request would be allowed or refused")
    .description(
      "Show each step of the gateway's decision on a request. Nothing is forwarded or used up. Exits with 2 if it would be refused.",
    )
    .usage("[options] [method] <path>")
    .argument("<method>", "the request's method; GET if left out")
    .argument("[path]", "its path, or its whole URL")
    .option("--token <token>", "the caller's token; - reads it from standard input")
    .option("--host <host>", "the request's host (default: the gateway's)")
    .option("-H, --header <header>", 'a header such as "User-Agent: curl"; may be repeated', collect)
    .addHelpText(
      "after",
      examples("gatehouse explain /public/logo.png", "gatehouse explain POST /orders --token - < token.txt"),
    );
  remoteAction(command, explain);
}
