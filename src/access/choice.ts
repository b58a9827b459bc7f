import type { Call } from "../base/call.ts";
import { Refusal } from "../base/errors.ts";
import type { Identity } from "./identity.ts";
import type { Route, RouteMatch } from "./route.ts";
import type { Trace } from "./trace.ts";

/** The match's route as its `choose` would have it. The readings must agree, or a spelling could dodge a rate limit. */
export function chosenRoute(
  { route }: RouteMatch,
  matches: RouteMatch[],
  identity: Identity | undefined,
  call: Call,
  trace?: Trace,
): Route {
  for (const [index, choice] of route.choices.entries()) {
    const outcomes = matches.flatMap((match) =>
      match.route === route ? choice.when.outcomes(identity, call, match.segments, trace) : [],
    );
    if (!outcomes.includes(true)) continue;
    if (outcomes.includes(false)) {
      throw new Refusal(
        "request_invalid",
        "The request can be read in ways that this route treats differently.",
        {
          reason: `the readings of the request disagree on choose[${index}].when`,
        },
      );
    }
    trace?.pass("choose", `choose[${index}] applies`);
    return choice.route;
  }
  return route;
}
