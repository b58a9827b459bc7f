import type { Clock } from "../base/clock.ts";
import { SECOND } from "../base/clock.ts";
import type { Background } from "../base/env.ts";
import { Refusal } from "../base/errors.ts";
import { type Database, REQUEST_PATIENCE, sql } from "./database.ts";
import { Flights } from "./flights.ts";
import { TABLES } from "./tables.generated.ts";

/** Says which tables are missing and what to do, or nothing where none is. Throws while D1 is down. */
export async function missingTablesProblem(db: Database): Promise<string | undefined> {
  const rows = await db.all<{ name: string }>(
    sql("SELECT name FROM sqlite_master WHERE type = 'table'"),
    REQUEST_PATIENCE,
  );
  const missing = TABLES.filter((table) => !rows.some(({ name }) => name === table));
  if (missing.length === 0) return undefined;
  return `DB lacks the tables ${missing.join(", ")}; run "wrangler d1 migrations apply DB"`;
}

/** Holds an isolate back from forwarding until it has seen that the database is migrated. */
export class TableCheck {
  /** Once true, the check costs nothing more. */
  passed = false;
  readonly #db: Database;
  readonly #clock: Clock;
  readonly #flights = new Flights<void>();
  #problem: string | undefined;
  #checkedAt: number | undefined;

  constructor(db: Database, clock: Clock) {
    this.#db = db;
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
      this.#problem = await missingTablesProblem(this.#db);
      this.passed = this.#problem === undefined;
    } catch {
      // What was last seen stands.
    }
    this.#checkedAt = this.#clock.now();
  }
}
