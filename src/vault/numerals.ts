// Whether a JavaScript number can stand for a numeral. The gateway imports this file, so it uses no library.

/** A double needs this many digits at most, and some writers always print them all. */
const DOUBLE_DIGITS = 17;
const STRING_OR_NUMERAL = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.e+-]*/gi;

function significantDigits(numeral: string): string {
  const digits = numeral.replace(/e.*|\D/gi, "");
  let end = digits.length;
  while (digits[end - 1] === "0") end--;
  return digits.slice(0, end).replace(/^0+/, "");
}

/** Whether reading it as a number would lose digits, as with a 64-bit id, or overflow or vanish. */
export function losesDigits(numeral: string): boolean {
  const number = Number(numeral);
  const digits = significantDigits(numeral);
  if (!Number.isFinite(number)) return true;
  if (digits === significantDigits(String(number))) return false;
  return number === 0 || !/[.e]/i.test(numeral) || digits.length > DOUBLE_DIGITS;
}

/** Whether `JSON.parse` would change a number in this text, which must be valid JSON. */
export function jsonLosesDigits(json: string): boolean {
  for (const [piece] of json.matchAll(STRING_OR_NUMERAL)) {
    if (!piece.startsWith('"') && losesDigits(piece)) return true;
  }
  return false;
}
