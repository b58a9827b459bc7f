function essence(url: string): string {
  return url
    .trim()
    .toLowerCase()
    .replace(/^https?:\/\/|\/+$/g, "");
}

/** The expected value from which `found` differs only by a final slash, its scheme or its letter case. */
export function nearMiss(found: unknown, expected: Iterable<string>): string | undefined {
  if (typeof found !== "string" || found.length > 512) return undefined;
  const sought = essence(found);
  return [...expected].find((value) => essence(value) === sought);
}

/** A value that nearly matches is the operator's slip and no one's personal data, so the log may show it. */
export function nearMissReason(name: string, found: unknown[], expected: string[]): string | undefined {
  for (const value of found) {
    const meant = nearMiss(value, expected);
    if (meant) return `${name} is ${value}, expected ${meant}: they must match exactly`;
  }
  return undefined;
}
