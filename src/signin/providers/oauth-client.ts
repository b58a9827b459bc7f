import * as oauth from "oauth4webapi";
import { readAtMost } from "../../base/bytes.ts";
import { SECOND } from "../../base/clock.ts";
import { type Claims, isObject, splitScope } from "../../config/claims.ts";
import type {
  Authentication,
  CallbackPhase,
  Credentials,
  RequestPhase,
  Strategy,
  StrategyContext,
  StrategyFailure,
} from "./strategy.ts";

const PATIENCE = 5 * SECOND;
const LARGEST_ANSWER = 512 * 1024;

/** What a provider's error means. Any other means that something is broken. */
const ERRORS = new Map<string, StrategyFailure["failure"]>([
  ["access_denied", "denied"],
  ["invalid_grant", "denied"],
  // OpenID Connect's: the person has something to do at the provider. Entra also answers a refresh with them.
  ["interaction_required", "denied"],
  ["login_required", "denied"],
  ["consent_required", "denied"],
  ["account_selection_required", "denied"],
  // Apple's, then GitHub's.
  ["user_cancelled_authorize", "denied"],
  ["bad_refresh_token", "denied"],
  ["unverified_user_email", "unverified"],
  ["server_error", "unavailable"],
  ["temporarily_unavailable", "unavailable"],
]);

class ProviderDown extends Error {}

/** A provider's answer that the library accepts and the gateway cannot. The message is for the log. */
export class BadAnswer extends Error {}

export async function fetchBounded(url: string, init: object): Promise<Response> {
  let answer: Response;
  let body: Uint8Array | undefined;
  try {
    answer = await fetch(url, { ...init, cache: "no-store", signal: AbortSignal.timeout(PATIENCE) });
    body = await readAtMost(answer, LARGEST_ANSWER);
  } catch {
    throw new ProviderDown(`${new URL(url).host} did not answer`);
  }
  if (answer.status >= 500 || answer.status === 429)
    throw new ProviderDown(`${new URL(url).host} answered ${answer.status}`);
  if (!body) throw new BadAnswer("an answer is larger than 512 KiB");
  return new Response(body.length > 0 ? body : null, answer);
}

/** An answer's JSON object, or an empty one. The answer can still be read. */
export async function bodyOf(answer: Response): Promise<Claims> {
  const body: unknown = await answer
    .clone()
    .json()
    .catch(() => undefined);
  return isObject(body) ? body : {};
}

/** The configuration allows plain http only for an issuer on the loopback address. */
export function httpOptions({
  settings,
}: StrategyContext): oauth.DiscoveryRequestOptions & oauth.HttpRequestOptions<string, unknown> {
  return {
    [oauth.customFetch]: fetchBounded,
    [oauth.allowInsecureRequests]: settings.issuer?.startsWith("http:"),
  };
}

/** The library's messages are fixed texts. A provider's own description may quote anything, and is left out. */
export function asFailure(error: unknown): StrategyFailure {
  if (error instanceof ProviderDown) return { failure: "unavailable", reason: error.message };
  if (error instanceof oauth.ResponseBodyError || error instanceof oauth.AuthorizationResponseError) {
    const reason = `the provider answered ${/^[a-z_]{1,40}$/.test(error.error) ? error.error : "with an error"}`;
    return { failure: ERRORS.get(error.error) ?? "invalid", reason };
  }
  const known = [
    BadAnswer,
    oauth.OperationProcessingError,
    oauth.UnsupportedOperationError,
    oauth.WWWAuthenticateChallengeError,
  ];
  if (error instanceof Error && known.some((kind) => error instanceof kind))
    return { failure: "invalid", reason: error.message };
  throw error;
}

export interface Connection {
  server: oauth.AuthorizationServer;
  client: oauth.Client;
  authentication: oauth.ClientAuth;
  /** The server stands for many tenants on one host, and a callback's `iss` may name any of them. */
  isShared?: boolean;
}

export interface Memo {
  verifier: string;
  nonce: string;
}

/** What sets one OAuth provider apart from another. */
export interface Dialect {
  connect(context: StrategyContext): Promise<Connection>;
  /** The authorization request's parameters, `scope` among them. */
  parameters(phase: RequestPhase, memo: Memo): Record<string, string>;
  /** The `prompt` with which the provider lets the person use another account. */
  choicePrompt(connection: Connection): string;
  /** Puts right a token endpoint's answer that departs from the standards, or what it is checked against. */
  mend(answer: Response, connection: Connection): Promise<{ answer: Response; connection: Connection }>;
  identify(
    phase: CallbackPhase<Memo>,
    connection: Connection,
    answer: Response,
  ): Promise<Omit<Authentication, "provider" | "credentials"> & { tokens: oauth.TokenEndpointResponse }>;
}

/** "none" goes with no other value. */
function withPrompt(prompt: string | undefined, added: string): string {
  return [...new Set([added, ...splitScope(prompt ?? "").filter((value) => value !== "none")])].join(" ");
}

function credentialsOf(tokens: oauth.TokenEndpointResponse, now: number): Credentials {
  const { access_token, refresh_token, expires_in, scope } = tokens;
  return {
    access_token,
    refresh_token,
    scope,
    expires_at: expires_in === undefined ? undefined : now + expires_in * SECOND,
  };
}

/** The authorization code flow, with state and PKCE. */
export function oauthStrategy({
  connect,
  parameters,
  identify,
  choicePrompt,
  mend,
}: Dialect): Strategy<Memo> {
  return {
    async request(phase) {
      try {
        const connection = await connect(phase);
        const { server, client } = connection;
        const memo = { verifier: oauth.generateRandomCodeVerifier(), nonce: oauth.generateRandomNonce() };
        const url = new URL(server.authorization_endpoint ?? "");
        const asked = parameters(phase, memo);
        const all = {
          ...asked,
          ...(phase.wantsChoice && { prompt: withPrompt(asked.prompt, choicePrompt(connection)) }),
          response_type: "code",
          client_id: client.client_id,
          redirect_uri: phase.callbackUrl,
          state: phase.state,
          code_challenge: await oauth.calculatePKCECodeChallenge(memo.verifier),
          code_challenge_method: "S256",
        };
        for (const [name, value] of Object.entries(all)) url.searchParams.set(name, value);
        return { url, memo };
      } catch (error) {
        return asFailure(error);
      }
    },

    async callback(phase) {
      try {
        const connection = await connect(phase);
        const { server, client, authentication } = connection;
        const iss = phase.parameters.get("iss") ?? "";
        const isTenants = connection.isShared && URL.parse(iss)?.origin === new URL(server.issuer).origin;
        const answerer = isTenants ? { ...server, issuer: iss } : server;
        const answer = await oauth.authorizationCodeGrantRequest(
          server,
          client,
          authentication,
          oauth.validateAuthResponse(answerer, client, phase.parameters, phase.state),
          phase.callbackUrl,
          phase.memo.verifier,
          httpOptions(phase),
        );
        const mended = await mend(answer, connection);
        const { tokens, ...identified } = await identify(phase, mended.connection, mended.answer);
        return { provider: phase.provider, ...identified, credentials: credentialsOf(tokens, phase.now) };
      } catch (error) {
        return asFailure(error);
      }
    },

    async refresh(phase) {
      const { refresh_token } = phase.credentials;
      if (!refresh_token) return { failure: "denied", reason: "the provider gave no refresh token" };
      try {
        const connection = await connect(phase);
        const { server, client, authentication } = connection;
        const answer = await oauth.refreshTokenGrantRequest(
          server,
          client,
          authentication,
          refresh_token,
          httpOptions(phase),
        );
        const mended = await mend(answer, connection);
        return credentialsOf(
          await oauth.processRefreshTokenResponse(mended.connection.server, client, mended.answer),
          phase.now,
        );
      } catch (error) {
        return asFailure(error);
      }
    },
  };
}
