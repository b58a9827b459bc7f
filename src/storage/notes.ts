import { type Query, type Rows, rowsOf, sql } from "./database.ts";

/** One value that the gateway keeps about its own upkeep. */
export class Note<Value> {
  readonly #name: string;

  constructor(name: string) {
    this.#name = name;
  }

  read(): Query {
    return sql("SELECT value FROM notes WHERE name = ?", this.#name);
  }

  /** The value in the result of `read`. */
  valueIn(result: Rows | undefined): Value | undefined {
    const [row] = rowsOf<{ value: string }>(result);
    return row && JSON.parse(row.value);
  }

  write(value: Value): Query {
    return sql("INSERT OR REPLACE INTO notes (name, value) VALUES (?, ?)", this.#name, JSON.stringify(value));
  }
}
