import { losesDigits } from "../vault/numerals.ts";

export type Claims = Record<string, unknown>;
export type ClaimPath = string | string[];

/** JSON's access to a number's source text, which TypeScript's library does not describe yet. */
const exactJson = JSON as unknown as {
  parse(
    text: string,
    revive: (name: string, value: unknown, context: { source?: string }) => unknown,
  ): unknown;
  rawJSON(numeral: string): unknown;
};

/** A number in a claim that has more digits than a double keeps. Rounded, an id would be someone else's. */
export class LongNumber {
  readonly numeral: string;

  constructor(numeral: string) {
    this.numeral = numeral;
  }

  get isWhole(): boolean {
    return /^-?\d+$/.test(this.numeral);
  }

  toString(): string {
    return this.numeral;
  }

  toJSON(): unknown {
    return exactJson.rawJSON(this.numeral);
  }
}

const LONG_NUMERAL = /[:,[]\s*-?[\d.]{16}/;
/** An issuer that means "never" may give the largest number it has. */
const TIMES = ["exp", "nbf", "iat"];

/** The claims that hold a `LongNumber`, each with a copy for CEL, whose integers are `BigInt`s. */
const forRules = new WeakMap<object, Claims>();

function parseKeeping(text: string, keep: (number: LongNumber) => unknown): unknown {
  const parsed = exactJson.parse(text, (_name, value, { source = "" }) => {
    if (typeof value !== "number" || Number.isSafeInteger(value)) return value;
    const number = new LongNumber(source);
    return number.isWhole || losesDigits(source) ? keep(number) : value;
  });
  if (!isObject(parsed)) return parsed;
  for (const name of TIMES)
    if (parsed[name] instanceof LongNumber) parsed[name] = Number(parsed[name].numeral);
  return parsed;
}

/** As `JSON.parse`, but no number loses a digit. */
export function parseClaims(text: string): unknown {
  if (!LONG_NUMERAL.test(text)) return JSON.parse(text);
  const claims = parseKeeping(text, (number) => number);
  const copy = parseKeeping(text, ({ isWhole, numeral }) => (isWhole ? BigInt(numeral) : Number(numeral)));
  if (isObject(claims) && isObject(copy)) forRules.set(claims, copy);
  return claims;
}

export function withBigInts(claims: Claims): Claims {
  return forRules.get(claims) ?? claims;
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return (
    typeof value === "object" && value !== null && !Array.isArray(value) && !(value instanceof LongNumber)
  );
}

/** A name on the way may hold dots itself, as in `kubernetes.io.namespace`. */
function claimAtDotted(value: unknown, path: string): unknown {
  if (!isObject(value)) return undefined;
  if (Object.hasOwn(value, path)) return value[path];
  for (let dot = path.indexOf("."); dot !== -1; dot = path.indexOf(".", dot + 1)) {
    const name = path.slice(0, dot);
    const found = Object.hasOwn(value, name) ? claimAtDotted(value[name], path.slice(dot + 1)) : undefined;
    if (found !== undefined) return found;
  }
  return undefined;
}

/** A top-level name, failing that a dotted path, or a list of exact segments. */
export function claimAt(claims: Claims, path: ClaimPath): unknown {
  if (typeof path === "string") return claimAtDotted(claims, path);
  let value: unknown = claims;
  for (const segment of path) {
    if (!isObject(value) || !Object.hasOwn(value, segment)) return undefined;
    value = value[segment];
  }
  return value;
}

/** An identifier as text. Some issuers send them as numbers. */
export function identifier(value: unknown): string | undefined {
  if (typeof value === "string") return value === "" ? undefined : value;
  return typeof value === "number" || value instanceof LongNumber ? String(value) : undefined;
}

export function splitScope(scope: string): string[] {
  return scope.split(" ").filter((name) => name !== "");
}
