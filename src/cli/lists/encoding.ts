import { Failure } from "../failure.ts";
import { quoted } from "../terminal.ts";
import type { Snapshot } from "./snapshot.ts";

export interface Encoding {
  name: string;
  /** A code page leaves no mark in a file, so this one is only the likeliest. */
  isGuess: boolean;
}

/** By the file's first bytes, in hex. UTF-32's mark starts with UTF-16's, so it comes first. */
const MARKS = [
  ["fffe0000", "utf-32le"],
  ["0000feff", "utf-32be"],
  ["efbbbf", "utf-8"],
  ["fffe", "utf-16le"],
  ["feff", "utf-16be"],
] as const;

const NOT_TEXT = [
  ["504b0304", "an Excel workbook or a zip archive"],
  ["d0cf11e0", "an Excel workbook"],
  ["1f8b", "compressed with gzip"],
  ["25504446", "a PDF"],
  ["7b5c727466", "rich text"],
] as const;

/** A code page seldom makes a valid sequence by chance, so a stray byte among them leaves a file UTF-8. */
async function isUtf8(snapshot: Snapshot): Promise<boolean> {
  const decoder = new TextDecoder();
  let balance = 0;
  const weigh = (text: string): void => {
    for (const character of text.match(/\P{ASCII}/gu) ?? []) balance += character === "\uFFFD" ? -1 : 1;
  };
  for await (const chunk of snapshot.chunks()) weigh(decoder.decode(chunk, { stream: true }));
  weigh(decoder.decode());
  return balance >= 0;
}

/** Mostly Latin text in UTF-16 has a zero in every other byte. */
function unmarkedUtf16(start: Buffer): string | undefined {
  const zerosAt = (parity: number): number =>
    start.filter((byte, index) => byte === 0 && index % 2 === parity).length;
  if (zerosAt(1) > start.length / 4) return "utf-16le";
  return zerosAt(0) > start.length / 4 ? "utf-16be" : undefined;
}

const startsWith = (start: Buffer, [hex]: readonly [string, string]): boolean =>
  start.toString("hex", 0, 8).startsWith(hex);

const markedEncoding = (start: Buffer): string | undefined =>
  MARKS.find((mark) => startsWith(start, mark))?.[1];

/** The encoding that a file's first bytes show, by a mark or by their zeros. */
export function evidentEncoding(start: Buffer): string | undefined {
  return markedEncoding(start) ?? unmarkedUtf16(start);
}

function nameOf(label: string): string {
  try {
    return new TextDecoder(label).encoding;
  } catch {
    throw new Failure(`--encoding ${quoted(label)} is unknown. Examples: utf-8, windows-1250, shift_jis.`);
  }
}

/** A byte-order mark decides, then the user, then the bytes. */
export async function findEncoding(snapshot: Snapshot, given: string | undefined): Promise<Encoding> {
  const start = await snapshot.chunkAt(0);
  const kind = NOT_TEXT.find((mark) => startsWith(start, mark))?.[1];
  if (kind) throw new Failure(`The list is ${kind}, not text. Save it as CSV in UTF-8.`);

  const chosen = given && nameOf(given);
  const name = markedEncoding(start) ?? chosen ?? unmarkedUtf16(start);
  if (name?.startsWith("utf-32")) throw new Failure("The list is in UTF-32. Save it as UTF-8.");
  // What `>>` in another shell adds to a file from Windows PowerShell decodes without error, to nonsense.
  if (name === "utf-16le" && !chosen && (await snapshot.lastByte()) === 0x0a) {
    throw new Failure("The list starts in UTF-16 and ends in another encoding. Save it again as UTF-8.");
  }
  if (name) return { name, isGuess: false };
  return (await isUtf8(snapshot))
    ? { name: "utf-8", isGuess: false }
    : { name: "windows-1252", isGuess: true };
}

/**
 * The text, with every line ending as "\n". Marks are dropped wherever they are, since joined files have
 * them in the middle, and so is the end-of-file character that `copy` adds.
 */
export async function* textOf(snapshot: Snapshot, { name }: Encoding): AsyncGenerator<string> {
  const decoder = new TextDecoder(name);
  const tidy = (text: string): string => text.replace(/\r\n?/g, "\n").replaceAll("\uFEFF", "");
  let held = "";
  for await (const chunk of snapshot.chunks()) {
    const text = held + decoder.decode(chunk, { stream: true });
    held = text.endsWith("\r") || text.endsWith("\x1a") ? text.slice(-1) : "";
    yield tidy(text.slice(0, text.length - held.length));
  }
  yield tidy(held.replace("\x1a", "") + decoder.decode());
}
