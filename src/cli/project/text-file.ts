import {
  appendFileSync,
  existsSync,
  readFileSync,
  realpathSync,
  renameSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { basename } from "node:path";
import { Failure } from "../failure.ts";
import { evidentEncoding } from "../lists/encoding.ts";

const SAVE = "Save it as UTF-8. In PowerShell, write it with Set-Content -Encoding utf8.";

function decode(path: string): { text: string; encoding: string } {
  const bytes = existsSync(path) ? readFileSync(path) : Buffer.alloc(0);
  const encoding = evidentEncoding(bytes) ?? "utf-8";
  // Lines that were added to a UTF-16 file in UTF-8 would decode without error, to nonsense.
  const isMixed = encoding.startsWith("utf-16") && /[\x20-\x7e]{8}/.test(bytes.toString("latin1"));
  if (isMixed) throw new Failure(`${basename(path)} is partly in UTF-16 and partly not. ${SAVE}`);
  try {
    return { text: new TextDecoder(encoding, { fatal: true }).decode(bytes), encoding };
  } catch {
    throw new Failure(`${basename(path)} is not text in UTF-8. ${SAVE}`);
  }
}

/** A file in UTF-8, or in the UTF-16 that Windows PowerShell writes. One that is not there is empty. */
export function readText(path: string): string {
  return decode(path).text;
}

/** For a file that wrangler reads too, and that is the user's alone to change. */
export function readUtf8(path: string): string {
  const { text, encoding } = decode(path);
  if (encoding === "utf-8") return text;
  throw new Failure(`${basename(path)} is saved as UTF-16, which wrangler cannot read. ${SAVE}`);
}

/** Neither wrangler nor git reads UTF-16. The text stays the same, and the file is never half written. */
export function convertToUtf8(path: string): void {
  const { text, encoding } = decode(path);
  if (encoding === "utf-8") return;
  const target = realpathSync(path);
  const draft = `${target}.${process.pid}`;
  writeFileSync(draft, text, { mode: statSync(target).mode });
  renameSync(draft, target);
  console.log(`Saved ${basename(path)} again as UTF-8, with the same lines. It was in UTF-16.`);
}

/** Adds lines to a file that is there. */
export function appendLines(path: string, lines: string[]): void {
  convertToUtf8(path);
  appendFileSync(path, `${/(^|\n)$/.test(readText(path)) ? "" : "\n"}${lines.join("\n")}\n`);
}
