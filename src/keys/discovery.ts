import { readAtMost, textOf } from "../base/bytes.ts";
import { SECOND } from "../base/clock.ts";
import { causeOf } from "../base/errors.ts";
import { asTable } from "../config/load.ts";
import { TENANT_PLACEHOLDER, type TrustConfig } from "../config/trust.ts";
import { isLoopback, isSecureUrl } from "../config/values.ts";
import { type PublicKey, readKeySet } from "./public-keys.ts";

const PATIENCE = 5 * SECOND;
const LARGEST_DOCUMENT = 512 * 1024;
const MOST_REDIRECTS = 3;

class NotFound extends Error {}

/** For the log. A query may hold an API key. */
function shown(url: string): string {
  return url.replace(/\?.*/, "").slice(0, 256);
}

/** A URL that an issuer points to must be as safe as one that the operator could have configured. */
function followedUrl(target: string, from: string): string {
  const url = URL.parse(target, from);
  if (!url || !isSecureUrl(url.href) || (isLoopback(url) && !isLoopback(new URL(from)))) {
    throw new Error(`${shown(from)} does not point to a public https URL`);
  }
  return url.href;
}

async function fetchDocument(
  url: string,
  signal: AbortSignal,
  redirects = 0,
): Promise<Record<string, unknown>> {
  const place = shown(url);
  const cutOff = (error: unknown): never => {
    if (signal.aborted) throw new Error(`${place} did not answer within 5 s`);
    throw new Error(`${place} cannot be reached: ${causeOf(error).replaceAll(url, place)}`);
  };
  const headers = { accept: "application/json, application/jwk-set+json", "user-agent": "Gatehouse" };
  const response = await fetch(url, { signal, headers, redirect: "manual", cache: "no-store" }).catch(cutOff);
  if (!response.ok) {
    await response.body?.cancel().catch(() => undefined);
    const location = response.status < 400 ? response.headers.get("location") : null;
    if (!location)
      throw new (response.status === 404 ? NotFound : Error)(`${place} answered ${response.status}`);
    if (redirects === MOST_REDIRECTS) throw new Error(`${place} redirects more than ${MOST_REDIRECTS} times`);
    return fetchDocument(followedUrl(location, url), signal, redirects + 1);
  }
  const bytes = await readAtMost(response, LARGEST_DOCUMENT).catch(cutOff);
  if (!bytes) throw new Error(`${place} is larger than 512 KiB`);
  const document = asTable(textOf(bytes));
  if (!document) throw new Error(`${place} is not a JSON object`);
  return document;
}

async function discoverKeySetUrl(issuer: string, signal: AbortSignal): Promise<string> {
  // Entra describes all of its tenants at "common".
  const { origin, pathname } = new URL(issuer.replaceAll(TENANT_PLACEHOLDER, "common"));
  const path = pathname.replace(/\/$/, "");
  const url = `${origin}${path}/.well-known/openid-configuration`;
  const document = await fetchDocument(url, signal).catch((error: unknown) => {
    if (!(error instanceof NotFound)) throw error;
    // RFC 8414's place, for a server that speaks OAuth but not OpenID Connect.
    return fetchDocument(`${origin}/.well-known/oauth-authorization-server${path}`, signal).catch(() =>
      Promise.reject(error),
    );
  });
  if (document.issuer !== issuer) {
    const found = typeof document.issuer === "string" ? document.issuer.slice(0, 256) : "missing";
    throw new Error(`the issuer in ${url} is ${found}, expected ${issuer}`);
  }
  if (typeof document.jwks_uri !== "string") throw new Error(`${url} has no jwks_uri`);
  return followedUrl(document.jwks_uri, url);
}

/** A trusted issuer's keys, from `jwks_url` or by discovery. */
export async function fetchIssuerKeys({ issuer, jwks_url }: TrustConfig): Promise<PublicKey[]> {
  const deadline = new AbortController();
  const timer = setTimeout(() => deadline.abort(), PATIENCE);
  try {
    const url = jwks_url ?? (await discoverKeySetUrl(issuer, deadline.signal));
    return await readKeySet(await fetchDocument(url, deadline.signal));
  } finally {
    clearTimeout(timer);
  }
}
