import * as z from "zod/mini";
import { DAY } from "../base/clock.ts";
import { duration } from "../config/values.ts";
import { time } from "./fields.ts";
import { invalid } from "./input.ts";

const HINT =
  'must be a time such as "2030-01-31T12:00:00Z", a date such as "2030-01-31", or a duration such as "1h"';

type Bound = { at: number } | { ago: number };

const date = z.iso.date();
const span = duration("0s");

/** A date stands for the moment `intoDay` after its start, in UTC. */
function bound(intoDay: number): z.ZodMiniType<Bound, string> {
  return z.pipe(
    z.string(),
    z.transform((text, context) => {
      if (date.safeParse(text).success) return { at: Date.parse(text) + intoDay };
      // An offset's "+" arrives as a space unless it was escaped.
      const at = time.safeParse(text.replace(/ (?=\d\d:\d\d$)/, "+")).data;
      if (at !== undefined) return { at };
      const ago = span.safeParse(text).data;
      if (ago !== undefined) return { ago };
      context.issues.push({ code: "custom", message: HINT, input: text });
      return z.NEVER;
    }),
  );
}

/** Fields of a query, for `rangeOf`. */
export const timeRange = {
  since: z.optional(bound(0).check(z.describe("A time, a date (from its start, in UTC), or how long ago."))),
  until: z.optional(
    bound(DAY - 1).check(z.describe("A time, a date (to its end, in UTC), or how long ago.")),
  ),
};

export interface TimeRange {
  since: number | undefined;
  until: number | undefined;
}

/** Both ends are in the range. */
export function rangeOf(
  query: { since?: Bound | undefined; until?: Bound | undefined },
  now: number,
): TimeRange {
  const [since, until] = [query.since, query.until].map(
    (end) => end && ("at" in end ? end.at : now - end.ago),
  );
  if (since !== undefined && until !== undefined && since > until)
    throw invalid("since: is later than until");
  return { since, until };
}
