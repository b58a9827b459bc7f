import * as z from "zod/mini";
import { SIGNING_ALGORITHMS } from "../base/algorithms.ts";
import { DAY } from "../base/clock.ts";
import { splitScope } from "../config/claims.ts";
import { allowsHost, type ClientsConfig } from "../config/clients.ts";
import type { Config } from "../config/schema.ts";
import { validate } from "../config/validate.ts";
import { appKeySet, keysProblem } from "./app-keys.ts";
import { type App, type AppSettings, hasKeys, isOutside } from "./apps.ts";
import { mayFetch } from "./documents.ts";
import { destinationOf, suitsOutsideApp } from "./redirects.ts";

// An outside app is a stranger's. This file says what it may say of itself, and when it is let in.

export const LARGEST_METADATA = 8 * 1024;
/** How long an outside app is kept if nobody allows it. */
export const UNUSED_LIFE = DAY;
const LONGEST_NAME = 80;

export const AUTH_METHODS = ["client_secret_basic", "client_secret_post", "private_key_jwt", "none"] as const;
/** The device flow is left out: it could not show a person where the answer goes. */
const OUTSIDE_GRANTS = ["authorization_code", "refresh_token"] as const;

const outsideRedirect = z
  .string()
  .check(
    z.maxLength(512, "must be at most 512 characters"),
    z.refine(
      suitsOutsideApp,
      'must be an https URL, an http one on the loopback address, or one with a reversed domain name for its scheme, such as "com.example.app:/callback"',
    ),
  );

/** RFC 7591, section 2. Other fields are ignored, and some clients write an absent one as null. */
export const clientMetadata = z.object({
  client_name: z.nullish(z.string()),
  redirect_uris: z.array(outsideRedirect).check(z.minLength(1), z.maxLength(10)),
  token_endpoint_auth_method: z.nullish(z.enum(AUTH_METHODS)),
  grant_types: z.nullish(z.array(z.string())),
  response_types: z.nullish(z.array(z.string())),
  scope: z.nullish(z.string()),
  id_token_signed_response_alg: z.nullish(z.enum(SIGNING_ALGORITHMS)),
  jwks: z.nullish(appKeySet),
  jwks_uri: z.nullish(z.string().check(z.maxLength(512))),
});

export interface Described {
  settings: AppSettings;
  method: (typeof AUTH_METHODS)[number];
}

/** Invisible characters could turn the page's own words around, or hide part of the name. */
function readableName(name: string): string {
  const plain = name
    .toWellFormed()
    .replace(/[\p{C}\s]+/gu, " ")
    .replace(/(\p{M}{3})\p{M}+/gu, "$1");
  return [...plain.trim()].slice(0, LONGEST_NAME).join("");
}

export function idTokenAlgorithmProblem(
  { keys }: Config,
  { id_token_signed_response_alg: asked }: Partial<AppSettings>,
): string | undefined {
  const offered = [...new Set(["RS256", keys.algorithm])];
  return asked && !offered.includes(asked)
    ? `id_token_signed_response_alg: must be ${offered.join(" or ")}`
    : undefined;
}

function mayFetchKeys(config: Config, { jwks_uri: url }: AppSettings): boolean {
  return (
    !url || (mayFetch(config, url) && !!config.clients && allowsHost(config.clients, new URL(url).hostname))
  );
}

/** The app that a stranger's metadata describes, or what is wrong with it as `field: problem`. */
export async function readClientMetadata(
  config: Config,
  document: unknown,
  usualMethod: Described["method"],
): Promise<Described | string> {
  const result = validate(clientMetadata, document, "the metadata");
  if (result.problems) return result.problems.join("; ");
  const { client_name, redirect_uris, scope, jwks, jwks_uri, response_types } = result.value;
  const method = result.value.token_endpoint_auth_method ?? usualMethod;
  const grants = result.value.grant_types ?? ["authorization_code"];
  const usesKeys = method === "private_key_jwt";
  const settings: AppSettings = {
    name: readableName(client_name ?? "") || "An unnamed app",
    redirect_uris,
    scopes: splitScope(scope ?? "").filter((name) => Object.hasOwn(config.clients?.scopes ?? {}, name)),
    grant_types: OUTSIDE_GRANTS.filter((type) => grants.includes(type)),
    consent: true,
    require_pkce: true,
    id_token_signed_response_alg: result.value.id_token_signed_response_alg ?? "RS256",
    jwks: (usesKeys && jwks) || null,
    jwks_uri: (usesKeys && jwks_uri) || null,
    backchannel_logout_uri: null,
  };
  if (!grants.includes("authorization_code")) return "grant_types: must have authorization_code";
  if (response_types?.includes("code") === false) return "response_types: must have code";
  if (usesKeys && !hasKeys(settings)) return "jwks: private_key_jwt needs it, or jwks_uri";
  if (!mayFetchKeys(config, settings))
    return "jwks_uri: must be a public https URL, on a host that this gateway allows";
  return idTokenAlgorithmProblem(config, settings) ?? (await keysProblem(settings)) ?? { settings, method };
}

/** With `clients.hosts`, an app that registers may send answers only to those sites, or to the person's own device. */
export function hasAllowedRedirects(clients: ClientsConfig, uris: string[]): boolean {
  return uris.every(
    (uri) => destinationOf(uri).kind !== "site" || allowsHost(clients, new URL(uri).hostname),
  );
}

/** Why a URL cannot be an app's `client_id` here, if it cannot. */
export function documentUrlProblem(config: Config, clientId: string): string | undefined {
  const { clients } = config;
  if (!clients?.metadata_documents) return "this gateway takes no URL as a client_id";
  if (!mayFetch(config, clientId) || new URL(clientId).pathname === "/")
    return "its client_id is not a public https URL with a path, on a host of its own";
  return allowsHost(clients, new URL(clientId).hostname) ? undefined : "its host is not among clients.hosts";
}

/** Why an app that has a row is not let in. The configuration may have changed since it came. */
export function exclusionOf(config: Config, app: App): string | undefined {
  if (!isOutside(app)) return undefined;
  if (app.blocked) return "an admin has blocked it";
  if (!mayFetchKeys(config, app)) return "its jwks_uri is on a host that this gateway no longer allows";
  if (app.source === "metadata_document") return documentUrlProblem(config, app.client_id);
  if (!config.clients?.registration) return "this gateway no longer takes apps that registered themselves";
  return hasAllowedRedirects(config.clients, app.redirect_uris)
    ? undefined
    : "its host is not among clients.hosts";
}
