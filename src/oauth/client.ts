import * as z from "zod/mini";
import { type App, acceptsSecret, BUILT_IN_APP, type GrantType, isOutside, isPublic } from "../apps/apps.ts";
import { DocumentError } from "../apps/documents.ts";
import { exclusionOf } from "../apps/outside.ts";
import { textOf } from "../base/bytes.ts";
import { Refusal } from "../base/errors.ts";
import type { Exchange } from "../http/endpoint.ts";
import type { Risk } from "../http/floods.ts";
import { ASSERTION_TYPE, acceptsAssertion, claimedClient, spendAssertion } from "./client-assertion.ts";
import { directoryOf } from "./directory.ts";
import { OAuthError } from "./errors.ts";
import { fetchApp, isStale } from "./metadata-document.ts";

export const clientFields = {
  client_id: z.optional(z.string()),
  client_secret: z.optional(z.string()),
  client_assertion_type: z.optional(z.string()),
  client_assertion: z.optional(z.string()),
};

type ClientCredentials = z.output<z.ZodMiniObject<typeof clientFields>>;
type ClientRequest = Exchange<unknown, ClientCredentials>;

/** An app that has shown its credentials, perhaps only to a copy of its row. */
export interface Client {
  app: App;
  /** Checks them against the app as D1 has it now, and uses an assertion up. Call it before doing anything for the app. */
  confirm(): Promise<App>;
}

/** Both halves are form-encoded before they are joined (RFC 6749, section 2.3.1). */
function readBasic(encoded: string): ClientCredentials {
  try {
    const [, id, secret] = /^([^:]+):(.*)$/s.exec(textOf(Uint8Array.fromBase64(encoded))) ?? [];
    const decode = (half: string): string => decodeURIComponent(half.replaceAll("+", " "));
    if (id) return { client_id: decode(id), client_secret: secret ? decode(secret) : undefined };
  } catch {
    // Refused below.
  }
  throw new OAuthError("invalid_client", "The Basic credentials are malformed.");
}

function credentialsOf({ call, body }: ClientRequest): ClientCredentials {
  const { client_id, client_secret, client_assertion } = body;
  const encoded = /^basic +(.*)$/i.exec(call.headers.get("authorization") ?? "")?.[1];
  const basic = encoded === undefined ? undefined : readBasic(encoded);
  const ways = [basic, client_secret, client_assertion].filter((way) => way !== undefined);
  if (ways.length > 1 || (basic && (client_id ?? basic.client_id) !== basic.client_id))
    throw new OAuthError("invalid_request", "The client authenticates in two ways. Use Basic or the form.");
  if (client_assertion === undefined) return basic ?? body;
  if (body.client_assertion_type !== ASSERTION_TYPE)
    throw new OAuthError("invalid_client", `client_assertion_type: must be ${ASSERTION_TYPE}`);
  const claimed = claimedClient(client_assertion);
  return { client_id: client_id ?? claimed ?? "", client_assertion };
}

/** An app's keys may have changed with its document, so an old copy of that vouches for none. */
async function withCurrentKeys(exchange: Exchange, app: App): Promise<App> {
  if (!isStale(exchange, app) || exclusionOf(exchange.services.config, app)) return app;
  return fetchApp(exchange, app.client_id).catch((error: unknown) => {
    if (!(error instanceof DocumentError)) throw error;
    throw new Refusal("keys_unavailable", `The app's metadata document ${error.message}.`);
  });
}

async function isProven(exchange: Exchange, app: App, given: ClientCredentials): Promise<boolean> {
  if (given.client_assertion !== undefined) return acceptsAssertion(exchange, app, given.client_assertion);
  if (given.client_secret === undefined) return isPublic(app);
  return acceptsSecret(app, given.client_secret, exchange.services.clock.now());
}

/** Only wrong credentials are counted and slowed, so others' failures never lock the right ones out. */
async function provenApp(exchange: Exchange, app: App | undefined, given: ClientCredentials): Promise<App> {
  const { services, floods, call } = exchange;
  const exclusion = app && exclusionOf(services.config, app);
  if (exclusion) throw new OAuthError("invalid_client", `This app is not let in: ${exclusion}.`);
  if (app && (await isProven(exchange, app, given))) return app;
  // Counted by app, so that one with a stale secret does not change its neighbours' answers. Made-up apps count as one.
  await floods.spend(call, `secret of ${app?.client_id ?? "an unknown app"}`);
  throw new OAuthError(
    "invalid_client",
    "The client could not be authenticated.",
    app ? `wrong credentials for ${app.client_id}` : "no such app",
  );
}

/** The calling app. A request that names none speaks as the built-in one. */
export async function authenticateClient(exchange: ClientRequest): Promise<Client> {
  const { services, call } = exchange;
  const given = credentialsOf(exchange);
  const { client_id = BUILT_IN_APP.client_id, client_secret, client_assertion } = given;
  if (client_id === BUILT_IN_APP.client_id && (client_secret ?? client_assertion) === undefined)
    return { app: BUILT_IN_APP, confirm: async () => BUILT_IN_APP };

  const directory = directoryOf(services);
  const found = await directory.lookUp(call, client_id);
  const app = await provenApp(
    exchange,
    found && client_assertion ? await withCurrentKeys(exchange, found) : found,
    given,
  );
  return {
    app,
    async confirm() {
      const current = await directory.confirm(call, app);
      const confirmed = current === app ? app : await provenApp(exchange, current, given);
      if (client_assertion) await spendAssertion(exchange, client_assertion);
      return confirmed;
    },
  };
}

export function checkMayUse(app: App, grantType: GrantType): void {
  if (app.grant_types.includes(grantType)) return;
  if (app === BUILT_IN_APP) throw new OAuthError("invalid_client", `${grantType} needs a registered app.`);
  throw new OAuthError("unauthorized_client", `This app may not use ${grantType}.`);
}

/**
 * How an app's failed requests of one kind are limited. Anyone can speak as a public app, or register apps that nobody
 * has allowed, so those count by network. The operator's own confidential apps speak for many people, and are only
 * kept from repeating one failure.
 */
export function riskOf<Value>({ call, body }: Exchange, { app }: Client, kind: string): Risk<Value> {
  const shown = ["authorization", "dpop", "user-agent"].map((name) => call.headers.get(name));
  const risk = { kind, cost: 4, credential: JSON.stringify([body, shown]) };
  if (isPublic(app) || app.sweep_at !== null) return risk;
  return { ...risk, kind: `${kind} of ${app.client_id}`, ...(!isOutside(app) && { screen: async () => {} }) };
}
