import { pause, SECOND, within } from "../base/clock.ts";
import type { Env } from "../base/env.ts";
import { causeOf, Refusal } from "../base/errors.ts";
import { hedged } from "./hedged.ts";

export type Parameter = string | number | null | undefined | Uint8Array;

export interface Query {
  text: string;
  parameters: Parameter[];
}

export type Rows = Pick<D1Result, "results">;

export interface Page<Item> {
  items: Item[];
  next_cursor: string | null;
}

export interface PageRequest {
  limit: number;
  cursor?: number | undefined;
}

/** How long a proxied request waits for D1, retries included. */
export const REQUEST_PATIENCE = 2 * SECOND;
const CONTROL_PATIENCE = 8 * SECOND;
const RETRY_DELAYS = [20, 100];

export function sql(text: string, ...parameters: Parameter[]): Query {
  return { text, parameters };
}

function refusalFor(error: unknown): Refusal {
  const reason = `D1: ${causeOf(error)}`;
  if (/no such (table|column)/.test(reason)) {
    return new Refusal("config_invalid", "The database has not been migrated.", { reason });
  }
  if (/UNIQUE constraint failed/.test(reason))
    return new Refusal("conflict", "That exists already.", { reason });
  // Trying again would not mend a fault of the gateway's own.
  if (/(NOT NULL|CHECK) constraint failed/.test(reason))
    return new Refusal("internal", "The gateway failed unexpectedly.", { reason });
  return new Refusal("storage_unavailable", "The database is not answering. Try again shortly.", { reason });
}

/** D1 reports errors as text alone. A fault in the SQL would recur, and an overloaded database needs rest. */
function isWorthRetrying(error: unknown): boolean {
  return !/SQLITE_(ERROR|CONSTRAINT|TOOBIG|MISMATCH)|overloaded/.test(causeOf(error));
}

/**
 * D1 with a deadline and retries. An error can arrive after its write was committed,
 * so every write sent through here must be one that does nothing the second time.
 */
export class Database {
  readonly #env: Env;

  constructor(env: Env) {
    this.#env = env;
  }

  /**
   * Runs the queries as one transaction, in one round trip. One call can hang while the next would work,
   * so a slow one is sent again. The control plane's writes are not: they can be large, and must not land late.
   */
  batch(queries: Query[], patience = CONTROL_PATIENCE): Promise<D1Result[]> {
    const deadline = Date.now() + patience;
    const send = (): Promise<D1Result[]> => this.#sendWithRetries(queries, deadline);
    const mayDouble = patience === REQUEST_PATIENCE || queries.every(({ text }) => text.startsWith("SELECT"));
    return mayDouble ? hedged(send(), patience / 4, send) : send();
  }

  async #sendWithRetries(queries: Query[], deadline: number): Promise<D1Result[]> {
    const { DB } = this.#env;
    for (let attempt = 0; ; attempt++) {
      try {
        const statements = queries.map(({ text, parameters }) =>
          DB.prepare(text).bind(...parameters.map((parameter) => parameter ?? null)),
        );
        return await within(deadline - Date.now(), DB.batch(statements));
      } catch (error) {
        const delay = RETRY_DELAYS[attempt];
        if (delay === undefined || !isWorthRetrying(error) || Date.now() + 2 * delay >= deadline) {
          throw refusalFor(error);
        }
        await pause(delay * (1 + Math.random()));
      }
    }
  }

  async all<Row>(query: Query, patience?: number): Promise<Row[]> {
    return rowsOf<Row>((await this.batch([query], patience))[0]);
  }

  async first<Row>(query: Query, patience?: number): Promise<Row | undefined> {
    return (await this.all<Row>(query, patience))[0];
  }

  /** Answers how many rows the query changed. */
  async run(query: Query): Promise<number> {
    return (await this.batch([query]))[0]?.meta.changes ?? 0;
  }

  /**
   * One page of a table, newest first by the rising column `order`. Each filter is a condition with
   * one `?`, or none where its value is `true`. It applies unless its value is `undefined`.
   */
  async page<Row>(
    table: string,
    order: keyof Row & string,
    filters: Record<string, Parameter | true>,
    { limit, cursor }: PageRequest,
  ): Promise<Page<Row>> {
    const applied = Object.entries({ ...filters, [`${order} < ?`]: cursor }).filter(
      ([, value]) => value !== undefined,
    );
    const where = applied.map(([condition]) => condition).join(" AND ") || "true";
    const values = applied.flatMap(([, value]): Parameter[] => (value === true ? [] : [value]));
    const rows = await this.all<Row>(
      sql(`SELECT * FROM ${table} WHERE ${where} ORDER BY ${order} DESC LIMIT ?`, ...values, limit + 1),
    );
    const items = rows.slice(0, limit);
    return { items, next_cursor: rows.length > limit ? String(items.at(-1)?.[order]) : null };
  }
}

export function rowsOf<Row>(result: Rows | undefined): Row[] {
  return (result?.results ?? []) as Row[];
}

/** D1 takes 100 parameters of 2 MB each, so a long list travels as a few JSON arrays for `json_each`. */
export function jsonChunks(items: unknown[]): string[] {
  const mostCharacters = 600_000; // At most three bytes each.
  const chunks: string[][] = [];
  let length = mostCharacters;
  for (const text of items.map((item) => JSON.stringify(item))) {
    if (length + text.length >= mostCharacters) {
      chunks.push([]);
      length = 0;
    }
    chunks.at(-1)?.push(text);
    length += text.length + 1;
  }
  return chunks.map((texts) => `[${texts.join(",")}]`);
}
