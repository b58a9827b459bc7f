import type { Call } from "../base/call.ts";
import { Refusal } from "../base/errors.ts";
import type { Identity } from "./identity.ts";
import type { Route } from "./route.ts";
import type { RouteMatches } from "./router.ts";
import type { Trace } from "./trace.ts";

/** Holds a request to the route's `require`, and answers with the route as its `choose` has it. */
export function ruledRoute(
  route: Route,
  paths: string[][],
  identity: Identity | undefined,
  call: Call,
  trace?: Trace,
): Route {
  route.rule?.demand(identity, call, paths, trace);
  for (const choice of route.choices) {
    const outcomes = choice.when.outcomes(identity, call, paths, trace);
    if (!outcomes.includes(true)) continue;
    const name = `choose[${route.choices.indexOf(choice)}]`;
    // The readings must agree, or a spelling could dodge a rate limit.
    if (outcomes.includes(false)) {
      throw new Refusal(
        "request_invalid",
        "The request can be read in ways that this route treats differently.",
        {
          reason: `the readings of the request disagree on ${name}.when`,
        },
      );
    }
    trace?.pass("choose", `${name} applies`);
    return choice.route;
  }
  return route;
}

/** The same for each route that a request may mean. The request goes where the first one says. */
export function applyRules(
  identity: Identity | undefined,
  call: Call,
  matches: RouteMatches,
  trace: Trace | undefined,
): [Route, ...Route[]] {
  const [first] = matches;
  if (matches.length === 1) return [ruledRoute(first.route, [first.segments], identity, call, trace)];
  const routes = Array.from(
    Map.groupBy(matches, ({ route }) => route),
    ([route, its]) =>
      ruledRoute(
        route,
        its.map(({ segments }) => segments),
        identity,
        call,
        trace,
      ),
  );
  return routes as [Route, ...Route[]];
}
