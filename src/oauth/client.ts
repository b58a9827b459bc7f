import * as z from "zod";
import { type App, acceptsSecret, BUILT_IN_APP, findApp, isPublic } from "../apps/apps.ts";
import { textOf } from "../base/bytes.ts";
import type { Exchange } from "../http/endpoint.ts";
import { tooManyGuesses } from "../http/guess-limit.ts";
import { OAuthError } from "./errors.ts";

export const clientFields = { client_id: z.string().optional(), client_secret: z.string().optional() };

interface ClientCredentials {
  client_id?: string | undefined;
  client_secret?: string | undefined;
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

function credentialsOf({ call, body }: Exchange<unknown, ClientCredentials>): ClientCredentials {
  const encoded = /^basic +(.*)$/i.exec(call.headers.get("authorization") ?? "")?.[1];
  if (encoded === undefined) return body;
  const basic = readBasic(encoded);
  if (body.client_secret !== undefined || (body.client_id ?? basic.client_id) !== basic.client_id) {
    throw new OAuthError("invalid_request", "The client authenticates in two ways. Use Basic or the form.");
  }
  return basic;
}

/** The calling app. A request that names none speaks as the built-in one. */
export async function authenticateClient(exchange: Exchange<unknown, ClientCredentials>): Promise<App> {
  const { services, guesses, call } = exchange;
  const { client_id = BUILT_IN_APP.client_id, client_secret } = credentialsOf(exchange);
  if (client_id === BUILT_IN_APP.client_id && client_secret === undefined) return BUILT_IN_APP;
  // A public app has nothing to guess, so no one can lock it out.
  if (client_secret !== undefined && guesses.isLocked(client_id, call)) throw tooManyGuesses();

  const app = await findApp(services.db, client_id);
  if (app && client_secret === undefined && isPublic(app)) return app;
  if (app && client_secret && (await acceptsSecret(app, client_secret, services.clock.now()))) return app;
  // Counted by app, so that one with a stale secret does not lock out its neighbours. Made-up apps count as one.
  await guesses.countWrong(app?.client_id ?? "unknown app", call);
  throw new OAuthError(
    "invalid_client",
    "The client could not be authenticated.",
    app ? `wrong secret for ${client_id}` : "no such app",
  );
}
