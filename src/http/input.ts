import type * as z from "zod/mini";
import { readAtMost } from "../base/bytes.ts";
import { Refusal } from "../base/errors.ts";
import { validate } from "../config/validate.ts";
import { findInexactNumber } from "./exact-numbers.ts";

export const LARGEST_BODY = 64 * 1024;
const DEEPEST_NESTING = 32;

export function invalid(detail: string): Refusal {
  // The detail can quote a caller's key, so it stays out of the log.
  return new Refusal("request_invalid", detail, {
    reason: `the request is not valid at ${/^[a-z_]{1,24}\b/.exec(detail)?.[0] ?? "its input"}`,
  });
}

export function parsed<Value>(schema: z.ZodMiniType<Value>, input: unknown, whole: string): Value {
  const result = validate(schema, input, whole);
  if (result.problems) throw invalid(result.problems.join("; "));
  return result.value;
}

async function readText(request: Request, limit: number): Promise<string> {
  const bytes = await readAtMost(request, limit);
  if (!bytes) {
    const size = limit >= 2 ** 20 ? `${limit / 2 ** 20} MiB` : `${limit / 1024} KiB`;
    throw new Refusal("too_large", `The body is larger than ${size}.`);
  }
  try {
    return new TextDecoder("utf-8", { fatal: true, ignoreBOM: false }).decode(bytes);
  } catch {
    throw invalid("body: is not UTF-8");
  }
}

function isDeeperThan(value: unknown, depth: number): boolean {
  if (typeof value !== "object" || value === null) return false;
  return depth === 0 || Object.values(value).some((inner) => isDeeperThan(inner, depth - 1));
}

/** The content type is not looked at, so that `curl -d` works as typed. An empty body is an empty object. */
export async function readJson(request: Request, limit: number): Promise<unknown> {
  const text = await readText(request, limit);
  let value: unknown;
  try {
    value = text.trim() === "" ? {} : JSON.parse(text);
  } catch {
    throw invalid("body: is not valid JSON");
  }
  if (isDeeperThan(value, DEEPEST_NESTING))
    throw invalid(`body: is nested more than ${DEEPEST_NESTING} deep`);
  const inexact = findInexactNumber(text);
  if (inexact) {
    const place = /^[\w.:/-]{1,64}$/.test(inexact.near) ? ` after "${inexact.near}"` : "";
    throw invalid(
      `body: the number${place} is too long or too large to be kept exactly; send it as a string`,
    );
  }
  return value;
}

/** A parameter with no value counts as absent, and none may come twice (RFC 6749, section 3.1). */
export function readParameters(text: string): Record<string, string> {
  const values = new Map<string, string>();
  for (const [name, value] of new URLSearchParams(text)) {
    if (value === "") continue;
    if (values.has(name))
      throw invalid(`${/^\w{1,32}$/.test(name) ? name : "a parameter"}: is given more than once`);
    values.set(name, value);
  }
  return Object.fromEntries(values);
}

export async function readForm(
  request: Request,
  limit: number,
  repeatable: readonly string[] = [],
): Promise<Record<string, string | string[]>> {
  if (!/^application\/x-www-form-urlencoded\b/i.test(request.headers.get("content-type") ?? "")) {
    throw invalid("body: must be application/x-www-form-urlencoded");
  }
  return readFields(await readText(request, limit), repeatable);
}

/** A query or a form. Each of `repeatable` is read as a list, however often it comes. */
export function readFields(
  text: string,
  repeatable: readonly string[] = [],
): Record<string, string | string[]> {
  const form = new URLSearchParams(text);
  const lists: Record<string, string[]> = {};
  for (const name of repeatable) {
    lists[name] = form.getAll(name).filter((value) => value !== "");
    form.delete(name);
  }
  return { ...readParameters(form.toString()), ...lists };
}
