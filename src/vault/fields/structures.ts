import { refuseValue, VaultError } from "../errors.ts";
import { type FieldType, restore } from "./field.ts";

export type Json = null | boolean | number | string | Json[] | { [key: string]: Json };

function isPlainObject(value: object): boolean {
  const prototype = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

function survivesJson(value: unknown): boolean {
  if (typeof value === "object") return value === null || Array.isArray(value) || isPlainObject(value);
  return typeof value === "string" || typeof value === "boolean" || Number.isFinite(value);
}

/** JSON.stringify alone turns NaN into null and a Map into {}, and says nothing. */
function refuseLoss(this: Record<string, unknown>, key: string, converted: unknown): unknown {
  const value = this[key];
  const isAbsentMember = value === undefined && !Array.isArray(this);
  if (isAbsentMember || (survivesJson(value) && value === converted)) return value;
  throw new TypeError("not JSON");
}

function withSortedKeys(value: Json): Json {
  if (typeof value !== "object" || value === null) return value;
  if (Array.isArray(value)) return value.map(withSortedKeys);
  const members = Object.entries(value).sort(([left], [right]) => (left < right ? -1 : 1));
  return Object.fromEntries(members.map(([key, member]) => [key, withSortedKeys(member)]));
}

export const json: FieldType<Json> = {
  name: "JSON",
  format: "json",
  normalize(value) {
    try {
      return JSON.parse(JSON.stringify(value, refuseLoss));
    } catch {
      return refuseValue(
        "JSON holds only null, booleans, finite numbers, strings, arrays and plain objects, with no cycle.",
      );
    }
  },
  canonical: withSortedKeys,
};

function eachItem<Value>(list: unknown, convert: (item: unknown) => Value): Value[] {
  if (!Array.isArray(list)) refuseValue("A list must be an array.");
  return Array.from(list, (item, index) => {
    try {
      return convert(item);
    } catch (error) {
      throw error instanceof VaultError
        ? new VaultError(error.code, `At index ${index}: ${error.message}`)
        : error;
    }
  });
}

export function listOf<Value>(item: FieldType<Value>): FieldType<Value[]> {
  if (item.format === "bytes") refuseValue("A list is stored as JSON, so it cannot hold bytes.");
  return {
    name: `a list in which each item is ${item.name}`,
    format: "json",
    normalize: (list) => eachItem(list, (value) => item.normalize(value)),
    restore: (list) => eachItem(list, (value) => restore(item, value)),
    canonical: (list) => list.map((value) => item.canonical?.(value) ?? value),
    isApproximate: item.isApproximate,
  };
}
