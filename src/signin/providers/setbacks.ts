import { labelOf } from "../../browser/offer.ts";
import { Setback, turnedAway } from "../../browser/setback.ts";
import type { Config } from "../../config/schema.ts";
import type { Newcomer } from "../../people/admission.ts";
import type { StrategyFailure } from "./strategy.ts";

// What a person is told when signing in with a provider does not work.

function unverified(config: Config, provider: string, cause: string): Setback {
  return turnedAway({
    title: "Your address is not verified",
    advice: `${labelOf(config, provider)} did not vouch for an e-mail address of yours. Verify one there and try again, or use another account or another way to sign in.`,
    reason: `provider ${provider}: ${cause}`,
  });
}

export function setbackFor(
  config: Config,
  provider: string,
  { failure, reason: cause = failure }: StrategyFailure,
): Setback {
  const label = labelOf(config, provider);
  const reason = `provider ${provider}: ${cause}`;
  if (failure === "unverified") return unverified(config, provider, cause);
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

export function noAccount(config: Config, { provider, addresses: [email] }: Newcomer): Setback {
  if (!email) return unverified(config, provider, "it gave no verified address");
  return turnedAway({
    title: "You have no account here",
    advice: `Ask whoever runs this site to invite ${email}, or sign in with another account.`,
    reason: `provider ${provider}: the address is neither invited nor allowed`,
  });
}

export function addressTaken(config: Config, provider: string): Setback {
  return turnedAway({
    title: "This address has another account",
    advice: `The account here with your address is tied to a different sign-in. If it is yours, sign in the way you did before, or ask whoever runs this site to link your ${labelOf(config, provider)} account to it.`,
    reason: `provider ${provider}: the address is that of a person who has another identity`,
  });
}

export function disabledThere(config: Config, provider: string): Setback {
  return turnedAway({
    title: `${labelOf(config, provider)} has disabled this account`,
    advice: "Ask whoever runs it to enable the account again, or sign in with another one.",
    reason: `provider ${provider}: it has disabled the account`,
  });
}
