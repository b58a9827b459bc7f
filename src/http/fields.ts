import * as z from "zod/mini";
import { splitScope } from "../config/claims.ts";
import { scopeName } from "../config/values.ts";
import type { Page } from "../storage/database.ts";

/** Text that comes back from D1 exactly as it went in, which a NUL or half a surrogate pair would not. */
export function text(longest: number): z.ZodMiniString<string> {
  return z.string().check(
    z.minLength(1),
    z.maxLength(longest, `must be at most ${longest} characters`),
    z.refine((value) => value.isWellFormed() && !value.includes("\0"), "must be well-formed text"),
  );
}

/** A subject, a token's id, a tenant and the like. */
export const name = text(1024);

export const reason = text(500).check(z.describe("Why, for the audit trail. Keep personal data out of it."));

/** An RFC 3339 time, parsed to milliseconds. */
export const time = z.pipe(
  z.iso.datetime({ offset: true, error: 'must be an RFC 3339 time, such as "2030-01-31T12:00:00Z"' }),
  z.transform((value) => Date.parse(value)),
);

/** Scopes separated by spaces, parsed to a list. */
export const scope = z.pipe(
  z.pipe(
    z.string(),
    z.transform((value) => [...new Set(splitScope(value))]),
  ),
  z.array(scopeName),
);

export const flag = z.pipe(
  z.enum(["true", "false"]),
  z.transform((value) => value === "true"),
);

const wholeNumber = (hint: string): z.ZodMiniType<number, string> =>
  z.pipe(z.string().check(z.regex(/^\d{1,16}$/, hint)), z.transform(Number));

export const paging = {
  limit: z.prefault(
    wholeNumber("must be a whole number").check(
      z.refine((limit) => limit >= 1 && limit <= 1000, "must be from 1 to 1000"),
    ),
    "50",
  ),
  cursor: z.optional(wholeNumber("must be the next_cursor of an earlier answer")),
};

export function pageOf<Item>(item: z.ZodMiniType<Item>): z.ZodMiniType<Page<Item>> {
  return z.object({ items: z.array(item), next_cursor: z.nullable(z.string()) });
}

/** A time in an answer. */
export const timeText = z.string().check(z.meta({ format: "date-time" }));
