import { type Call, callerNetwork } from "../base/call.ts";
import type { Env } from "../base/env.ts";
import { asRefusal, Refusal } from "../base/errors.ts";
import type { TokenServices } from "../tokens/issuer.ts";
import { type Credential, checkSameSite, findCredential } from "./credential.ts";
import type { Identifier } from "./identifier.ts";
import { attributed, type Identity } from "./identity.ts";
import { checkPolicy } from "./policy.ts";
import { checkPossession } from "./possession.ts";
import { checkRateLimits, isLimited } from "./rate-limit.ts";
import type { Route, RouteMatch } from "./route.ts";
import type { RouteMatches } from "./router.ts";
import { applyRules, ruledRoute } from "./ruling.ts";
import { checkUnspent, spendProof, spendToken } from "./single-use.ts";
import type { Trace } from "./trace.ts";

/** With a `refusal` the request may not pass. With neither that nor an `identity` it passes as nobody. */
export interface Decision {
  /** Where the request goes: the first match's route, with the origin that `choose` picked. */
  route: Route;
  identity: Identity | undefined;
  refusal: Refusal | undefined;
  /** Why a lenient route set the token aside. Such a token must not reach the origin. */
  dropped: Refusal | undefined;
}

const looksAtTokens = ({ route }: RouteMatch): boolean => route.auth !== "none";
const isLenient = ({ route }: RouteMatch): boolean => route.auth === "none" || route.auth === "lenient";
const isStrict = ({ route }: RouteMatch): boolean => route.revocation === "strict";
const isOneTime = ({ route }: RouteMatch): boolean => route.one_time;
const isBound = ({ claims }: Identity, { isDpop }: Credential): boolean => isDpop || claims.cnf !== undefined;

function allow(route: Route, identity: Identity | undefined): Decision {
  return { route, identity, refusal: undefined, dropped: undefined };
}

/** The token must be in a place where each of the routes looks. */
function checkPlace(
  credential: Credential | undefined,
  matches: RouteMatches,
  trace: Trace | undefined,
): void {
  for (const { route } of matches) {
    const isServed = credential ? route.token_from.includes(credential.source) : route.auth !== "required";
    if (isServed || route.auth === "none") continue;
    throw new Refusal("token_missing", `This route needs a token, in ${route.token_from.join(" or ")}.`);
  }
  if (!trace) return;
  const absence = matches.some(looksAtTokens)
    ? "there is none, and none is needed"
    : "this route looks at no token";
  trace.pass("token", credential ? `found in ${credential.source}` : absence);
}

/** The issuers that every one of the routes accepts, where any of them names some. */
function issuersAccepted(matches: RouteMatches): string[] | undefined {
  let accepted: string[] | undefined;
  for (const { route } of matches) {
    const { issuers } = route;
    if (issuers) accepted = accepted?.filter((name) => issuers.includes(name)) ?? issuers;
  }
  return accepted;
}

/** Adds what the route's challenge must say: how to send a token, and where to get one. */
function withChallenge(refusal: Refusal, matches: RouteMatches): Refusal {
  if (!refusal.isDenial) return refusal;
  const { route } = matches.find(looksAtTokens) ?? matches[0];
  const offersBasic = refusal.status === 401 && route.token_from.includes("basic");
  if (!route.resource && !offersBasic) return refusal;
  const needed = route.resource && [...route.scopes, ...route.any_scope.slice(0, 1)];
  const scopes = refusal.facts.scopes ?? needed ?? [];
  return refusal.with({ resourceMetadata: route.resource?.metadataUrl, scopes, offersBasic });
}

/** The one decision. Forwarding, report mode, `explain` and the gateway's own guarded routes all ask here. */
export class Gate {
  readonly #services: TokenServices;
  readonly #identifier: Identifier;
  readonly #env: Env;

  constructor(services: TokenServices, identifier: Identifier, env: Env) {
    this.#services = services;
    this.#identifier = identifier;
    this.#env = env;
  }

  /** As `decide`, but with no promise where memory is enough to let the request in. */
  decideSoon(call: Call, matches: RouteMatches): Decision | Promise<Decision> {
    const { route } = matches[0];
    if (matches.length > 1 || route.needsStorage) return this.decide(call, matches);
    const credential = route.auth === "none" ? undefined : findCredential(call, route.token_from);
    return this.#recall(call, matches, credential) ?? this.#decide(call, matches, credential, undefined);
  }

  decide(call: Call, matches: RouteMatches, trace?: Trace): Promise<Decision> {
    const first = matches.find(looksAtTokens);
    return this.#decide(call, matches, first && findCredential(call, first.route.token_from), trace);
  }

  /** The warm path, with no I/O. It only ever lets in, and leaves all else to the whole decision. */
  #recall(call: Call, matches: RouteMatches, credential: Credential | undefined): Decision | undefined {
    const match = matches[0];
    const { route } = match;
    try {
      const identity = credential && this.#identifier.recall(credential.token, call.background);
      if (credential) {
        if (!identity || identity.isOneTime || isBound(identity, credential)) return undefined;
        if (credential.isAmbient) checkSameSite(call, this.#services.config, route);
        checkPolicy(identity, match);
      } else if (route.auth === "required") return undefined;
      const hasRules = route.rule !== undefined || route.choices.length > 0;
      const chosen = hasRules ? ruledRoute(route, [match.segments], identity, call) : route;
      if (chosen.needsStorage) return undefined;
      if (identity) this.#identifier.noteUse(identity, call.background);
      return allow(chosen, identity);
    } catch {
      return undefined;
    }
  }

  async #decide(
    call: Call,
    matches: RouteMatches,
    credential: Credential | undefined,
    trace: Trace | undefined,
  ): Promise<Decision> {
    let dropped: Refusal | undefined;
    try {
      checkPlace(credential, matches, trace);
      if (credential) {
        try {
          return await this.#admitHolder(credential, call, matches, trace);
        } catch (error) {
          if (!(error instanceof Refusal && error.isDenial && matches.every(isLenient))) throw error;
          dropped = error;
          trace?.setAside(error);
        }
      }
      const routes = applyRules(undefined, call, matches, trace);
      if (!trace && routes.some(isLimited)) await checkRateLimits(this.#env, routes, callerNetwork(call));
      return { route: routes[0], identity: undefined, refusal: undefined, dropped };
    } catch (error) {
      const refusal = withChallenge(asRefusal(error), matches);
      trace?.fail(refusal);
      return { route: matches[0].route, identity: undefined, refusal, dropped };
    }
  }

  /** The checks, in their order. What uses something up comes last, so that a refused request uses up nothing. */
  async #admitHolder(
    credential: Credential,
    call: Call,
    matches: RouteMatches,
    trace: Trace | undefined,
  ): Promise<Decision> {
    const services = this.#services;
    const { token } = credential;
    if (credential.isAmbient) for (const { route } of matches) checkSameSite(call, services.config, route);

    const strict = matches.some(isStrict);
    const options = { strict, trace, anyResource: true, call, issuers: issuersAccepted(matches) };
    const identity = await this.#identifier.identify(token, call.background, options);
    try {
      const needsProof = isBound(identity, credential);
      const proof = needsProof ? await checkPossession(services, identity, credential, call) : undefined;
      if (needsProof) trace?.pass("proof", "the caller holds what the token is bound to");

      for (const match of matches) if (looksAtTokens(match)) checkPolicy(identity, match, trace);
      const routes = applyRules(identity, call, matches, trace);
      const route = routes[0];

      const isSingleUse = identity.isOneTime || matches.some(isOneTime);
      if (trace) {
        if (isSingleUse) await checkUnspent(services, identity);
        if (isSingleUse) trace.pass("single use", "the token has not been used");
        return allow(route, identity);
      }
      if (routes.some(isLimited)) {
        const key = identity.sub ? `${identity.iss} ${identity.sub}` : callerNetwork(call);
        await checkRateLimits(this.#env, routes, key);
      }
      if (proof) await spendProof(services, proof, call);
      if (isSingleUse) await spendToken(services, identity, call);
      this.#identifier.noteUse(identity, call.background);
      return allow(route, identity);
    } catch (error) {
      throw attributed(error, identity);
    }
  }
}
