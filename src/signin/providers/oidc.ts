import * as oauth from "oauth4webapi";
import { HOUR } from "../../base/clock.ts";
import { isSecureUrl } from "../../config/values.ts";
import { BadAnswer, type Connection, httpOptions, type Memo, oauthStrategy } from "./oauth-client.ts";
import type { Info, Strategy, StrategyContext } from "./strategy.ts";

interface Quirks {
  issuer?: string;
  parameters?: Record<string, string>;
  /** The `prompt` that keeps the provider from signing someone in unseen. */
  freshPrompt?: string;
  prefersFormSecret?: boolean;
}

const DISCOVERY_LIFE = HOUR;

async function discover(issuer: string, context: StrategyContext): Promise<oauth.AuthorizationServer> {
  const url = new URL(issuer);
  const server = await oauth.processDiscoveryResponse(
    url,
    await oauth.discoveryRequest(url, httpOptions(context)),
  );
  for (const name of ["authorization_endpoint", "token_endpoint", "jwks_uri"] as const) {
    if (!isSecureUrl(String(server[name])))
      throw new BadAnswer(`the discovery document has no https ${name}`);
  }
  return server;
}

function authenticationFor(
  server: oauth.AuthorizationServer,
  secret: string | undefined,
  quirks: Quirks,
): oauth.ClientAuth {
  if (secret === undefined) return oauth.None();
  const takesBasic = server.token_endpoint_auth_methods_supported?.includes("client_secret_basic") ?? true;
  return takesBasic && !quirks.prefersFormSecret
    ? oauth.ClientSecretBasic(secret)
    : oauth.ClientSecretPost(secret);
}

/** An address and the word that it is verified count only together. Cognito and Apple say "true" as text. */
function infoOf(claims: oauth.IDToken, more: oauth.UserInfoResponse | undefined, trustsEmail: boolean): Info {
  const { name, given_name, family_name, picture, locale } = { ...more, ...claims };
  const isSilent = (claims.email_verified ?? more?.email_verified) === undefined;
  const verified = [claims, more].find(
    (source) => source?.email && (isSilent ? trustsEmail : String(source.email_verified) === "true"),
  );
  const email = verified?.email ?? claims.email ?? more?.email;
  return { name, given_name, family_name, picture, locale, email, email_verified: verified !== undefined };
}

/** Any OpenID Connect provider, found by discovery. */
export function oidcStrategy(quirks: Quirks = {}): Strategy<Memo> {
  let known: { server: oauth.AuthorizationServer; until: number } | undefined;

  async function connect(context: StrategyContext): Promise<Connection> {
    const { settings, secret, now } = context;
    if (!known || now >= known.until) {
      known = {
        server: await discover(quirks.issuer ?? settings.issuer ?? "", context),
        until: now + DISCOVERY_LIFE,
      };
    }
    // The library caches keys by this object. A copy each time means that a new key is never missed.
    const server = { ...known.server };
    return {
      server,
      client: { client_id: settings.client_id ?? "" },
      authentication: authenticationFor(server, secret, quirks),
    };
  }

  return oauthStrategy({
    connect,
    parameters: ({ settings, isFresh }, { nonce }) => ({
      ...quirks.parameters,
      ...(isFresh && { prompt: quirks.freshPrompt ?? "login" }),
      ...settings.parameters,
      scope: [...new Set(["openid", "email", "profile", ...(settings.scopes ?? [])])].join(" "),
      nonce,
    }),
    async identify(phase, { server, client }, answer) {
      const options = httpOptions(phase);
      const tokens = await oauth.processAuthorizationCodeResponse(server, client, answer, {
        expectedNonce: phase.memo.nonce,
      });
      await oauth.validateApplicationLevelSignature(server, answer, options);
      const claims = oauth.getValidatedIdTokenClaims(tokens);
      if (!claims) throw new BadAnswer("the provider sent no ID token");
      const isSparse = [claims.email, claims.email_verified, claims.name].includes(undefined);
      let more: oauth.UserInfoResponse | undefined;
      if (isSparse && server.userinfo_endpoint) {
        const asked = await oauth.userInfoRequest(server, client, tokens.access_token, options);
        more = await oauth.processUserInfoResponse(server, client, claims.sub, asked);
      }
      return { uid: claims.sub, info: infoOf(claims, more, phase.settings.trust_email ?? false), tokens };
    },
  });
}

/** Google gives a refresh token for `access_type`, and not for the scope `offline_access`. */
export function googleStrategy(): Strategy<Memo> {
  return oidcStrategy({
    issuer: "https://accounts.google.com",
    parameters: { access_type: "offline" },
    freshPrompt: "select_account",
    prefersFormSecret: true,
  });
}
