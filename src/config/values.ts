import * as z from "zod/mini";
import { DAY, HOUR, MINUTE, SECOND } from "../base/clock.ts";

const UNITS: Record<string, number> = { ms: 1, s: SECOND, m: MINUTE, h: HOUR, d: DAY };
const DURATION = /^(\d+(?:\.\d+)?)(ms|s|m|h|d)$/;
const DURATION_HINT =
  'must be a duration such as "500ms", "30s", "15m", "24h" or "7d", or a number of seconds';

function toMilliseconds(value: string | number): number {
  if (typeof value === "number") return Math.round(value * SECOND);
  const [, amount, unit = ""] = DURATION.exec(value) ?? [];
  return Math.round(Number(amount) * (UNITS[unit] ?? Number.NaN));
}

/** A duration between two bounds, parsed to milliseconds. */
export function duration(least: string, most = "3650d"): z.ZodMiniType<number, string | number> {
  return z
    .pipe(
      z.union([z.string().check(z.regex(DURATION, DURATION_HINT)), z.number()], DURATION_HINT),
      z.transform(toMilliseconds),
    )
    .check(
      z.refine((value) => value >= toMilliseconds(least), `must be at least ${least}`),
      z.refine((value) => value <= toMilliseconds(most), `must be at most ${most}`),
    );
}

export function isLoopback(url: URL): boolean {
  return /^(localhost|127(\.\d+){3}|\[::1\])$/.test(url.hostname);
}

/** `URL` forgives stray spaces and missing slashes, but these values are also compared as text. */
function parseWebUrl(text: string): URL | undefined {
  const url = /^https?:\/\/[^\s\\/][^\s\\#]*$/.test(text) ? URL.parse(text) : null;
  return url && !url.username && !url.password ? url : undefined;
}

export function isSecureUrl(text: string): boolean {
  const url = parseWebUrl(text);
  return url !== undefined && (url.protocol === "https:" || isLoopback(url));
}

export const secureUrl = z
  .string()
  .check(
    z.refine(
      isSecureUrl,
      "must be an https URL (http only on the loopback address), with no fragment or password",
    ),
  );

export const issuerUrl = secureUrl.check(z.refine((text) => !text.includes("?"), "must not have a query"));

export const originUrl = z
  .string()
  .check(
    z.refine(
      (text) => parseWebUrl(text) !== undefined && !text.includes("?"),
      'must be a URL such as "https://origin.example.com", with no query, fragment or password',
    ),
  );

export const plainPath = z
  .string()
  .check(z.regex(/^(\/[\w~-][\w.~-]*)+$/, 'must be a path such as "/auth", with no final slash'));

export const bindingName = z
  .string()
  .check(
    z.regex(
      /^[A-Za-z_]\w{0,63}$/,
      'must be the name of a binding or Worker secret, such as "MY_NAME", not its value',
    ),
  );

export const shortName = z
  .string()
  .check(
    z.regex(/^[A-Za-z0-9][\w.-]{0,63}$/, "must be up to 64 letters, digits, dots, dashes and underscores"),
  );

const HTTP_TOKEN = "[\\w!#$%&'*+.^`|~-]+";

export const headerName = z.string().check(z.regex(new RegExp(`^${HTTP_TOKEN}$`), "must be a header name"));

export const tokenSource = z
  .string()
  .check(
    z.regex(
      new RegExp(
        `^(header:${HTTP_TOKEN}(:(${HTTP_TOKEN})?)?|(cookie|query):${HTTP_TOKEN}|basic|subprotocol)$`,
      ),
      'must be "header:NAME", "header:NAME:SCHEME", "cookie:NAME", "query:NAME", "basic" or "subprotocol"',
    ),
  );

/** RFC 6749, section 3.3. */
export const scopeName = z
  .string()
  .check(
    z.regex(
      /^[\x21\x23-\x5b\x5d-\x7e]{1,256}$/,
      "must be one scope: printable ASCII with no space, quote or backslash",
    ),
  );

export const nonEmpty = z.string().check(z.minLength(1));

/** One value or a list of them, parsed to a list. */
export function oneOrMore<Value>(item: z.ZodMiniType<Value, Value>): z.ZodMiniType<Value[], Value | Value[]> {
  return z.pipe(
    z.union([item, z.array(item).check(z.minLength(1))]),
    z.transform((value) => [value].flat() as Value[]),
  );
}

export const claimPath = z.union([nonEmpty, z.array(nonEmpty).check(z.minLength(1))]);

const exactNumber = z
  .number()
  .check(
    z.refine(
      (value) => Math.abs(value) <= Number.MAX_SAFE_INTEGER,
      "is too long to be read exactly as a number; put it in quotes",
    ),
  );

export const claimRules = z.record(
  nonEmpty,
  oneOrMore(z.union([z.string(), exactNumber, z.boolean()], "must be a string, a number or a boolean")),
);

export type ClaimRules = z.output<typeof claimRules>;
