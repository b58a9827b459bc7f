import type { Clock } from "../base/clock.ts";
import { SECOND } from "../base/clock.ts";
import type { Background } from "../base/env.ts";
import { Refusal } from "../base/errors.ts";
import { type Database, REQUEST_PATIENCE, type Rows, rowsOf, sql } from "./database.ts";
import { Flights } from "./flights.ts";
import { TABLES } from "./tables.generated.ts";

export const TABLE_NAMES = sql("SELECT name FROM sqlite_master WHERE type = 'table'");

export function tableNamesOf(result: Rows | undefined): string[] {
  return rowsOf<{ name: string }>(result).map(({ name }) => name);
}

export async function readTableNames(db: Database): Promise<string[]> {
  return tableNamesOf((await db.batch([TABLE_NAMES], REQUEST_PATIENCE))[0]);
}

/** Says which tables are missing and what to do, or nothing where none is. Throws while D1 is down. */
export async function missingTablesProblem(db: Database): Promise<string | undefined> {
  return problemWith(await readTableNames(db));
}

function problemWith(names: string[]): string | undefined {
  const missing = TABLES.filter((table) => !names.includes(table));
  if (missing.length === 0) return undefined;
  return `DB lacks the tables ${missing.join(", ")}; run "wrangler d1 migrations apply DB"`;
}

/** Holds an isolate back from forwarding until it has seen that the database is migrated. */
export class TableCheck {
  /** Once true, the check costs nothing more. */
  passed = false;
  readonly #readNames: () => Promise<string[]>;
  readonly #clock: Clock;
  readonly #flights = new Flights<void>();
  #problem: string | undefined;
  #checkedAt: number | undefined;

  constructor(readNames: () => Promise<string[]>, clock: Clock) {
    this.#readNames = readNames;
    this.#clock = clock;
  }

  /** An outage says nothing of the tables, so it refuses nothing here: routes that need D1 find out themselves. */
  async refusal(background: Background): Promise<Refusal | undefined> {
    if (this.#checkedAt === undefined || this.#clock.now() - this.#checkedAt >= SECOND) {
      const isOutage = this.#checkedAt !== undefined && this.#problem === undefined;
      if (isOutage) this.#flights.start("check", background, () => this.#check());
      else await this.#flights.share("check", background, () => this.#check());
    }
    if (this.#problem === undefined) return undefined;
    return new Refusal("config_invalid", "The database has not been migrated.", { reason: this.#problem });
  }

  async #check(): Promise<void> {
    try {
      this.#problem = problemWith(await this.#readNames());
      this.passed = this.#problem === undefined;
    } catch {
      // What was last seen stands.
    }
    this.#checkedAt = this.#clock.now();
  }
}
