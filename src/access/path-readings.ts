import { Refusal } from "../base/errors.ts";

/** No origin reads such a path in two ways, but for letter case and a final slash, which the router allows for. */
const PLAIN = /^(?:\/[\w.~:@,=+-]*[\w~:@,=+-])*\/?$/;
const MOST_READINGS = 256;
const MOST_CHARACTERS = 256 * 1024;

export function isPlain(path: string): boolean {
  return PLAIN.test(path);
}

function invalid(detail: string): Refusal {
  return new Refusal("path_invalid", detail);
}

const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

/** Decodes runs of the escapes that `pattern` matches. Bytes that are not UTF-8 become U+FFFD. */
function decodeEscapes(path: string, pattern: RegExp): string {
  return path.replace(pattern, (run) => decoder.decode(Uint8Array.fromHex(run.replaceAll("%", ""))));
}

export function decodeAll(text: string): string {
  return decodeEscapes(text, /(?:%[0-9a-f]{2})+/gi);
}

/** Spaces and non-ASCII letters have to be escaped, so decoding them changes no origin's reading. */
function asSent(path: string): string {
  return decodeEscapes(path, /(?:%(?:20|[89a-f][0-9a-f]))+/gi);
}

function resolveDots(path: string): string {
  const kept: string[] = [];
  const segments = path.slice(1).split("/");
  for (const [index, segment] of segments.entries()) {
    const dots = segment.length <= 6 ? segment.replace(/%2e/gi, ".") : segment;
    if (dots === ".." && kept.pop() === undefined) throw invalid("The path climbs above its root.");
    if (dots !== "." && dots !== "..") kept.push(segment);
    else if (index === segments.length - 1) kept.push("");
  }
  return `/${kept.join("/")}`;
}

/** Windows drops a name's final dots and spaces, and some frameworks trim each segment. */
function trimSegment(segment: string): string {
  // The lookbehinds keep a long run of blanks or dots from being scanned once for each of them.
  const trimmed = segment.replace(/^[\s\p{Cc}]+|(?<![\s\p{Cc}])[\s\p{Cc}]+$/gu, "");
  return trimmed.replace(/(?<=[^. ])[. ]+$/, "");
}

/** Older servers take each escape for one Latin-1 letter. That differs usefully only where it is not UTF-8. */
function asLatin1(path: string): string {
  return path.replace(/%(20|[89a-f][0-9a-f])/gi, (_, byte: string) =>
    String.fromCharCode(Number.parseInt(byte, 16)),
  );
}

/** Refuses escapes that hide a character from a decoder that keeps to UTF-8. */
function checkEscapes(reading: string): void {
  if (/%c[01]%[89ab][0-9a-f]|%e0%[89][0-9a-f]%[89ab][0-9a-f]|%f0%8[0-9a-f]%[89ab]/i.test(reading)) {
    throw invalid("The path holds an overlong UTF-8 escape.");
  }
  if (/%[89a-f][0-9a-f]\ufffd|\ufffd%[89ab][0-9a-f]/i.test(reading)) {
    throw invalid("The path escapes the bytes of one character to different depths.");
  }
}

/** What origins, and the proxies before them, do to a path. Any of these may follow any other. */
const HABITS: ((path: string) => string)[] = [
  decodeAll,
  // Split first, decode after: an escaped separator stays inside its segment.
  (path) => decodeEscapes(path, /(?:%(?!2f|5c|25|3b|3f|23)[0-9a-f]{2})+/gi),
  (path) =>
    path.replace(/%u([0-9a-f]{4})/gi, (_, unit: string) => String.fromCharCode(Number.parseInt(unit, 16))),
  (path) => path.replaceAll("\\", "/"),
  (path) => path.replace(/;[^/]*/g, ""),
  (path) => path.replace(/;.*/s, ""),
  (path) => path.replace(/[?#\0].*/s, ""),
  (path) => path.replace(/\/{2,}/g, "/"),
  // A URL parser takes what follows a leading "//" for a host, and skips tabs and line breaks.
  (path) => path.replace(/^\/{2,}[^/]*\/?/, "/"),
  (path) => path.replace(/[\t\r\n]/g, ""),
  (path) => path.split("/").map(trimSegment).join("/"),
  // Java's comparisons take a dotted capital I for "i", which JavaScript's case folding does not.
  (path) => path.normalize("NFKC").replaceAll("\u0130", "i"),
  resolveDots,
];

/** Every way in which an origin might read a path, the path as sent first. */
export function readingsOf(path: string): string[] {
  if (!path.startsWith("/") || /[#\p{Cc}]/u.test(path))
    throw invalid("The path holds a character that no path may.");
  checkEscapes(path);
  const sent = asSent(path);
  const readings = new Set(sent.includes("\ufffd") ? [sent, asLatin1(path)] : [sent]);
  // A Set's iterator also visits what is added on the way.
  for (const reading of readings) {
    checkEscapes(reading);
    for (const habit of HABITS) readings.add(habit(reading));
    if (readings.size > MOST_READINGS || readings.size * path.length > MOST_CHARACTERS) {
      throw invalid("The path can be read in too many ways.");
    }
  }
  return [...readings];
}

export function stepsBack(reading: string): boolean {
  return /\/\.\.(\/|$)/.test(reading);
}
