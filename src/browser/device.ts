/** In each list a name comes before those that its user agent also claims to be. */
const BROWSERS = {
  Edge: /Edg/,
  Opera: /OPR\//,
  Firefox: /Firefox|FxiOS/,
  Chrome: /Chrome|CriOS/,
  Safari: /Safari/,
};
const SYSTEMS = {
  iOS: /iPhone|iPad/,
  Android: /Android/,
  ChromeOS: /CrOS/,
  Windows: /Windows/,
  macOS: /Macintosh/,
  Linux: /Linux/,
};

/** Enough for a person to tell their sessions apart, such as "Firefox on Linux". Nothing of the header itself is kept. */
export function deviceName(userAgent: string | null): string | undefined {
  const [browser, system] = [BROWSERS, SYSTEMS].map(
    (known) => Object.entries(known).find(([, pattern]) => pattern.test(userAgent ?? ""))?.[0],
  );
  return system ? `${browser ?? "A browser"} on ${system}` : browser;
}
