import { type Call, callerNetwork } from "../base/call.ts";
import { type Env, namedBinding } from "../base/env.ts";
import { asRefusal, Refusal } from "../base/errors.ts";
import type { TokenServices } from "../tokens/issuer.ts";
import { checkSameSite, findCredential } from "./credential.ts";
import type { Identifier } from "./identifier.ts";
import type { Identity } from "./identity.ts";
import { checkPolicy } from "./policy.ts";
import { checkPossession } from "./possession.ts";
import type { RouteMatch } from "./route.ts";
import type { RouteMatches } from "./router.ts";
import { checkUnspent, spendProof, spendToken } from "./single-use.ts";
import type { Trace } from "./trace.ts";

/** With a `refusal` the request may not pass. With neither that nor an `identity` it passes as nobody. */
export interface Decision {
  identity: Identity | undefined;
  refusal: Refusal | undefined;
}

const allow = (identity: Identity | undefined): Decision => ({ identity, refusal: undefined });
const looksAtTokens = ({ route }: RouteMatch): boolean => route.auth !== "none";
const isStrict = ({ route }: RouteMatch): boolean => route.revocation === "strict";
const isOneTime = ({ route }: RouteMatch): boolean => route.one_time;
const isLimited = ({ route }: RouteMatch): boolean => route.rate_limit !== undefined;

function missingToken(sources: string[]): Refusal {
  return new Refusal("token_missing", `This route needs a token, in ${sources.join(" or ")}.`);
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

  decide(call: Call, matches: RouteMatches, trace?: Trace): Promise<Decision> {
    return this.#check(call, matches, trace).then(allow, (error: unknown) => {
      const refusal = asRefusal(error);
      trace?.fail(refusal);
      return { identity: undefined, refusal };
    });
  }

  /** The checks, in their order. What uses something up comes last, so that a refused request uses up nothing. */
  async #check(call: Call, matches: RouteMatches, trace: Trace | undefined): Promise<Identity | undefined> {
    const services = this.#services;
    const guards = matches.filter(looksAtTokens);

    const credential = guards[0] && findCredential(call, guards[0].route.token_from);
    for (const { route } of guards) {
      const isServed = credential ? route.token_from.includes(credential.source) : route.auth === "optional";
      if (!isServed) throw missingToken(route.token_from);
    }
    if (!credential) {
      trace?.pass("token", guards[0] ? "there is none, and none is needed" : "this route looks at no token");
      if (!trace && matches.some(isLimited)) await this.#limit(matches, callerNetwork(call));
      return undefined;
    }
    trace?.pass("token", `found in ${credential.source}`);
    if (credential.source.startsWith("cookie:")) checkSameSite(call, services.config);

    const strict = matches.some(isStrict);
    const identity =
      (strict || trace ? undefined : this.#identifier.recall(credential.token, call.background)) ??
      (await this.#identifier.identify(credential.token, call.background, { strict, trace }));

    const isBound = identity.claims.cnf !== undefined || credential.isDpop;
    const proof = isBound ? await checkPossession(services, identity, credential, call) : undefined;
    if (isBound) trace?.pass("proof", "the caller holds what the token is bound to");

    for (const match of guards) checkPolicy(identity, match, trace);

    const isSingleUse = identity.isOneTime || matches.some(isOneTime);
    if (trace) {
      if (isSingleUse) await checkUnspent(services, identity);
      if (isSingleUse) trace.pass("single use", "the token has not been used");
    } else {
      if (matches.some(isLimited)) {
        await this.#limit(matches, identity.sub ? `${identity.iss} ${identity.sub}` : callerNetwork(call));
      }
      if (proof) await spendProof(services, proof, call);
      if (isSingleUse) await spendToken(services, identity, call);
      this.#identifier.noteUse(identity, call.background);
    }
    return identity;
  }

  async #limit(matches: RouteMatches, key: string): Promise<void> {
    for (const name of new Set(matches.flatMap(({ route }) => route.rate_limit ?? []))) {
      const outcome = await namedBinding<RateLimit>(this.#env, name)
        .limit({ key })
        .catch(() => undefined);
      if (!outcome)
        throw new Refusal("storage_unavailable", "The rate limit cannot be checked.", {
          reason: `${name} failed`,
        });
      if (!outcome.success)
        throw new Refusal("rate_limited", "Too many requests. Wait, then try again.", {
          reason: `past ${name}`,
        });
    }
  }
}
