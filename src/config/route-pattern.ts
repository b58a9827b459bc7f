export interface RoutePattern {
  /** Literals as written, `:name` for a parameter, and globs such as `*.js`. */
  segments: string[];
  /** Whether the pattern ends in `/*`. */
  isPrefix: boolean;
}

const SLASH = "/".charCodeAt(0);

export function isParameter(segment: string): boolean {
  return segment.startsWith(":");
}

export function isGlob(segment: string): boolean {
  return segment.includes("*");
}

/** A glob's one `*` stands for any part of one segment, an empty part included. */
export function fitsGlob(glob: string, segment: string): boolean {
  const star = glob.indexOf("*");
  return (
    star !== -1 &&
    segment.length >= glob.length - 1 &&
    segment.startsWith(glob.slice(0, star)) &&
    segment.endsWith(glob.slice(star + 1))
  );
}

/** `/a/` has two segments, the second empty, and so has `/` one. */
export function segmentsOf(path: string): string[] {
  // Every request comes here, and `split` leaves compiled code for the runtime.
  const segments: string[] = [];
  let start = 1;
  for (let index = 1; index < path.length; index++) {
    if (path.charCodeAt(index) !== SLASH) continue;
    segments.push(path.slice(start, index));
    start = index + 1;
  }
  segments.push(path.slice(start));
  return segments;
}

export function parsePattern(path: string): RoutePattern {
  const segments = segmentsOf(path);
  const isPrefix = segments.at(-1) === "*";
  return { segments: isPrefix ? segments.slice(0, -1) : segments, isPrefix };
}

/** The literal segments before a pattern's first parameter or wildcard. */
export function literalPrefix({ segments }: RoutePattern): string[] {
  const end = segments.findIndex((segment) => isParameter(segment) || isGlob(segment) || segment === "");
  return end === -1 ? segments : segments.slice(0, end);
}

/** In a rule on a claim, `"{name}"` stands for the path's `:name`. */
export function parameterNamedBy(value: unknown): string | undefined {
  return typeof value === "string" ? /^\{(\w+)\}$/.exec(value)?.[1] : undefined;
}

export function patternProblem(path: string): string | undefined {
  if (!path.startsWith("/")) return 'must start with "/"';
  if (/[?#%;\\\p{Cc}]/u.test(path))
    return "must be a plain path: no query, percent-escapes, semicolon or backslash";
  if (path.includes("//")) return "must not have an empty segment";
  const { segments } = parsePattern(path);
  if (segments.includes("*"))
    return 'may have "*" alone only as its last segment; write ":name" for any one segment';
  if (segments.some((segment) => /\*.*\*/.test(segment))) return 'may have only one "*" in a segment';
  if (segments.some((segment) => /^\.+$/.test(segment))) return 'must not have a "." or ".." segment';
  if (segments.some((segment) => /[{}]/.test(segment))) return 'must write a parameter as ":name"';
  const parameters = segments.filter(isParameter);
  if (parameters.some((name) => !/^:\w+$/.test(name)))
    return 'must give a parameter a whole segment, as ":name"';
  if (new Set(parameters).size < parameters.length) return "names a parameter twice";
  return undefined;
}

function coversSegment(wide: string, narrow: string): boolean {
  if (isParameter(wide)) return narrow !== "";
  return wide === narrow || (!isParameter(narrow) && fitsGlob(wide, narrow));
}

/** Whether every path that `narrow` matches is matched by `wide`. */
export function coversPattern(wide: RoutePattern, narrow: RoutePattern): boolean {
  const fits = wide.isPrefix
    ? wide.segments.length <= narrow.segments.length
    : !narrow.isPrefix && wide.segments.length === narrow.segments.length;
  return (
    fits && wide.segments.every((segment, index) => coversSegment(segment, narrow.segments[index] ?? ""))
  );
}

export function coversHost(pattern: string | undefined, host: string | undefined): boolean {
  if (pattern === undefined || pattern === host) return true;
  return pattern.startsWith("*.") && host?.endsWith(pattern.slice(1)) === true;
}

export function coversMethod(methods: readonly string[] | undefined, method: string): boolean {
  return methods === undefined || methods.includes(method) || (method === "HEAD" && methods.includes("GET"));
}
