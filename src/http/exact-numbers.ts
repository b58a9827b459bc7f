/** A string, which is skipped, or a number. */
const LITERAL = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;
/** Any number without one of these comes back from a double as it was written. */
const SUSPECT = /[\d.]{16}|\d[eE]/;
/** How many digits some languages print a double with. */
const MOST_DIGITS = 17;

function significantDigits(literal: string): string {
  return literal
    .replace(/e.*|\D/gi, "")
    .replace(/^0+/, "")
    .replace(/(?<!0)0+$/, "");
}

function isKept(literal: string): boolean {
  const value = Number(literal);
  const digits = significantDigits(literal);
  if (!Number.isFinite(value)) return false;
  if (digits === significantDigits(String(value))) return true;
  // 0.10000000000000001 is only another spelling of 0.1.
  return !Number.isInteger(value) && digits.length <= MOST_DIGITS;
}

/** In valid JSON, the last string before the first number that parsing would change. That is mostly its key. */
export function findInexactNumber(json: string): { near: string } | undefined {
  if (!SUSPECT.test(json)) return undefined;
  let near = "";
  for (const [literal] of json.matchAll(LITERAL)) {
    if (literal.startsWith('"')) near = literal.slice(1, -1);
    else if (!isKept(literal)) return { near };
  }
  return undefined;
}
