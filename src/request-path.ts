import { type Route, routeName } from "./access/route.ts";
import type { RouteMatches } from "./access/router.ts";
import { type Call, preflightMethod } from "./base/call.ts";
import { asRefusal, type Refusal } from "./base/errors.ts";
import { logRefusal, refuse } from "./base/problem.ts";
import { answerPreflight, applyCors, barePreflight, withoutBody } from "./proxy/cors.ts";
import type { Services } from "./services.ts";

/** Answers a request for one of the gateway's own routes. */
export type OwnRoutes = (request: Request, call: Call) => Promise<Response>;

/** A request that a `sign_in` route has refused. */
export interface Rebuff {
  services: Services;
  call: Call;
  route: Route;
  refusal: Refusal;
  isReporting: boolean;
  /** Decides and forwards again, as the request would be with a new cookie. */
  retry(call: Call): Promise<Response>;
}

/** What the path leaves to the control plane, of which it imports nothing. */
export interface ControlPlane {
  ownRoutes: OwnRoutes;
  /** Renews a browser's token, or sends it to sign in. `undefined`: the refusal stands as on any route. */
  helpBrowser(rebuff: Rebuff): Promise<Response | undefined>;
}

/** Report mode sets a refusal aside only where every route that the path may mean is in it. */
export function isReporting(matches: RouteMatches): boolean {
  return (
    matches.every(({ route }) => route.mode === "report" || (route.auth === "none" && !route.rate_limit)) &&
    matches.some(({ route }) => route.mode === "report")
  );
}

async function decideAndForward(
  services: Services,
  control: ControlPlane,
  request: Request,
  call: Call,
  matches: RouteMatches,
  isRetry = false,
): Promise<Response> {
  const { tables, gate, forwarder } = services;
  const { route } = matches[0];
  const tableCheck = tables.passed ? undefined : tables.refusal(call.background);
  const { identity, refusal } = await gate.decide(call, matches);
  const unmigrated = tableCheck && (await tableCheck);
  if (unmigrated) throw unmigrated;
  if (refusal && !isRetry && route.sign_in) {
    const retry = (renewed: Call): Promise<Response> =>
      decideAndForward(services, control, request, renewed, matches, true);
    const answer = await control.helpBrowser({
      services,
      call,
      route,
      refusal,
      isReporting: isReporting(matches),
      retry,
    });
    if (answer) return answer;
  }
  if (refusal && (refusal.code === "config_invalid" || !isReporting(matches))) throw refusal;
  if (refusal) logRefusal(refusal, call, routeName(route), "would_refuse");
  const withheld = matches.length === 1 ? route.withheld : matches.flatMap((match) => match.route.withheld);
  return await forwarder.forward(request, call, route, {
    withheld,
    caller: identity,
    verdict: refusal?.code,
  });
}

/** A preflight never has a token, so it goes to the origin as nobody's. */
async function forwardPreflight(
  { tables, forwarder }: Services,
  call: Call,
  route: Route,
): Promise<Response> {
  const unmigrated = !tables.passed && (await tables.refusal(call.background));
  if (unmigrated) throw unmigrated;
  const withheld = route.auth === "none" ? route.withheld : route.token_from;
  const passage = { withheld, caller: undefined, verdict: undefined };
  return withoutBody(await forwarder.forward(undefined, barePreflight(call), route, passage));
}

/** The request's path: match a route, decide, forward. */
export async function serve(
  services: Services,
  request: Request,
  call: Call,
  control: ControlPlane,
): Promise<Response> {
  const { config, router } = services;
  const askedMethod = preflightMethod(call);
  let matches: RouteMatches | undefined;
  let response: Response;
  try {
    matches = router.match(call, askedMethod);
    const { route } = matches[0];
    if (router.isOwn(route)) return await control.ownRoutes(request, call);
    if (!askedMethod) response = await decideAndForward(services, control, request, call, matches);
    else if (config.cors) return answerPreflight(config.cors, call, askedMethod, route.token_from);
    else response = await forwardPreflight(services, call, route);
  } catch (error) {
    response = refuse(asRefusal(error), call, matches && routeName(matches[0].route));
  }
  if (config.cors) applyCors(config.cors, call, response.headers);
  return response;
}
