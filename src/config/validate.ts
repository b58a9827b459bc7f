import * as z from "zod/mini";

const UNITS: Record<string, string> = { string: "characters", array: "items" };

/** zod's own English, for the kinds of problem that our schemas leave to it. Its whole locale is 1 KiB. */
function plainWording(issue: z.core.$ZodRawIssue): string | undefined {
  if (issue.code === "invalid_type") return `Invalid input: expected ${issue.expected}`;
  if (issue.code !== "too_big" && issue.code !== "too_small") return undefined;
  const bound = issue.code === "too_big" ? `<=${issue.maximum}` : `>=${issue.minimum}`;
  const unit = UNITS[issue.origin];
  const expected = unit ? `have ${bound} ${unit}` : `be ${bound}`;
  return `Too ${issue.code.slice(4)}: expected ${issue.origin} to ${expected}`;
}

z.config({ localeError: plainWording });

export type Validated<Value> = { value: Value; problems?: undefined } | { problems: string[] };

const MOST_PROBLEMS = 20;
const TYPE_NAMES: Record<string, string> = {
  array: "a list",
  object: "a table of keys",
  record: "a table of keys",
  int: "a whole number",
};

/** Levenshtein's: how many letters must be added, dropped or changed. */
function distance(from: string, to: string): number {
  let row = Array.from({ length: to.length + 1 }, (_, at) => at);
  for (const letter of from) {
    const above = row;
    let left = Infinity;
    row = above.map((edits, at) => {
      const changed = (above[at - 1] ?? Infinity) + Number(letter !== to[at - 1]);
      left = Math.min(left + 1, edits + 1, changed);
      return left;
    });
  }
  return row.at(-1) ?? 0;
}

/** Points to the nearest right name, or lists them where none is near. */
export function suggest(wrong: string, known: readonly string[]): string {
  const typed = wrong.slice(0, 64).toLowerCase();
  const score = (name: string): number => {
    const edits = distance(typed, name.toLowerCase());
    const overlaps = typed.length > 2 && name.length > 2 && (name.includes(typed) || typed.includes(name));
    return overlaps ? Math.min(edits, 1.5) : edits;
  };
  const [nearest] = known.toSorted((left, right) => score(left) - score(right));
  if (nearest === undefined) return "none is expected here";
  if (score(nearest) <= Math.max(2, typed.length / 3)) return `did you mean "${nearest}"?`;
  return `expected one of: ${known.join(", ")}`;
}

/** Words a problem while the schema and the input are at hand. Values are never quoted: they may be secret. */
function wording(issue: z.core.$ZodRawIssue): string | undefined {
  switch (issue.code) {
    case "unrecognized_keys": {
      const known = Object.keys((issue.inst as z.ZodMiniObject).shape).filter((key) => key !== "$schema");
      return issue.keys
        .slice(0, MOST_PROBLEMS)
        .map((key) => `unknown key; ${suggest(key, known)}`)
        .join("\n");
    }
    case "invalid_value":
      return `unknown value; ${suggest(typeof issue.input === "string" ? issue.input : "", issue.values.map(String))}`;
    case "invalid_type":
      return issue.input === undefined
        ? "is required"
        : `must be ${TYPE_NAMES[issue.expected] ?? `a ${issue.expected}`}`;
    case "invalid_union":
      return issue.input === undefined ? "is required" : undefined;
    case "too_small":
      return issue.minimum === 1 && issue.origin !== "number" ? "must not be empty" : undefined;
    default:
      return undefined;
  }
}

function pathText(path: PropertyKey[]): string {
  const step = (key: PropertyKey): string =>
    typeof key === "string" && /^[\w$-]{1,64}$/.test(key)
      ? `.${key}`
      : `[${typeof key === "number" ? key : JSON.stringify(String(key).slice(0, 64))}]`;
  return path.map(step).join("").replace(/^\./, "");
}

function describe(issue: z.core.$ZodIssue, parent: PropertyKey[], whole: string): string[] {
  const path = [...parent, ...issue.path];
  const at = (where: PropertyKey[], message: string): string => `${pathText(where) || whole}: ${message}`;
  if (issue.code === "unrecognized_keys") {
    return issue.message.split("\n").map((message, index) => at([...path, issue.keys[index] ?? ""], message));
  }
  if (issue.code === "invalid_key") return issue.issues.flatMap((inner) => describe(inner, path, whole));
  if (issue.code !== "invalid_union") return [at(path, issue.message)];

  // Of a union's forms, the one whose type fits is the one that was meant.
  const isOtherType = (inner: z.core.$ZodIssue): boolean =>
    inner.path.length === 0 &&
    (inner.code === "invalid_type" ||
      (inner.code === "invalid_value" && inner.values[0] === false) ||
      (inner.code === "invalid_union" && inner.errors.every((issues) => issues.some(isOtherType))));
  const meant = issue.errors.find((issues) => !issues.some(isOtherType));
  if (meant) return meant.flatMap((inner) => describe(inner, path, whole));
  if (issue.errors[0]?.[0]?.message === "is required") return [at(path, "is required")];
  const forms = [...new Set(issue.errors.flat().map(({ message }) => message))];
  const isWorded = issue.message.startsWith("must");
  return [at(path, isWorded || forms.length === 0 ? issue.message : forms.join(", or "))];
}

/** Parses `input`, or says what is wrong as `path: problem` lines. `whole` names the input itself. */
export function validate<Value>(
  schema: z.core.$ZodType<Value>,
  input: unknown,
  whole: string,
): Validated<Value> {
  const result = z.safeParse(schema, input, { error: wording });
  if (result.success) return { value: result.data };
  const issues = result.error.issues.slice(0, MOST_PROBLEMS);
  return { problems: issues.flatMap((issue) => describe(issue, [], whole)) };
}
