import { type App, isOutside } from "../apps/apps.ts";
import { DocumentError, fetchDocument } from "../apps/documents.ts";
import { ASYMMETRIC_ALGORITHMS, canonicalAlgorithm } from "../base/algorithms.ts";
import { sha256 } from "../base/bytes.ts";
import { HOUR, MINUTE, SECOND } from "../base/clock.ts";
import { Refusal } from "../base/errors.ts";
import { Lru } from "../base/lru.ts";
import { perIsolate } from "../base/per-isolate.ts";
import { type Claims, identifier } from "../config/claims.ts";
import { endpointUrl } from "../config/schema.ts";
import type { Exchange } from "../http/endpoint.ts";
import { type PublicKey, readKeySet } from "../keys/public-keys.ts";
import { VerifyingKey } from "../keys/verifying-key.ts";
import { Flights } from "../storage/flights.ts";
import { decodeJwt, signedParts } from "../tokens/jwt.ts";
import { spend } from "../tokens/spent.ts";
import { OAuthError } from "./errors.ts";

// private_key_jwt: RFC 7523, and OpenID Connect Core, section 9.

export const ASSERTION_TYPE = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";

const LONGEST_LIFE = HOUR;
const LARGEST_KEY_SET = 32 * 1024;
const KEY_SET_LIFE = 5 * MINUTE;
/** How soon a key set is fetched again for a signature that none of its keys made, or after a failure. */
const KEY_SET_PAUSE = 10 * SECOND;

type KeySetCopy = { fetchedAt: number } & ({ keys: PublicKey[] } | { problem: string });

const keySetsOf = perIsolate(() => ({
  copies: new Lru<KeySetCopy>(200),
  flights: new Flights<KeySetCopy>(),
}));

function refused(detail: string): OAuthError {
  return new OAuthError("invalid_client", `client_assertion: ${detail}`);
}

async function fetchKeySet(url: string, fetchedAt: number): Promise<KeySetCopy> {
  try {
    return { fetchedAt, keys: await readKeySet((await fetchDocument(url, LARGEST_KEY_SET)).document) };
  } catch (error) {
    return { fetchedAt, problem: error instanceof DocumentError ? error.message : "is not a key set" };
  }
}

async function publishedKeys(
  exchange: Exchange,
  app: App,
  url: string,
  maxAge: number,
): Promise<PublicKey[]> {
  const { services, floods, call } = exchange;
  const { copies, flights } = keySetsOf(services);
  const now = services.clock.now();
  let copy = copies.get(url);
  if (!copy || now - copy.fetchedAt >= ("keys" in copy ? maxAge : KEY_SET_PAUSE)) {
    copy = await flights.share(url, call.background, async () => {
      if (isOutside(app)) await floods.spend(call, "key set");
      return fetchKeySet(url, now);
    });
    copies.set(url, copy);
  }
  if ("keys" in copy) return copy.keys;
  throw new Refusal("keys_unavailable", `The app's jwks_uri ${copy.problem}.`);
}

async function isSignedBy(keys: PublicKey[], assertion: string, header: Claims): Promise<boolean> {
  const algorithm = canonicalAlgorithm(String(header.alg));
  if (!ASYMMETRIC_ALGORITHMS.some((known) => known === algorithm) || header.crit !== undefined) return false;
  const named = keys.filter(({ kid }) => header.kid === undefined || kid === undefined || kid === header.kid);
  for (const key of named.map((published) => new VerifyingKey(published)))
    if (key.fits(algorithm) && (await key.verifies(algorithm, signedParts(assertion)))) return true;
  return false;
}

async function isSignedByApp(
  exchange: Exchange,
  app: App,
  assertion: string,
  header: Claims,
): Promise<boolean> {
  if (app.jwks) return isSignedBy(await readKeySet(app.jwks), assertion, header);
  if (!app.jwks_uri) return false;
  for (const maxAge of [KEY_SET_LIFE, KEY_SET_PAUSE])
    if (await isSignedBy(await publishedKeys(exchange, app, app.jwks_uri, maxAge), assertion, header))
      return true;
  return false;
}

/** The app that an assertion claims to come from. */
export function claimedClient(assertion: string): string | undefined {
  try {
    return identifier(decodeJwt(assertion).claims.sub);
  } catch {
    throw refused("is not a signed JWT");
  }
}

/** Everything but whether it has been used. Answers false where the signature is not the app's. */
export async function acceptsAssertion(exchange: Exchange, app: App, assertion: string): Promise<boolean> {
  const { config, clock } = exchange.services;
  const { header, claims } = decodeJwt(assertion);
  if (!(await isSignedByApp(exchange, app, assertion, header))) return false;
  const { iss, sub, aud, exp, nbf = 0, jti } = claims;
  if (iss !== app.client_id || sub !== app.client_id) throw refused("iss and sub must be the client_id");
  // One that also names another server could have been replayed here by that server.
  const ours: unknown[] = [
    config.issuer,
    endpointUrl(config, "/token"),
    new URL(exchange.call.path, config.issuer).href,
  ];
  const audiences = [aud].flat();
  if (audiences.length === 0 || !audiences.every((name) => ours.includes(name)))
    throw refused(`aud must be ${config.issuer}, and nothing else`);
  const now = clock.now();
  if (typeof exp !== "number" || exp * SECOND <= now - config.leeway)
    throw refused("has expired, or has no exp");
  if (exp * SECOND > now + LONGEST_LIFE + config.leeway) throw refused("must expire within an hour");
  if (typeof nbf !== "number" || nbf * SECOND > now + config.leeway) throw refused("is not valid yet");
  if (!identifier(jti)) throw refused("has no jti");
  return true;
}

/** Uses up an assertion that `acceptsAssertion` has passed. */
export async function spendAssertion({ services, call }: Exchange, assertion: string): Promise<void> {
  const { sub, jti, exp } = decodeJwt(assertion).claims;
  const key = `assertion:${await sha256(JSON.stringify([sub, jti]))}`;
  if (!(await spend(services.db, key, Math.ceil(Number(exp) * SECOND), call.id)))
    throw refused("has been used before");
}
