import { createInterface } from "node:readline";
import { Writable } from "node:stream";
import { pastedToken } from "../../tokens/pasted.ts";
import { Failure } from "../failure.ts";
import { evidentEncoding } from "../lists/encoding.ts";

const LONGEST_SECRET = 128 * 1024;
const PASTE_TIME = 100;

function askUnseen(prompt: string): Promise<string> {
  const nowhere = new Writable({ write: (_chunk, _encoding, done) => done() });
  const terminal = createInterface({ input: process.stdin, output: nowhere, terminal: true });
  process.stderr.write(prompt);
  return new Promise<string>((resolve) => {
    const lines: string[] = [];
    const done = (): void => resolve(lines.join("\n"));
    terminal.once("close", done).on("line", (line) => {
      // The rest of a wrapped token follows at once, and must not be left for the shell to run.
      if (lines.push(line) === 1) setTimeout(() => resolve([...lines, terminal.line].join("\n")), PASTE_TIME);
    });
  }).finally(() => {
    terminal.close();
    process.stderr.write("\n");
  });
}

async function readPiped(): Promise<string> {
  let bytes = Buffer.alloc(0);
  for await (const chunk of process.stdin) {
    bytes = Buffer.concat([bytes, chunk]);
    if (bytes.length > LONGEST_SECRET) throw new Failure("Standard input is too long to be one token.");
  }
  // Windows PowerShell's `>` writes UTF-16.
  return new TextDecoder(evidentEncoding(bytes) === "utf-16le" ? "utf-16le" : "utf-8").decode(bytes);
}

/** One secret from standard input, where neither the shell's history nor the list of processes shows it. */
export async function readSecret(what: string): Promise<string> {
  const secret = (await (process.stdin.isTTY ? askUnseen(`Paste the ${what}: `) : readPiped())).trim();
  if (secret === "") throw new Failure(`Standard input holds no ${what}.`);
  if (/[\r\n]/.test(pastedToken(secret)))
    throw new Failure(`Standard input holds several lines, and must hold one ${what}.`);
  return secret;
}
