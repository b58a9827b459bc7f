import type { Env } from "../../base/env.ts";
import type { ProviderConfig } from "../../config/sign-in.ts";
import type { Credentials } from "../../people/identities.ts";
import type { ProfileField } from "../../people/profile.ts";

export type { Credentials };

/** What each of a strategy's phases is given. */
export interface StrategyContext {
  /** The provider's name in the configuration. */
  provider: string;
  settings: ProviderConfig;
  /** The value of the secret that `client_secret` names. */
  secret: string | undefined;
  env: Env;
  /** Where the browser must come back to. */
  callbackUrl: string;
  /** In milliseconds since 1970. */
  now: number;
}

export interface RequestPhase extends StrategyContext {
  /** Must come back as the callback's `state` parameter. The gateway checks it. */
  state: string;
  /** An app wants the person to prove themselves anew, even if the provider remembers them. */
  isFresh: boolean;
}

export interface Redirection<Memo> {
  url: string | URL;
  /** JSON of up to 500 bytes for the callback phase. It waits in a sealed cookie. */
  memo?: Memo;
}

export interface CallbackPhase<Memo> extends StrategyContext {
  state: string;
  parameters: URLSearchParams;
  memo: Memo;
}

export interface RefreshPhase extends StrategyContext {
  credentials: Credentials;
}

/** What a provider says of someone. A field that is not usable is left out, and keeps nobody from signing in. */
export interface Info extends Partial<Record<ProfileField, unknown>> {
  email?: unknown;
  /** Only where this is `true` does `email` count for anything. */
  email_verified?: boolean;
  /** More addresses, all verified, under which the person may have been invited. */
  other_emails?: string[];
}

/** The shape in which every strategy's success ends. */
export interface Authentication {
  provider: string;
  /** The provider's id for the person. It must never change, nor pass to someone else. */
  uid: string;
  info: Info;
  credentials?: Credentials;
}

export interface StrategyFailure {
  /** `denied`: the person or the provider said no. `unavailable`: worth trying later. `invalid`: an answer was wrong. */
  failure: "denied" | "unavailable" | "invalid";
  /** For the log, so it must hold no token or personal data. */
  reason?: string;
}

/** A way to sign in. */
export interface Strategy<Memo = unknown> {
  request(phase: RequestPhase): Promise<Redirection<Memo> | StrategyFailure>;
  callback(phase: CallbackPhase<Memo>): Promise<Authentication | StrategyFailure>;
  /** Trades credentials that have run out for new ones. `denied` means that they never will be again. */
  refresh?(phase: RefreshPhase): Promise<Credentials | StrategyFailure>;
}

/** Users' own strategies, by the name of their entry in `providers`. */
export type Strategies = Record<string, Strategy>;
