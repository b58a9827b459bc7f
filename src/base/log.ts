type Fields = Record<string, string | number | boolean | undefined>;

/** Writes one line of JSON, so that no value can forge a line or a field. */
export function log(level: "info" | "warn" | "error", event: string, fields: Fields): void {
  console[level](JSON.stringify({ event, ...fields }));
}
