import { DAY } from "../base/clock.ts";
import type { Sweep } from "../storage/chores.ts";
import { sql } from "../storage/database.ts";

/** An issuer's message is remembered this long, so an older one could not be told from a repeat. */
export const OLDEST_MESSAGE = 30 * DAY;

/** An enabling is kept for as long as an older disabling could still be accepted. */
export const sweepAccountStates: Sweep = ({ db }, now, limit) =>
  db.run(
    sql(
      `DELETE FROM account_states WHERE account IN (
         SELECT account FROM account_states WHERE is_disabled = 0 AND said_at < ? LIMIT ?)`,
      now - OLDEST_MESSAGE,
      limit,
    ),
  );
