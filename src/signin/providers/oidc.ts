import * as oauth from "oauth4webapi";
import * as z from "zod/mini";
import { HOUR, SECOND } from "../../base/clock.ts";
import { causeOf } from "../../base/errors.ts";
import { type Claims, claimAt, identifier } from "../../config/claims.ts";
import { isSharedEntraIssuer } from "../../config/sign-in.ts";
import { isSecureUrl } from "../../config/values.ts";
import { readKeySet } from "../../keys/public-keys.ts";
import { decodeJwt } from "../../tokens/jwt.ts";
import { isSignedByOneOf } from "../../tokens/signer.ts";
import {
  asFailure,
  BadAnswer,
  bodyOf,
  type Connection,
  fetchBounded,
  httpOptions,
  type Memo,
  oauthStrategy,
} from "./oauth-client.ts";
import { infoOf } from "./oidc-claims.ts";
import { GOOGLE, GOOGLE_QUIRKS, type Quirks, quirksOf } from "./oidc-quirks.ts";
import type { CallbackPhase, Strategy, StrategyContext, StrategyFailure } from "./strategy.ts";

const DISCOVERY_LIFE = HOUR;
/** The library's own tolerance, in seconds. A tighter `leeway` is about tokens at the gate, and does not narrow it. */
const LEAST_TOLERANCE = 30;

const appleUser = z.object({ name: z.partial(z.object({ firstName: z.string(), lastName: z.string() })) });

async function discover(
  issuer: string,
  quirks: Quirks,
  context: StrategyContext,
): Promise<oauth.AuthorizationServer> {
  const url = new URL(issuer);
  const answer = await oauth.discoveryRequest(url, httpOptions(context));
  const named = quirks.renamesItself ? URL.parse(String((await bodyOf(answer)).issuer)) : null;
  const server = await oauth.processDiscoveryResponse(named?.origin === url.origin ? named : url, answer);
  for (const name of ["authorization_endpoint", "token_endpoint", "jwks_uri"] as const) {
    // Plain http is only for an issuer that uses it itself.
    const address = String(server[name]);
    if (
      !isSecureUrl(address) ||
      (url.protocol === "https:" && name === "jwks_uri" && !/^https:/i.test(address))
    )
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

/** Some providers answer a `prompt` that they do not know with an error, and all know "login". */
function choicePrompt({ server }: Connection, quirks: Quirks): string {
  const known = server.prompt_values_supported;
  const isOffered = quirks.offersChoice || (Array.isArray(known) && known.includes("select_account"));
  return isOffered ? "select_account" : "login";
}

/** An ID token's claims, not yet verified. They only choose among the issuers that it may have. */
async function claimedIn(answer: Response): Promise<Claims> {
  try {
    return decodeJwt(String((await bodyOf(answer)).id_token)).claims;
  } catch {
    return {};
  }
}

/** The keys are fetched each time, so that a new one is never missed. */
async function checkSignature({ jwks_uri = "" }: oauth.AuthorizationServer, idToken: string): Promise<void> {
  const headers = { accept: "application/json, application/jwk-set+json", "user-agent": "gatehouse" };
  const answer = await fetchBounded(jwks_uri, { headers, redirect: "manual" });
  try {
    if (answer.status !== 200) throw new Error(`the key set answered ${answer.status}`);
    const { kid } = decodeJwt(idToken).header;
    const keys = (await readKeySet(await bodyOf(answer))).filter(
      (key) => kid === undefined || key.kid === identifier(kid),
    );
    if (!(await isSignedByOneOf(idToken, keys)))
      throw new Error("no single key of the provider fits and verifies it");
  } catch (error) {
    throw new BadAnswer(`the ID token's signature: ${causeOf(error)}`);
  }
}

/** Apple sends the name once, beside the code. Nothing vouches for it, as for any name. */
function postedName({ parameters }: CallbackPhase<Memo>): Claims {
  try {
    const { firstName, lastName } = appleUser.parse(JSON.parse(parameters.get("user") ?? "")).name;
    return { given_name: firstName, family_name: lastName, name: [firstName, lastName].join(" ") };
  } catch {
    return {};
  }
}

function lacksAnything(claims: Claims, { settings }: StrategyContext, quirks: Quirks): boolean {
  const { email_claim = "email", roles } = settings;
  const wanted = [claimAt(claims, email_claim), quirks.vouches(claims), claims.name];
  return [...wanted, ...(roles ? [claimAt(claims, roles.claim)] : [])].includes(undefined);
}

async function askUserinfo(
  context: StrategyContext,
  { server, client }: Connection,
  token: string,
  sub: string,
): Promise<{ more?: Claims; gap?: StrategyFailure }> {
  try {
    const answer = await oauth.userInfoRequest(server, client, token, httpOptions(context));
    return { more: await oauth.processUserInfoResponse(server, client, sub, answer) };
  } catch (error) {
    const { failure, reason } = asFailure(error);
    return {
      gap: { failure: failure === "unavailable" ? failure : "invalid", reason: `userinfo: ${reason}` },
    };
  }
}

/** Any OpenID Connect provider, found by discovery. */
export function oidcStrategy(issuer: string, quirks: Quirks = quirksOf(issuer)): Strategy<Memo> {
  let known: { server: oauth.AuthorizationServer; until: number } | undefined;

  async function connect(context: StrategyContext): Promise<Connection> {
    const { settings, secret, now, leeway = 0 } = context;
    if (!known || now >= known.until)
      known = { server: await discover(issuer, quirks, context), until: now + DISCOVERY_LIFE };
    const { server } = known;
    const client = {
      client_id: settings.client_id ?? "",
      [oauth.clockSkew]: Math.round((now - Date.now()) / SECOND),
      [oauth.clockTolerance]: Math.max(LEAST_TOLERANCE, leeway / SECOND),
    };
    const authentication = authenticationFor(server, secret, quirks);
    return { server, client, authentication, isShared: isSharedEntraIssuer(issuer) };
  }

  return oauthStrategy({
    connect,
    parameters: ({ settings, isFresh }, { nonce }) => ({
      ...quirks.parameters,
      ...(isFresh && { prompt: quirks.freshPrompt }),
      ...settings.parameters,
      scope: [...new Set([...quirks.scopes, ...(settings.scopes ?? [])])].join(" "),
      nonce,
    }),
    choicePrompt: (connection) => choicePrompt(connection, quirks),
    async mend(answer, connection) {
      const { server } = connection;
      const expected = quirks.issuerOf?.(await claimedIn(answer), server.issuer) ?? server.issuer;
      return { answer, connection: { ...connection, server: { ...server, issuer: expected } } };
    },
    async identify(phase, connection, answer) {
      const { server, client } = connection;
      const { settings, memo } = phase;
      const tokens = await oauth.processAuthorizationCodeResponse(server, client, answer, {
        expectedNonce: memo.nonce,
      });
      const claims = oauth.getValidatedIdTokenClaims(tokens);
      if (!claims) throw new BadAnswer("the provider sent no ID token");
      await checkSignature(server, tokens.id_token ?? "");
      const { more = {}, gap } =
        server.userinfo_endpoint && lacksAnything(claims, phase, quirks)
          ? await askUserinfo(phase, connection, tokens.access_token, claims.sub)
          : {};
      // Anyone can make a tenant, and give its users whatever address they like.
      const trust_email = settings.trust_email && !connection.isShared;
      const info = infoOf([claims, more], { ...settings, trust_email }, quirks.vouches, postedName(phase));
      return {
        // Entra's `sub` means something only within its tenant.
        uid: connection.isShared ? `${claims.tid}:${claims.sub}` : claims.sub,
        sid: identifier(claims.sid),
        info,
        claims: { ...more, ...claims },
        gap,
        tokens,
      };
    },
  });
}

export function googleStrategy(): Strategy<Memo> {
  return oidcStrategy(GOOGLE, GOOGLE_QUIRKS);
}
