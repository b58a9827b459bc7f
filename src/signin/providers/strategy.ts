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
  /** How far the provider's clock may be from the gateway's, in milliseconds. */
  leeway?: number;
}

export interface RequestPhase extends StrategyContext {
  /** Must come back as the callback's `state` parameter. The gateway checks it. */
  state: string;
  /** An app wants the person to prove themselves anew, even if the provider remembers them. */
  isFresh: boolean;
  /** The account that the provider last sent was turned away, so it should offer a choice of accounts. */
  wantsChoice?: boolean;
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
  /** The provider's id for its own session, by which its sign-out messages name that session. */
  sid?: string | undefined;
  /** What `providers.NAME.roles` reads its claim from. */
  claims?: Record<string, unknown> | undefined;
  /** A call that would have said more failed. The sign-in goes on unless that was needed. */
  gap?: StrategyFailure | undefined;
}

export interface StrategyFailure {
  /**
   * `denied`: the person or the provider said no. `unverified`: the provider wants the person to verify their
   * address first. `unavailable`: worth trying later. `invalid`: an answer was wrong.
   */
  failure: "denied" | "unverified" | "unavailable" | "invalid";
  /** For the log, so it must hold no token or personal data. */
  reason?: string;
}

/** Whether the provider said no, as opposed to something being broken. */
export function isRefusal({ failure }: StrategyFailure): boolean {
  return failure === "denied" || failure === "unverified";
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
