import * as z from "zod";
import { isSameSecret, randomHex, textOf, toBase64url } from "../../base/bytes.ts";
import { MINUTE } from "../../base/clock.ts";
import { Refusal } from "../../base/errors.ts";
import { labelOf } from "../../browser/offer.ts";
import { type Onward, onwardFields, redirect } from "../../browser/onward.ts";
import { personRecord, signIn } from "../../browser/session.ts";
import { Setback, startAgain, turnedAway } from "../../browser/setback.ts";
import { page, type Visit } from "../../browser/visit.ts";
import type { OwnCookie } from "../../config/cookies.ts";
import type { Config } from "../../config/schema.ts";
import type { Endpoint } from "../../http/endpoint.ts";
import { admit, type Newcomer } from "../../people/admission.ts";
import { emailField, usableProfile } from "../../people/profile.ts";
import { type Provider, strategyContext } from "./providers.ts";
import type { Authentication, StrategyFailure } from "./strategy.ts";

/** A sign-in that is under way at a provider. It waits in the browser, so starting one writes nothing. */
interface Flow {
  state: string;
  memo: unknown;
  onward: Onward;
  expires_at: number;
}

const FLOW_LIFE = 20 * MINUTE;
/** One for each of a few tabs. More would swell every request to the site. */
const MOST_FLOWS = 3;
const LARGEST_COOKIE = 4000;
const MOST_ADDRESSES = 10;

const flowCookie = (state: string): OwnCookie => `flow_${state.slice(0, 8)}`;
const sealedFor = ({ name }: Provider): { context: string } => ({ context: `sign-in flow:${name}` });

function setbackFor(
  config: Config,
  { name }: Provider,
  { failure, reason: cause }: StrategyFailure,
): Setback {
  const label = labelOf(config, name);
  const reason = `provider ${name}: ${cause ?? failure}`;
  if (failure === "denied") {
    const advice = `The request was cancelled or refused at ${label}. Try again, or choose another way to sign in.`;
    return turnedAway({ title: `${label} did not sign you in`, advice, reason });
  }
  if (failure === "unavailable") {
    const advice = "Try again in a moment, or choose another way to sign in.";
    return new Setback("provider_unavailable", { title: `${label} is not answering`, advice, reason });
  }
  const advice = "Try again. If it goes on, give the reference below to whoever runs this site.";
  return new Setback("provider_failed", { title: `Signing in with ${label} failed`, advice, reason });
}

async function requestPhase(visit: Visit, provider: Provider): Promise<Response> {
  const { services, browser, onward } = visit;
  const state = randomHex(24);
  const outcome = await provider.strategy.request({
    ...strategyContext(services, provider),
    state,
    isFresh: onward.fresh !== undefined,
  });
  if ("failure" in outcome) throw setbackFor(services.config, provider, outcome);
  const flow: Flow = { state, memo: outcome.memo, onward, expires_at: services.clock.now() + FLOW_LIFE };
  const sealed = toBase64url(await services.vault.encrypt(JSON.stringify(flow), sealedFor(provider)));
  if (sealed.length > LARGEST_COOKIE)
    throw new Refusal("internal", `The memo of ${provider.name} does not fit in a cookie.`);
  browser.clear(...browser.flows().slice(0, 1 - MOST_FLOWS));
  browser.set(flowCookie(state), sealed, FLOW_LIFE);
  return redirect(String(outcome.url));
}

/** The flow that this browser began with this provider under this state. */
async function takeFlow({ services, browser }: Visit, provider: Provider, state: string): Promise<Flow> {
  const sealed = browser.cookie(flowCookie(state));
  browser.clear(flowCookie(state));
  let flow: Flow;
  try {
    const bytes = Uint8Array.fromBase64(sealed ?? "", { alphabet: "base64url" });
    flow = JSON.parse(textOf(await services.vault.decrypt(bytes, sealedFor(provider))));
  } catch {
    throw startAgain("the browser has no cookie for this state");
  }
  if (!(await isSameSecret(state, flow.state))) throw startAgain("the state is not the one that was sent");
  return flow;
}

function newcomerOf({ name }: Provider, { uid, info, credentials }: Authentication): Newcomer {
  // Were it let through, everyone would be the same person.
  if (typeof uid !== "string" || uid === "")
    throw new Refusal("internal", `The strategy of ${name} gave no uid.`);
  const verified = [...(info.email_verified === true ? [info.email] : []), ...(info.other_emails ?? [])];
  const addresses = verified
    .flatMap((email) => emailField.safeParse(email).data ?? [])
    .slice(0, MOST_ADDRESSES);
  return { provider: name, uid, addresses, profile: usableProfile(info), credentials };
}

function noAccount(config: Config, { provider, addresses: [email] }: Newcomer): Setback {
  const label = labelOf(config, provider);
  return turnedAway(
    email
      ? {
          title: "You have no account here",
          advice: `Ask whoever runs this site to invite ${email}, or sign in with another account.`,
          reason: `provider ${provider}: the address is neither invited nor allowed`,
        }
      : {
          title: "Your address is not verified",
          advice: `${label} did not vouch for an e-mail address of yours. Verify one there, then try again.`,
          reason: `provider ${provider}: it gave no verified address`,
        },
  );
}

async function callbackPhase(visit: Visit, provider: Provider): Promise<Response> {
  const { services, call } = visit;
  const { config, clock } = services;
  const parameters = new URLSearchParams(call.query);
  const { state, memo, onward, expires_at } = await takeFlow(visit, provider, parameters.get("state") ?? "");
  visit.onward = onward;
  if (clock.now() >= expires_at) throw startAgain("the flow has expired");
  const outcome = await provider.strategy.callback({
    ...strategyContext(services, provider),
    state,
    parameters,
    memo,
  });
  if ("failure" in outcome) throw setbackFor(config, provider, outcome);
  const newcomer = newcomerOf(provider, outcome);
  const person = await admit(visit, newcomer, {
    turnAway: () => noAccount(config, newcomer),
    record: (action, id) => personRecord(visit, action, id, { provider: provider.name }),
  });
  return signIn(visit, person, provider.name);
}

export function providerEndpoints(config: Config, provider: Provider): Endpoint[] {
  const { name } = provider;
  return [
    page(config, {
      method: "GET",
      path: `/${name}`,
      summary: `Send the browser to ${labelOf(config, name)}`,
      query: z.object(onwardFields),
      statuses: [303],
      handle: (visit) => requestPhase(visit, provider),
    }),
    page(config, {
      method: "GET",
      path: `/${name}/callback`,
      summary: `Finish signing in with ${labelOf(config, name)}`,
      statuses: [303],
      handle: (visit) => callbackPhase(visit, provider),
    }),
  ];
}
