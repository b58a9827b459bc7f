import * as z from "zod/mini";
import { Refusal } from "../../base/errors.ts";
import { labelOf } from "../../browser/offer.ts";
import { nextUrl, onwardFields, redirect, withParameters } from "../../browser/onward.ts";
import { currentSession } from "../../browser/session.ts";
import { startAgain } from "../../browser/setback.ts";
import { page, type Visit } from "../../browser/visit.ts";
import { type Config, endpointUrl } from "../../config/schema.ts";
import type { Endpoint } from "../../http/endpoint.ts";
import { recordFailure } from "../failures.ts";
import { enter } from "./entry.ts";
import { FLOW_LIFE, keepFlow, newState, openText, sealText, takeFlow, wayBackIn } from "./pending.ts";
import { type Provider, strategyContext } from "./providers.ts";
import { setbackFor } from "./setbacks.ts";
import { isRefusal, type StrategyFailure } from "./strategy.ts";

/** Sealed and in base64, it must fit in a URL of 16 KB. */
const LARGEST_POSTED = 8 * 1024;
/** Leaves a network ten such records a minute. */
const RECORD_COST = 4;

const postedContext = ({ name }: Provider): string => `sign-in answer:${name}`;

async function requestPhase(visit: Visit, provider: Provider, isSecondTry = false): Promise<Response> {
  const { services, browser, onward } = visit;
  const state = await newState(visit, isSecondTry);
  const outcome = await provider.strategy.request({
    ...strategyContext(services, provider),
    state,
    isFresh: onward.fresh !== undefined,
    wantsChoice: browser.cookie("choose") !== undefined,
  });
  if ("failure" in outcome) throw setbackFor(services.config, provider.name, outcome);
  await keepFlow(visit, provider, state, outcome.memo);
  return redirect(String(outcome.url));
}

/** The answer cannot be used. But another tab may have signed in, and if not, the provider has little to ask a second time. */
async function withoutFlow(visit: Visit, provider: Provider, parameters: URLSearchParams): Promise<Response> {
  const wayBack = await wayBackIn(visit, parameters.get("state") ?? "");
  if (wayBack) visit.onward = { next: wayBack.next, fresh: wayBack.fresh };
  const mayRetry = wayBack && !wayBack.isSecondTry && !parameters.has("error");
  if (!(mayRetry && wayBack.fresh) && (await currentSession(visit))) {
    // An app that asked for a new sign-in is not sent the old one.
    const { next, fresh } = visit.onward;
    return redirect(nextUrl(visit.services.config, fresh ? undefined : next));
  }
  if (mayRetry) return requestPhase(visit, provider, true);
  throw startAgain("the browser has no live cookie for this state");
}

async function afterFailure(visit: Visit, provider: Provider, outcome: StrategyFailure): Promise<Response> {
  const { services, call, floods, onward } = visit;
  const setback = setbackFor(services.config, provider.name, outcome);
  if (onward.next && !onward.fresh && (await currentSession(visit)))
    return redirect(nextUrl(services.config, onward.next));
  // Anyone can cause these. Past the allowance they go unrecorded, and keep nobody out.
  const reason = isRefusal(outcome) ? "refused at the provider" : "the provider failed";
  await floods.spend(call, "provider failure", RECORD_COST).then(
    () => recordFailure(visit, { provider: provider.name, reason }),
    () => undefined,
  );
  throw setback;
}

async function finish(visit: Visit, provider: Provider, parameters: URLSearchParams): Promise<Response> {
  const { services } = visit;
  const state = parameters.get("state") ?? "";
  const flow = await takeFlow(visit, provider, state);
  if (flow) visit.onward = flow.onward;
  if (!flow || services.clock.now() >= flow.expires_at) return withoutFlow(visit, provider, parameters);
  const phase = { ...strategyContext(services, provider), state, parameters, memo: flow.memo };
  const outcome = await provider.strategy.callback(phase);
  return "failure" in outcome ? afterFailure(visit, provider, outcome) : enter(visit, provider, outcome);
}

async function callbackPhase(
  visit: Visit,
  provider: Provider,
  parameters: URLSearchParams,
): Promise<Response> {
  try {
    return await finish(visit, provider, parameters);
  } catch (error) {
    // Left to itself, the provider would send the same account back every time.
    if (error instanceof Refusal && error.code === "sign_in_refused")
      visit.browser.set("choose", "1", FLOW_LIFE);
    throw error;
  }
}

export function providerEndpoints(config: Config, provider: Provider): Endpoint[] {
  const { name } = provider;
  const label = labelOf(config, name);
  const callback = { path: `/${name}/callback`, statuses: [303] };
  return [
    page(config, {
      method: "GET",
      path: `/${name}`,
      summary: `Send the browser to ${label}`,
      query: z.object(onwardFields),
      statuses: [303],
      handle: (visit) => requestPhase(visit, provider),
    }),
    page(config, {
      ...callback,
      method: "GET",
      summary: `Finish signing in with ${label}`,
      async handle(visit) {
        const query = new URLSearchParams(visit.call.query);
        const posted = await openText<string>(visit, postedContext(provider), query.get("posted") ?? "");
        return callbackPhase(visit, provider, posted === undefined ? query : new URLSearchParams(posted));
      },
    }),
    page(config, {
      ...callback,
      method: "POST",
      summary: `Take an answer that ${label} posts`,
      body: z.record(z.string(), z.string()),
      largestBody: LARGEST_POSTED,
      takesForeignForms: true,
      // Another site's form comes without the flow's cookie, which a GET will bring. Sealing keeps a name out of the URL.
      async handle(visit) {
        const parameters = new URLSearchParams(visit.call.query);
        for (const [field, value] of Object.entries(visit.body)) parameters.set(field, value);
        const posted = await sealText(visit, postedContext(provider), parameters.toString());
        return redirect(withParameters(endpointUrl(config, callback.path), { posted }));
      },
    }),
  ];
}
