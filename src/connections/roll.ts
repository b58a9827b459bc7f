import { SECOND } from "../base/clock.ts";

const FORGOTTEN_AFTER = 20 * SECOND;

/**
 * What an isolate's connections last said of themselves. The runtime can drop a connection without
 * running any of its code, so one that has said nothing for a while is struck off.
 */
export class Roll<Value> {
  readonly #entries = new Map<object, { value: Value; saidAt: number }>();

  set(connection: object, value: Value): void {
    this.#entries.set(connection, { value, saidAt: Date.now() });
  }

  delete(connection: object): void {
    this.#entries.delete(connection);
  }

  values(): Value[] {
    const oldest = Date.now() - FORGOTTEN_AFTER;
    for (const [connection, { saidAt }] of this.#entries) if (saidAt < oldest) this.delete(connection);
    return Array.from(this.#entries.values(), ({ value }) => value);
  }
}
