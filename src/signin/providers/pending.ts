import { isSameSecret, randomHex, textOf, toBase64url } from "../../base/bytes.ts";
import { MINUTE } from "../../base/clock.ts";
import { Refusal } from "../../base/errors.ts";
import type { Onward } from "../../browser/onward.ts";
import type { Visit } from "../../browser/visit.ts";
import type { OwnCookie } from "../../config/cookies.ts";
import type { Provider } from "./providers.ts";

// A sign-in that is under way at a provider waits in the browser, so starting one writes nothing.

/** What waits in a cookie. Only the browser that has it can finish the sign-in. */
export interface Flow {
  /** The random part of the state. */
  state: string;
  memo: unknown;
  onward: Onward;
  expires_at: number;
}

/** What rides in the state, so that a tab whose cookie has gone still knows its page. It proves nothing. */
export interface WayBack extends Onward {
  /** This flow took the place of one that was lost. Losing it too means that the browser keeps no cookies. */
  isSecondTry?: boolean | undefined;
}

export const FLOW_LIFE = 20 * MINUTE;
const RANDOM_LENGTH = 48;
/** Providers limit the length of a URL. */
const LONGEST_NEXT_IN_STATE = 700;
const LARGEST_COOKIE = 4000;
/** These cookies swell every request to the site. Tabs that wait to return to a page get more room than bare tries. */
const MOST_FLOWS = { toPages: 8, bare: 3, bytes: 3 * LARGEST_COOKIE };

const flowCookie = (state: string): OwnCookie => `flow_${state.slice(0, 8)}`;
const flowContext = ({ name }: Provider): string => `sign-in flow:${name}`;
const wayBackContext = (random: string): string => `sign-in way back:${random}`;

export async function sealText({ services }: Visit, context: string, value: unknown): Promise<string> {
  return toBase64url(await services.vault.encrypt(JSON.stringify(value), { context }));
}

export async function openText<Value>(
  { services }: Visit,
  context: string,
  sealed: string | undefined,
): Promise<Value | undefined> {
  try {
    const bytes = Uint8Array.fromBase64(sealed ?? "", { alphabet: "base64url" });
    return JSON.parse(textOf(await services.vault.decrypt(bytes, { context })));
  } catch {
    return undefined;
  }
}

export async function newState(visit: Visit, isSecondTry: boolean): Promise<string> {
  const random = randomHex(RANDOM_LENGTH / 2);
  const { next } = visit.onward;
  if (next === undefined || next.length > LONGEST_NEXT_IN_STATE) return random;
  const wayBack: WayBack = { ...visit.onward, isSecondTry: isSecondTry || undefined };
  return random + (await sealText(visit, wayBackContext(random), wayBack));
}

export function wayBackIn(visit: Visit, state: string): Promise<WayBack | undefined> {
  return openText(visit, wayBackContext(state.slice(0, RANDOM_LENGTH)), state.slice(RANDOM_LENGTH));
}

export async function keepFlow(
  visit: Visit,
  provider: Provider,
  state: string,
  memo: unknown,
): Promise<void> {
  const { services, browser, onward } = visit;
  const expires_at = services.clock.now() + FLOW_LIFE;
  const flow: Flow = { state: state.slice(0, RANDOM_LENGTH), memo, onward, expires_at };
  const sealed = await sealText(visit, flowContext(provider), flow);
  if (sealed.length > LARGEST_COOKIE)
    throw new Refusal("internal", `The memo of ${provider.name} does not fit in a cookie.`);
  const most = onward.next === undefined ? MOST_FLOWS.bare : MOST_FLOWS.toPages;
  let bytes = sealed.length;
  for (const [newer, name] of browser.flows().toReversed().entries()) {
    bytes += browser.cookie(name)?.length ?? 0;
    if (newer + 1 >= most || bytes > MOST_FLOWS.bytes) browser.clear(name);
  }
  browser.set(flowCookie(state), sealed, FLOW_LIFE);
}

/** The flow that this browser began with this provider under this state, even if its time is up. It can be taken once. */
export async function takeFlow(visit: Visit, provider: Provider, state: string): Promise<Flow | undefined> {
  const flow = await openText<Flow>(visit, flowContext(provider), visit.browser.cookie(flowCookie(state)));
  visit.browser.clear(flowCookie(state));
  const isWhole = state.length === RANDOM_LENGTH || (await wayBackIn(visit, state)) !== undefined;
  return flow && isWhole && (await isSameSecret(state.slice(0, RANDOM_LENGTH), flow.state))
    ? flow
    : undefined;
}
