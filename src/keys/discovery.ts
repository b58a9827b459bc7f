import { forTenant, TENANT_PLACEHOLDER, type TrustConfig } from "../config/trust.ts";
import { Declined, fetchDocument, followedUrl, withDeadline } from "./issuer-documents.ts";
import { type PublicKey, readKeySet } from "./public-keys.ts";

/** A URL that an issuer's discovery document gives, such as its `jwks_uri`. */
export async function discoverUrl(issuer: string, member: string, signal: AbortSignal): Promise<string> {
  // Entra describes all of its tenants at "common".
  const { origin, pathname } = new URL(forTenant(issuer, "common"));
  const path = pathname.replace(/\/$/, "");
  const url = `${origin}${path}/.well-known/openid-configuration`;
  const document = await fetchDocument(url, signal).catch((error: unknown) => {
    if (!(error instanceof Declined && error.status === 404)) throw error;
    // RFC 8414's place, for a server that speaks OAuth but not OpenID Connect.
    return fetchDocument(`${origin}/.well-known/oauth-authorization-server${path}`, signal).catch(() =>
      Promise.reject(error),
    );
  });
  if (document.issuer !== issuer) {
    const found = typeof document.issuer === "string" ? document.issuer.slice(0, 256) : "missing";
    throw new Declined(`the issuer in ${url} is ${found}, expected ${issuer}`, 200);
  }
  const target = document[member];
  if (typeof target !== "string") throw new Error(`${url} has no ${member}`);
  return followedUrl(target, url);
}

async function keysAt(url: string, signal: AbortSignal): Promise<PublicKey[]> {
  return readKeySet(await fetchDocument(url, signal));
}

/** A tenant with no document of its own may share one with all others. Its keys are then marked as Entra's are. */
async function tenantKeys(template: string, tenant: string, signal: AbortSignal): Promise<PublicKey[]> {
  let url: string;
  try {
    url = await discoverUrl(forTenant(template, tenant), "jwks_uri", signal);
  } catch (error) {
    if (!(error instanceof Declined) || error.status >= 500) throw error;
    const shared = await discoverUrl(template, "jwks_uri", signal).catch(() => Promise.reject(error));
    return (await keysAt(shared, signal)).map((key) => ({ issuer: template, ...key }));
  }
  return keysAt(url, signal);
}

/** A trusted issuer's keys, or those of one of its tenants, from `jwks_url` or by discovery. */
export function fetchIssuerKeys({ issuer, jwks_url }: TrustConfig, tenant?: string): Promise<PublicKey[]> {
  return withDeadline(async (signal) => {
    if (jwks_url) return keysAt(forTenant(jwks_url, tenant), signal);
    if (tenant !== undefined) return tenantKeys(issuer, tenant, signal);
    return keysAt(await discoverUrl(issuer, "jwks_uri", signal), signal);
  });
}

const ENTRA = /^https?:\/\/[^/{]+\/\{tenantid\}\/v2\.0$/;

/** Entra's tenants have documents of their own too, but one set serves them all, and is fetched once. */
export function hasKeysByTenant(trust: TrustConfig): boolean {
  if (!trust.tenants || trust.jwks || trust.public_key || trust.secret) return false;
  return trust.jwks_url?.includes(TENANT_PLACEHOLDER) ?? !ENTRA.test(trust.issuer);
}
