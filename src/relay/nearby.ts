import { type Clock, SECOND } from "../base/clock.ts";
import { causeOf } from "../base/errors.ts";
import { log } from "../base/log.ts";
import { type LogSource, logIn, type Question, type Reading } from "../revocation/log.ts";
import { type Database, REQUEST_PATIENCE } from "../storage/database.ts";
import { hedged } from "../storage/hedged.ts";
import type { StoredBytes } from "../storage/sealed.ts";
import { TABLES } from "../storage/tables.generated.ts";
import { readTableNames } from "../storage/tables.ts";
import { findToken, type TokenRow } from "../tokens/table.ts";
import type { RelayCall, Relays } from "./relays.ts";

/** Long enough for a relay to read D1 on another continent first. Past it, D1 is asked as well. */
const HEAD_START = 400;
/** A relay that failed or was slow is asked second for this long, which gives an overloaded one rest. */
const SHUNNED_FOR = 10 * SECOND;

function once<Value>(work: () => Promise<Value>): () => Promise<Value> {
  let outcome: Promise<Value> | undefined;
  return () => {
    outcome ??= work();
    return outcome;
  };
}

/** What a request needs of D1, from its region's relay where that can give it, and otherwise from D1. */
export class Nearby implements LogSource {
  readonly #relays: Relays;
  readonly #db: Database;
  readonly #clock: Clock;
  #shunnedUntil = 0;

  constructor(relays: Relays, db: Database, clock: Clock) {
    this.#relays = relays;
    this.#db = db;
    this.#clock = clock;
  }

  read(question: Question, patience?: number): Promise<Reading> {
    return this.#ask(
      (relay, terms) => relay.read(terms, question),
      () => logIn(this.#db).read(question, patience),
    );
  }

  /** Only D1 declares a table missing: the relay's list may be from before a migration. */
  readonly tableNames = (): Promise<string[]> =>
    this.#ask(
      async (relay, terms) => {
        const names = await relay.tables(terms);
        return TABLES.every((table) => names?.includes(table)) ? names : undefined;
      },
      () => readTableNames(this.#db),
    );

  readonly hashKey = (fromD1: () => Promise<StoredBytes>): Promise<StoredBytes> =>
    this.#ask((relay, terms) => relay.hashKey(terms), fromD1);

  readonly apiKey = async (hash: string, isSpoilt: boolean): Promise<TokenRow | undefined> => {
    const { row } = await this.#ask(
      (relay, terms) => relay.apiKey(terms, hash, isSpoilt),
      async () => ({ row: await findToken(this.#db, "hash", hash, REQUEST_PATIENCE) }),
    );
    return row;
  };

  /** Either source's answer will do, and where neither has one the refusal is D1's. */
  #ask<Value>(fromRelay: RelayCall<Value | undefined>, fromD1: () => Promise<Value>): Promise<Value> {
    const { region } = this.#relays;
    const askD1 = once(fromD1);
    const askRelay = once(async () => {
      const answer = await this.#relays.call(region, fromRelay, REQUEST_PATIENCE).catch((error: unknown) => {
        this.#shun(region, causeOf(error));
        throw error;
      });
      if (answer === undefined) throw new Error("the relay cannot vouch for an answer");
      return answer;
    });
    if (this.#clock.now() < this.#shunnedUntil)
      return hedged(askD1(), HEAD_START, askRelay).catch(askRelay).catch(askD1);
    return hedged(askRelay(), HEAD_START, () => {
      this.#shun(region, `no answer in ${HEAD_START} ms`);
      return askD1();
    }).catch(askD1);
  }

  #shun(region: string, reason: string): void {
    const now = this.#clock.now();
    if (now >= this.#shunnedUntil) log("warn", "relay_unavailable", { region, reason });
    this.#shunnedUntil = now + SHUNNED_FOR;
  }
}
