import * as z from "zod";
import { type App, findApp } from "../apps/apps.ts";
import { MINUTE, SECOND } from "../base/clock.ts";
import { Refusal } from "../base/errors.ts";
import { logRefusal } from "../base/problem.ts";
import { LONGEST_NEXT, pageUrl, redirect, withParameters } from "../browser/onward.ts";
import { currentSession } from "../browser/session.ts";
import { Setback } from "../browser/setback.ts";
import { page, typed, type Visit } from "../browser/visit.ts";
import { splitScope } from "../config/claims.ts";
import { type Config, endpointUrl, ownAudience } from "../config/schema.ts";
import type { Endpoint } from "../http/endpoint.ts";
import type { Session } from "../people/sessions.ts";
import { mintTicket } from "../people/tickets.ts";
import { isAdminScope } from "../tokens/grant.ts";
import type { CodeContents } from "./code-grant.ts";
import { OAuthError, refusedAs } from "./errors.ts";
import { claimedByHint } from "./id-token.ts";

export const OPENID_SCOPES = ["openid", "email", "profile", "offline_access"];

const CODE_LIFE = MINUTE;

/** Anything wrong with these is the app's to hear, at its redirect URI. So the schema refuses nothing. */
const authorization = z.object({
  client_id: typed,
  redirect_uri: typed,
  response_type: typed,
  response_mode: typed,
  scope: typed,
  state: typed,
  nonce: typed,
  code_challenge: typed,
  code_challenge_method: typed,
  prompt: typed,
  max_age: typed,
  id_token_hint: typed,
  hinted_sub: typed.describe("Stands for id_token_hint in the gateway's own redirects."),
  resource: typed,
  dpop_jkt: typed,
  request: typed,
  request_uri: typed,
  provider: typed.describe("Skips the choice of provider."),
});

type Asked = z.output<typeof authorization>;
type Authorization = Visit<Asked>;

/** Only the hint's subject goes on, so that no token is put in a URL. It needs no proof, as it can only refuse. */
async function withHintRead(asked: Asked): Promise<Asked> {
  if (!asked.id_token_hint) return asked;
  const { sub } = await claimedByHint(asked.id_token_hint);
  return { ...asked, id_token_hint: sub ? undefined : "unreadable", hinted_sub: sub };
}

/** With a wrong app or redirect URI there is nowhere safe to send the browser (RFC 6749, section 4.1.2.1). */
async function trustedApp({ services, query }: Authorization): Promise<{ app: App; redirect_uri: string }> {
  const { client_id, redirect_uri } = query;
  const app = await findApp(services.db, client_id ?? "");
  if (app && redirect_uri && app.redirect_uris.includes(redirect_uri)) return { app, redirect_uri };
  const reason = app
    ? "its redirect_uri is not one that the app has registered"
    : "its client_id is not that of a registered app";
  throw new Setback("request_invalid", {
    title: "This app cannot sign you in",
    advice: `Go back to the app and try again. If it goes on, tell whoever runs it that ${reason}.`,
    reason,
  });
}

function checkRequest(config: Config, app: App, asked: Asked): void {
  const wrong = (detail: string): OAuthError => new OAuthError("invalid_request", detail);
  if (!app.grant_types.includes("authorization_code"))
    throw new OAuthError("unauthorized_client", "This app may not use authorization_code.");
  if (Object.keys(config.providers).length === 0)
    throw new OAuthError("access_denied", "The gateway has no providers to sign in with.");
  if (asked.request) throw new OAuthError("request_not_supported", "request: is not supported");
  if (asked.request_uri) throw new OAuthError("request_uri_not_supported", "request_uri: is not supported");
  if (!asked.response_type) throw wrong("response_type: is required");
  if (asked.response_type !== "code")
    throw new OAuthError("unsupported_response_type", "response_type: must be code");
  if ((asked.response_mode ?? "query") !== "query") throw wrong("response_mode: must be query");
  if (asked.code_challenge_method !== "S256" || !/^[\w-]{43}$/.test(asked.code_challenge ?? "")) {
    throw wrong("code_challenge: PKCE is required, with code_challenge_method S256");
  }
  if (asked.id_token_hint) throw wrong("id_token_hint: is not an ID token");
  if (!/^\d{1,10}$/.test(asked.max_age ?? "0")) throw wrong("max_age: must be a whole number of seconds");
  if (asked.prompt !== "none" && splitScope(asked.prompt ?? "").includes("none"))
    throw wrong("prompt: none goes with no other value");
  if (asked.provider && !Object.hasOwn(config.providers, asked.provider))
    throw wrong("provider: is not one of the gateway's");
  if (asked.resource && !ownAudience(config).includes(asked.resource)) {
    throw new OAuthError("invalid_target", "resource: is not one of the gateway's audiences");
  }
  if (returnPath(config, asked).length > LONGEST_NEXT)
    throw wrong(`The request is longer than ${LONGEST_NEXT} characters.`);
}

/** An app's admin scopes are for the app itself. A person has one only through a role. */
function appScopes(app: App): string[] {
  return app.scopes.filter((scope) => !isAdminScope(scope));
}

function askedScopes(config: Config, app: App, { scope }: Asked): string[] {
  if (scope === undefined) return appScopes(app);
  const known = [...OPENID_SCOPES, ...appScopes(app), ...config.roles.flatMap(({ scopes }) => scopes)];
  const asked = [...new Set(splitScope(scope))];
  if (asked.every((name) => known.includes(name))) return asked;
  throw new OAuthError(
    "invalid_scope",
    "scope: holds one that is neither OpenID Connect's, the app's nor a role's",
  );
}

/** The same request, less what asks for the sign-in that will then just have happened. */
function returnPath({ base_path }: Config, asked: Asked): string {
  // If someone other than the hinted person signs in, the app hears so (OpenID Connect Core, section 3.1.2.2).
  const prompt = asked.hinted_sub ? "none" : undefined;
  return withParameters(`${base_path}/authorize`, { ...asked, prompt, max_age: undefined });
}

function promptsForSignIn({ prompt = "" }: Asked): boolean {
  return splitScope(prompt).some((value) => value === "login" || value === "select_account");
}

function wantsNewSignIn({ services, query }: Authorization, session: Session): boolean {
  const isTooOld =
    query.max_age !== undefined &&
    services.clock.now() - session.signedInAt >= Number(query.max_age) * SECOND;
  const isAnothers = Boolean(query.hinted_sub) && query.hinted_sub !== session.person.id;
  return isTooOld || isAnothers || promptsForSignIn(query);
}

async function issueCode(visit: Authorization, app: App, session: Session, asked: string[]): Promise<string> {
  const { services, query } = visit;
  const { redirect_uri, code_challenge, nonce, resource, dpop_jkt } = query;
  // A role's scopes come with the role alone, so that they can never outlive it.
  const held = [...OPENID_SCOPES, ...appScopes(app)];
  const grant = {
    ...session.grant,
    client_id: app.client_id,
    claims: { redirect_uri, code_challenge, nonce, dpop_jkt } satisfies CodeContents,
    terms: {
      ...session.grant.terms,
      scopes: asked.filter((scope) => held.includes(scope)),
      audience: resource ? [resource] : undefined,
    },
  };
  const code = await refusedAs("access_denied", mintTicket(visit, "code", grant, CODE_LIFE, session.lineage));
  await services.db.run(code.insert);
  return code.token;
}

async function authorize(visit: Authorization): Promise<Response> {
  const { services, call, query } = visit;
  const { config } = services;
  const { app, redirect_uri } = await trustedApp(visit);
  const answer = (parameters: Record<string, string>): Response =>
    redirect(withParameters(redirect_uri, { ...parameters, state: query.state, iss: config.issuer }));
  try {
    checkRequest(config, app, query);
    const scopes = askedScopes(config, app, query);
    const session = await currentSession(visit);
    if (session && !wantsNewSignIn(visit, session))
      return answer({ code: await issueCode(visit, app, session, scopes) });
    if (query.prompt === "none") throw new OAuthError("login_required", "The person must sign in.");
    // The age of a session at the provider is unknown, so it cannot meet a max_age.
    const isFresh = session !== undefined || query.max_age !== undefined || promptsForSignIn(query);
    const onward = { next: returnPath(config, query), fresh: isFresh ? "1" : undefined };
    return redirect(pageUrl(config, `/${query.provider ?? "sign_in"}`, onward));
  } catch (error) {
    // No page may be shown in answer to prompt=none, so even an outage goes to the app.
    if (!(error instanceof Refusal) || !(error instanceof OAuthError || query.prompt === "none")) throw error;
    logRefusal(error, call, `${config.base_path}/authorize`);
    return answer({
      error: error instanceof OAuthError ? error.error : "temporarily_unavailable",
      error_description: error.message,
    });
  }
}

export function authorizationEndpoints(config: Config): Endpoint[] {
  const shared = { path: "/authorize", statuses: [303] };
  return [
    page(config, {
      ...shared,
      method: "GET",
      summary: "Sign a person in to an app, by the authorization code flow with PKCE",
      query: authorization,
      handle: async (visit) => authorize({ ...visit, query: await withHintRead(visit.query) }),
    }),
    page(config, {
      ...shared,
      method: "POST",
      summary: "Turn a posted authorization request into a GET, with which browsers send the session",
      body: authorization,
      takesForeignForms: true,
      handle: async ({ body }) =>
        redirect(withParameters(endpointUrl(config, shared.path), await withHintRead(body))),
    }),
  ];
}
