import type { Call } from "../base/call.ts";
import { Refusal } from "../base/errors.ts";
import { METHOD_OVERRIDES } from "../config/headers.ts";

const MOST_METHODS = 4;

/** WordPress obeys `_method` on a request of any method, and PHP reads `.method` and ` _method` as that. */
export function isMethodParameter(name: string): boolean {
  return /^ *[_.]method$/.test(name);
}

/** The request's method, and those that a framework would let stand in for it. */
export function methodsOf({ headers, query }: Call, method: string): string[] {
  const methods = [method];
  for (const name of METHOD_OVERRIDES) {
    const override = headers.get(name);
    if (override) methods.push(...override.split(",", MOST_METHODS));
  }
  if (query.includes("method") || query.includes("%")) {
    for (const [name, value] of new URLSearchParams(query)) if (isMethodParameter(name)) methods.push(value);
  }
  if (methods.length > MOST_METHODS) {
    throw new Refusal("request_invalid", `The request names more than ${MOST_METHODS} methods.`);
  }
  return methods.length === 1 ? methods : methods.map((name) => name.trim().toUpperCase());
}
