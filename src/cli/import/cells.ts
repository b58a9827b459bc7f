// The ways in which databases and spreadsheets spell a value. Each reader answers `undefined` for what it cannot tell.

const YES = /^(true|t|yes|y|1|1\.0|x|on|wahr|vrai|verdadero|verdadeiro|vero|waar|ja|oui|s[ií]|sim)$/i;
const NO = /^(false|f|no|n|0|0\.0|off|falsch|faux|falso|onwaar|nein|nee|non|não)$/i;
const TIME =
  /^(\d{4})[-/](\d\d)[-/](\d\d)(?:[T ](\d\d?):(\d\d)(?::(\d\d)(\.\d+)?)?)? ?(Z|UTC|[+-]\d\d(?::?\d\d)?)?$/i;

/** "Null" is also a surname, so only the spellings of programs count. */
export function isAbsent(text: string): boolean {
  return /^(|NULL|null|\\N|None|NaN|nan|N\/A|n\/a|#N\/A|undefined|-)$/.test(text.trim());
}

export function flagIn(text: string): boolean | undefined {
  if (YES.test(text)) return true;
  return NO.test(text) ? false : undefined;
}

/** Whether a status means that the person may sign in. */
export function isActiveStatus(text: string): boolean | undefined {
  if (/^(active|enabled|confirmed)$/i.test(text)) return true;
  return /^(suspended|disabled|inactive|blocked|banned|deactivated|deprovisioned)$/i.test(text)
    ? false
    : undefined;
}

export type DateOrder = "day-first" | "month-first";

/** A spreadsheet saves a date in its country's order, which the text alone does not show. */
function withYearFirst(text: string, order: DateOrder | undefined): string {
  const [, first = "", second = "", year, rest] = /^(\d\d?)[-/.](\d\d?)[-/.](\d{4})(.*)$/.exec(text) ?? [];
  if (!year || !order) return text;
  const [month, day] = order === "month-first" ? [first, second] : [second, first];
  return `${year}-${month.padStart(2, "0")}-${day.padStart(2, "0")}${rest}`;
}

/** A date or a time, in UTC unless it has an offset, or seconds or milliseconds since 1970. */
export function timeIn(text: string, order: DateOrder | undefined): string | undefined {
  if (/^\d{9,10}(\.\d+)?$|^\d{12,13}$/.test(text)) {
    return new Date(Number(text) * (Number(text) < 1e10 ? 1000 : 1)).toISOString();
  }
  const [, year, month, day, hour = "0", minute = "00", second = "00", fraction = "", zone = "Z"] =
    TIME.exec(withYearFirst(text, order)) ?? [];
  const date = `${year}-${month}-${day}`;
  const offset = /^[+-]/.test(zone) ? `${zone.slice(0, 3)}:${zone.slice(3).replace(":", "") || "00"}` : "Z";
  const time = new Date(`${date}T${hour.padStart(2, "0")}:${minute}:${second}${fraction}${offset}`);
  // Date reads 30 February as a day in March.
  const isReal = !Number.isNaN(time.getTime()) && new Date(date).toISOString().startsWith(date);
  return isReal ? time.toISOString() : undefined;
}

/** The items of `a, b`, `a;b`, `a|b`, `["a","b"]` or PostgreSQL's `{a,b}`. */
export function itemsIn(text: string): string[] {
  return text
    .replace(/^\[(.*)\]$|^\{(.*)\}$/s, "$1$2")
    .split(/[,;|\n]/)
    .map((item) => item.trim().replace(/^(["'])(.*)\1$/, "$2"))
    .filter(Boolean);
}

/** Django and others keep a hash in a column named `password`, and it must never become the password. */
export function looksLikeHash(text: string): boolean {
  const hasScheme = /^(\$[\w-]+\$.{16}|[a-z][a-z\d_]*[$:].*[$:].{16}|\{[\w-]+\}.{16})/i.test(text);
  return hasScheme || /^\*?[\da-f]{32,}$|^[A-Za-z\d+/]{26,}={1,2}$|^[A-Za-z\d+/]{64,}$/i.test(text);
}

/** Django's mark for an account that has no password. */
export function isUnusablePassword(text: string): boolean {
  return /^!([A-Za-z\d]{40})?$/.test(text);
}
