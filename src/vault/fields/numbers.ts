import { refuseValue } from "../errors.ts";
import { losesDigits } from "../numerals.ts";
import type { FieldType } from "./field.ts";

/** Sign, whole part, fraction, exponent. Stricter than Number(), which reads "" as 0 and "0x10" as 16. */
const NUMERAL = /^([+-]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:e([+-]?\d{1,3}))?$/i;

function spelling(value: unknown): string {
  return ["string", "number", "bigint"].includes(typeof value) ? String(value).trim() : "";
}

export const integer: FieldType<number> = {
  name: "an integer",
  format: "json",
  normalize(value) {
    const text = spelling(value);
    if (!/^[+-]?\d+$/.test(text) || !Number.isSafeInteger(Number(text))) {
      refuseValue("An integer must be a whole number within ±(2^53 - 1). A decimal holds larger ones.");
    }
    return Number(text) || 0;
  },
};

export const float: FieldType<number> = {
  name: "a float",
  format: "json",
  normalize(value) {
    const text = spelling(value);
    if (!NUMERAL.test(text) || !Number.isFinite(Number(text)))
      refuseValue("A float must be a finite number.");
    if (/^[+-]?\d+$/.test(text) && losesDigits(text))
      refuseValue("A float would lose digits of this whole number. A decimal keeps them.");
    return Number(text) || 0;
  },
  isApproximate: true,
  // Cloak reads it with String.to_float, which needs a decimal point.
  write: (value) => String(value).replace(/^(-?\d+)(?=e|$)/, "$1.0"),
};

/** Exact, so it is a string. Its scale is kept: "1.50" stays "1.50". */
export const decimal: FieldType<string> = {
  name: "a decimal",
  format: "text",
  normalize(value) {
    if (typeof value === "number" && Math.abs(value) > Number.MAX_SAFE_INTEGER) {
      refuseValue("A decimal this large must be a string or a bigint: a number has already lost digits.");
    }
    const [, sign, whole = "", fraction = "", exponent = "0"] =
      NUMERAL.exec(spelling(value)) ?? refuseValue("A decimal must look like -1234.50, with no grouping.");
    const point = whole.length + Number(exponent);
    const digits = "0".repeat(Math.max(-point, 0)) + (whole + fraction).padEnd(point, "0");
    const before = digits.slice(0, Math.max(point, 0)).replace(/^0+/, "") || "0";
    const after = digits.slice(Math.max(point, 0));
    return `${sign === "-" && /[1-9]/.test(digits) ? "-" : ""}${before}${after && `.${after}`}`;
  },
  canonical: (value) => value.replace(/(\.\d*[1-9])0+$|\.0+$/, "$1"),
};
