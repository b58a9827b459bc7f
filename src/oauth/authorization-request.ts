import * as z from "zod/mini";
import type { App } from "../apps/apps.ts";
import { destinationOf } from "../apps/redirects.ts";
import { LONGEST_NEXT } from "../browser/onward.ts";
import { typed } from "../browser/visit.ts";
import { splitScope } from "../config/claims.ts";
import type { Config } from "../config/schema.ts";
import { OAuthError } from "./errors.ts";
import { claimedByHint } from "./id-token.ts";
import { type Access, askedScopes } from "./person-grant.ts";
import { askedAudience } from "./targets.ts";

export const RESPONSE_MODES = ["query", "form_post"];

/** Anything wrong with these is the app's to hear, at its redirect URI. So the schema refuses nothing. */
export const authorization = z.object({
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
  hinted_sub: typed.check(z.describe("Stands for id_token_hint in the gateway's own redirects.")),
  returned: typed.check(z.describe("Set in the gateway's own redirects, once the person has signed in.")),
  resource: z.optional(z.array(z.string())),
  dpop_jkt: typed,
  request: typed,
  request_uri: typed,
  provider: typed.check(z.describe("Skips the choice of provider.")),
});

export type Asked = z.output<typeof authorization>;

export function queryOf(asked: Asked): string {
  const pairs = Object.entries(asked).flatMap(([name, values]) =>
    [values ?? []].flat().map((value) => [name, value]),
  );
  return new URLSearchParams(pairs).toString();
}

/** Only the hint's subject goes on, so that no token is put in a URL. It needs no proof, as it can only refuse. */
export async function withHintRead(asked: Asked): Promise<Asked> {
  if (!asked.id_token_hint) return asked;
  const { sub } = await claimedByHint(asked.id_token_hint);
  return { ...asked, id_token_hint: sub ? undefined : "unreadable", hinted_sub: sub };
}

export function prompts({ prompt = "" }: Asked, ...values: string[]): boolean {
  return splitScope(prompt).some((value) => values.includes(value));
}

/** The same request, less what asks for the sign-in that will then just have happened. */
export function afterSignIn(asked: Asked): Asked {
  const prompt = prompts(asked, "consent") ? "consent" : undefined;
  return { ...asked, prompt, max_age: undefined, returned: asked.hinted_sub && "1" };
}

export function returnPath({ base_path }: Config, asked: Asked): string {
  return `${base_path}/authorize?${queryOf(afterSignIn(asked))}`;
}

/** A form can be posted to a web address alone. */
export function postsAnswer({ response_mode }: Asked, redirectUri: string): boolean {
  return response_mode === "form_post" && destinationOf(redirectUri).kind !== "scheme";
}

function wrong(detail: string): OAuthError {
  return new OAuthError("invalid_request", detail);
}

function checkChallenge(app: App, { code_challenge, code_challenge_method }: Asked): void {
  if (!app.require_pkce && (code_challenge ?? code_challenge_method) === undefined) return;
  if (code_challenge_method === "S256" && /^[\w-]{43}$/.test(code_challenge ?? "")) return;
  throw wrong(
    `code_challenge: PKCE is ${app.require_pkce ? "required," : "taken only"} with code_challenge_method S256`,
  );
}

/** Checks all that does not depend on who the person is, and answers what the app asks them for. */
export function askedAccess(config: Config, app: App, asked: Asked, redirectUri: string): Access {
  if (!app.grant_types.includes("authorization_code"))
    throw new OAuthError("unauthorized_client", "This app may not use authorization_code.");
  if (Object.keys(config.providers).length === 0)
    throw new OAuthError("access_denied", "The gateway has no providers to sign in with.");
  if (asked.request) throw new OAuthError("request_not_supported", "request: is not supported");
  if (asked.request_uri) throw new OAuthError("request_uri_not_supported", "request_uri: is not supported");
  if (!asked.response_type) throw wrong("response_type: is required");
  if (asked.response_type !== "code")
    throw new OAuthError("unsupported_response_type", "response_type: must be code");
  if ((asked.response_mode ?? "query") !== "query" && !postsAnswer(asked, redirectUri))
    throw wrong("response_mode: must be query, or form_post to a web address");
  checkChallenge(app, asked);
  if (asked.id_token_hint) throw wrong("id_token_hint: is not an ID token");
  if (!/^\d{1,10}$/.test(asked.max_age ?? "0")) throw wrong("max_age: must be a whole number of seconds");
  if (asked.prompt !== "none" && prompts(asked, "none")) throw wrong("prompt: none goes with no other value");
  if (asked.provider && !Object.hasOwn(config.providers, asked.provider))
    throw wrong("provider: is not one of the gateway's");
  const audience = askedAudience(config, app, asked.resource ?? []);
  if (returnPath(config, asked).length > LONGEST_NEXT)
    throw wrong(`The request is longer than ${LONGEST_NEXT} characters.`);
  return { scopes: askedScopes(config, app, asked.scope), audience };
}
