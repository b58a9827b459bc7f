import { isObject } from "./claims.ts";
import { consistencyProblems } from "./consistency.ts";
import { type Config, configSchema } from "./schema.ts";
import { type Validated, validate } from "./validate.ts";

/** A table as it stands, or the table that a JSON string holds. Anything else is `undefined`. */
export function asTable(written: unknown): Record<string, unknown> | undefined {
  try {
    const value: unknown = typeof written === "string" ? JSON.parse(written.replace(/^\uFEFF/, "")) : written;
    return isObject(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

export interface LoadOptions {
  /** Whether the Worker's code passes `origin` to `createGateway`, so that the configuration needs none. */
  hasOwnOrigin?: boolean;
}

/** Reads a configuration given as a table or as JSON. */
export function loadConfig(written: unknown, { hasOwnOrigin }: LoadOptions = {}): Validated<Config> {
  if (written === undefined) {
    return {
      problems: ["GATEWAY: is not set; add [vars.GATEWAY] to wrangler.toml, or call createGateway(config)"],
    };
  }
  const table = asTable(written);
  if (!table)
    return { problems: ["GATEWAY: must be a TOML table, or a string that holds a valid JSON object"] };
  const parsed = validate(configSchema, table, "GATEWAY");
  if (table.origin === undefined && !hasOwnOrigin && table.forward_auth !== true)
    return { problems: [...(parsed.problems ?? []), "origin: is required"] };
  if (parsed.problems) return parsed;
  const problems = [...consistencyProblems(parsed.value)];
  return problems.length > 0 ? { problems } : parsed;
}

/** `gatehouse start` replaces a few top-level keys, such as the addresses, and leaves the rest as written. */
export function withLocalKeys(written: unknown, local: unknown): unknown {
  const table = local === undefined ? undefined : asTable(written);
  return table ? { ...table, ...asTable(local) } : written;
}
