import * as oauth from "oauth4webapi";
import { readAtMost } from "../../base/bytes.ts";
import { SECOND } from "../../base/clock.ts";
import type {
  CallbackPhase,
  Credentials,
  Info,
  Strategy,
  StrategyContext,
  StrategyFailure,
} from "./strategy.ts";

const PATIENCE = 5 * SECOND;
const LARGEST_ANSWER = 512 * 1024;
/** The errors that mean "no", and not that something is broken. `bad_refresh_token` is GitHub's. */
const DENIALS = ["access_denied", "invalid_grant", "bad_refresh_token"];

class ProviderDown extends Error {}

/** A provider's answer that the library accepts and the gateway cannot. The message is for the log. */
export class BadAnswer extends Error {}

async function fetchBounded(url: string, init: object): Promise<Response> {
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
function asFailure(error: unknown): StrategyFailure {
  if (error instanceof ProviderDown) return { failure: "unavailable", reason: error.message };
  if (error instanceof oauth.ResponseBodyError || error instanceof oauth.AuthorizationResponseError) {
    const reason = `the provider answered ${/^[a-z_]{1,40}$/.test(error.error) ? error.error : "with an error"}`;
    if (["server_error", "temporarily_unavailable"].includes(error.error))
      return { failure: "unavailable", reason };
    return { failure: DENIALS.includes(error.error) ? "denied" : "invalid", reason };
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
}

export interface Memo {
  verifier: string;
  nonce: string;
}

/** What sets one OAuth provider apart from another. */
export interface Dialect {
  connect(context: StrategyContext): Promise<Connection>;
  /** The authorization request's parameters, `scope` among them. */
  parameters(context: StrategyContext & { isFresh: boolean }, memo: Memo): Record<string, string>;
  /** Puts right a token endpoint's answer that departs from RFC 6749. */
  mend?(answer: Response): Promise<Response>;
  identify(
    phase: CallbackPhase<Memo>,
    connection: Connection,
    answer: Response,
  ): Promise<{ uid: string; info: Info; tokens: oauth.TokenEndpointResponse }>;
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
  mend = async (answer) => answer,
}: Dialect): Strategy<Memo> {
  return {
    async request(phase) {
      try {
        const { server, client } = await connect(phase);
        const memo = { verifier: oauth.generateRandomCodeVerifier(), nonce: oauth.generateRandomNonce() };
        const url = new URL(server.authorization_endpoint ?? "");
        const all = {
          ...parameters(phase, memo),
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
        const answer = await oauth.authorizationCodeGrantRequest(
          server,
          client,
          authentication,
          oauth.validateAuthResponse(server, client, phase.parameters, phase.state),
          phase.callbackUrl,
          phase.memo.verifier,
          httpOptions(phase),
        );
        const { uid, info, tokens } = await identify(phase, connection, await mend(answer));
        return { provider: phase.provider, uid, info, credentials: credentialsOf(tokens, phase.now) };
      } catch (error) {
        return asFailure(error);
      }
    },

    async refresh(phase) {
      const { refresh_token } = phase.credentials;
      if (!refresh_token) return { failure: "denied", reason: "the provider gave no refresh token" };
      try {
        const { server, client, authentication } = await connect(phase);
        const answer = await oauth.refreshTokenGrantRequest(
          server,
          client,
          authentication,
          refresh_token,
          httpOptions(phase),
        );
        return credentialsOf(
          await oauth.processRefreshTokenResponse(server, client, await mend(answer)),
          phase.now,
        );
      } catch (error) {
        return asFailure(error);
      }
    },
  };
}
