import type { Decision } from "./access/gate.ts";
import { type Route, type RouteMatch, routeName } from "./access/route.ts";
import type { RouteMatches } from "./access/router.ts";
import { type Call, preflightMethod } from "./base/call.ts";
import { asRefusal, Refusal } from "./base/errors.ts";
import { logRefusal, problemOf, refuse } from "./base/problem.ts";
import { endWithToken } from "./connections/connections.ts";
import { answerPreflight, applyCors, barePreflight, withoutBody } from "./proxy/cors.ts";
import { approval, asksForDecision, describedCall } from "./proxy/forward-auth.ts";
import { Forwarder } from "./proxy/forwarder.ts";
import { cameOverPlainHttp, httpsRequired } from "./proxy/https.ts";
import { loginAddress } from "./proxy/navigation.ts";
import { type OnRefusal, reworded } from "./proxy/on-refusal.ts";
import type { OwnOrigin } from "./proxy/own-origin.ts";
import type { Services } from "./services.ts";
import { logAccess } from "./traffic/access-log.ts";
import { newOutcome, type Outcome } from "./traffic/outcome.ts";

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
  /** Logs and words a refusal as any other route would. */
  refuse(refusal: Refusal): Promise<Response>;
}

/** What the path leaves to the control plane, of which it imports nothing, and to the user's own code. */
export interface Delegates {
  ownRoutes: OwnRoutes;
  /** Renews a browser's token, or sends it to sign in. `undefined`: the refusal stands as on any route. */
  helpBrowser(rebuff: Rebuff): Promise<Response | undefined>;
  origin: OwnOrigin | undefined;
  onRefusal: OnRefusal | undefined;
}

/** An id that is safe in a header, a log and a spreadsheet. UUIDs, ULIDs and trace ids all fit. */
const REQUEST_ID = /^[A-Za-z\d][\w.:=+/-]{0,127}$/;

function refusesNobody({ auth, rate_limit, rule, choices }: Route): boolean {
  return auth === "none" && !rate_limit && !rule && choices.length === 0;
}

/** Report mode sets a refusal aside only where every route that the path may mean is in it. */
export function isReporting(matches: RouteMatches): boolean {
  return (
    matches.every(({ route }) => route.mode === "report" || refusesNobody(route)) &&
    matches.some(({ route }) => route.mode === "report")
  );
}

const isCached = ({ route }: RouteMatch): boolean => route.cache;
const endsConnections = ({ route }: RouteMatch): boolean => route.end_connections !== "never";

function noteRoute(outcome: Outcome, route: Route): void {
  outcome.route = routeName(route);
  outcome.isReporting = route.mode === "report";
}

/** Throws the decision's refusal, unless report mode sets it aside. */
function admit(call: Call, matches: RouteMatches, { identity, refusal }: Decision, outcome: Outcome): void {
  if (refusal && (refusal.code === "config_invalid" || !isReporting(matches))) throw refusal;
  if (refusal) logRefusal(refusal, call, outcome.route, "would_refuse");
  outcome.caller = identity;
  outcome.verdict = refusal;
  outcome.refusal = undefined;
}

function withheldFrom(matches: RouteMatches, { route, dropped }: Decision): string[] {
  if (matches.length === 1 && !dropped) return route.withheld;
  return matches.flatMap((match) => (dropped ? match.route.token_from : match.route.withheld));
}

/** The request's path: match a route, decide, forward. */
export class RequestPath {
  readonly #services: Services;
  readonly #delegates: Delegates;
  readonly #forwarder: Forwarder;

  constructor(services: Services, delegates: Delegates) {
    this.#services = services;
    this.#delegates = delegates;
    this.#forwarder = new Forwarder(services.config, services.env, services.clock, delegates.origin);
  }

  async serve(request: Request, call: Call): Promise<Response> {
    const { config, router, clock, relays } = this.#services;
    if (relays) relays.caller = request;
    const outcome = newOutcome(clock.now());
    if (config.request_id === "keep") {
      const offered = call.headers.get("x-request-id") ?? "";
      if (REQUEST_ID.test(offered)) call.requestId = offered;
    }
    if (config.forward_auth && asksForDecision(config, call))
      return this.#finish(call, outcome, await this.#decideForAnother(request, call, outcome));

    const askedMethod = preflightMethod(call);
    let route: Route | undefined;
    let response: Response;
    try {
      const matches = router.match(call, askedMethod);
      route = matches[0].route;
      noteRoute(outcome, route);
      if (router.isOwn(route)) {
        // The audit trail holds these ids, so no caller chooses them.
        call.requestId = call.id;
        outcome.isOwn = true;
        return this.#finish(call, outcome, await this.#delegates.ownRoutes(request, call));
      }
      if (config.require_https && cameOverPlainHttp(request, call)) throw httpsRequired();
      if (askedMethod && route.cors)
        return this.#finish(call, outcome, answerPreflight(route.cors, call, askedMethod, route.token_from));

      if (askedMethod) response = await this.#forwardPreflight(call, route, outcome);
      else {
        const deciding = this.#decide(call, matches);
        const decision = deciding instanceof Promise ? await deciding : deciding;
        const { refusal } = decision;
        const helped =
          refusal && route.sign_in && (await this.#helpBrowser(request, call, matches, outcome, refusal));
        response = helped || (await this.#forward(request, call, matches, decision, outcome));
      }
    } catch (error) {
      response = await this.#refuse(asRefusal(error), request, call, route, outcome);
    }
    const cors = route ? route.cors : config.cors;
    if (cors) applyCors(cors, call, response.headers);
    return this.#finish(call, outcome, response);
  }

  /** A decision with no promise, where memory is enough for it. */
  #decide(call: Call, matches: RouteMatches): Decision | Promise<Decision> {
    const { tables, gate } = this.#services;
    if (tables.passed) return gate.decideSoon(call, matches);
    return Promise.all([tables.refusal(call.background), gate.decide(call, matches)]).then(
      ([unmigrated, decision]) => {
        if (unmigrated) throw unmigrated;
        return decision;
      },
    );
  }

  #forward(
    request: Request,
    call: Call,
    matches: RouteMatches,
    decision: Decision,
    outcome: Outcome,
  ): Promise<Response> {
    const services = this.#services;
    const { route, identity, refusal } = decision;
    admit(call, matches, decision, outcome);
    outcome.origin = route.origin;
    outcome.forwardedAt = services.clock.now();
    return this.#forwarder.forward(request, call, route, {
      caller: identity,
      verdict: refusal?.code,
      withheld: withheldFrom(matches, decision),
      isCacheable:
        route.cache && (call.method === "GET" || call.method === "HEAD") && matches.every(isCached),
      watch:
        identity && matches.some(endsConnections)
          ? (response) => endWithToken(services, response, call, matches, identity)
          : undefined,
    });
  }

  #helpBrowser(
    request: Request,
    call: Call,
    matches: RouteMatches,
    outcome: Outcome,
    refusal: Refusal,
  ): Promise<Response | undefined> {
    const { route } = matches[0];
    outcome.refusal = refusal;
    return this.#delegates.helpBrowser({
      services: this.#services,
      call,
      route,
      refusal,
      isReporting: isReporting(matches),
      retry: async (renewed) => {
        const decision = await this.#decide(renewed, matches);
        outcome.refusal = decision.refusal;
        return this.#forward(request, renewed, matches, decision, outcome);
      },
      refuse: (final) => this.#refuse(final, request, call, route, outcome),
    });
  }

  /** A preflight never has a token, so it goes to the origin as nobody's. */
  async #forwardPreflight(call: Call, route: Route, outcome: Outcome): Promise<Response> {
    const { tables, clock } = this.#services;
    const unmigrated = !tables.passed && (await tables.refusal(call.background));
    if (unmigrated) throw unmigrated;
    const withheld = route.auth === "none" ? route.withheld : route.token_from;
    const passage = {
      caller: undefined,
      verdict: undefined,
      withheld,
      isCacheable: false,
      watch: undefined,
    };
    outcome.origin = route.origin;
    outcome.forwardedAt = clock.now();
    return withoutBody(await this.#forwarder.forward(undefined, barePreflight(call), route, passage));
  }

  /** The asking proxy takes any 2xx for a yes, so `onRefusal` has no say here, and nothing redirects. */
  async #decideForAnother(request: Request, asking: Call, outcome: Outcome): Promise<Response> {
    const { config, router } = this.#services;
    let call = asking;
    let route: Route | undefined;
    try {
      if (config.issuer.startsWith("https:") && cameOverPlainHttp(request, asking)) throw httpsRequired();
      call = describedCall(asking);
      const matches = router.match(call);
      route = matches[0].route;
      noteRoute(outcome, route);
      if (router.isOwn(route))
        throw new Refusal("not_found", "The path is one of the gateway's own, and no route guards it.");
      const decision = await this.#decide(call, matches);
      admit(call, matches, decision, outcome);
      return approval({ caller: decision.identity, verdict: decision.refusal?.code }, route.headers, config);
    } catch (error) {
      outcome.refusal = asRefusal(error);
      const response = refuse(outcome.refusal, call, outcome.route);
      const login =
        response.status === 401 && route?.login_url && loginAddress(call, route.login_url, route.token_from);
      if (login) response.headers.set("location", login);
      return response;
    }
  }

  async #refuse(
    refusal: Refusal,
    request: Request,
    call: Call,
    route: Route | undefined,
    outcome: Outcome,
  ): Promise<Response> {
    outcome.refusal = refusal;
    const usual = refuse(refusal, call, outcome.route);
    const location =
      refusal.status === 401 && route?.login_url && loginAddress(call, route.login_url, route.token_from);
    if (location)
      return new Response(null, { status: 302, headers: { location, "cache-control": "no-store" } });
    const { onRefusal } = this.#delegates;
    return onRefusal && !outcome.isOwn
      ? reworded(onRefusal, problemOf(refusal, call), request, usual)
      : usual;
  }

  /** Every response leaves by here. */
  #finish(call: Call, outcome: Outcome, response: Response): Response {
    const { config, clock, traffic } = this.#services;
    response.headers.set("x-request-id", call.requestId);
    traffic?.count(call, outcome, response.status);
    if (config.access_log) logAccess(call, outcome, response.status, clock.now());
    return response;
  }
}
