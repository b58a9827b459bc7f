import type { Claims } from "../config/claims.ts";
import type { Traits } from "../revocation/rules.ts";

/** What a token is bound to (RFC 7800): a DPoP key's thumbprint, or the keyed hash of a device. */
export interface Confirmation {
  jkt?: string | undefined;
  device?: string | undefined;
}

/** The part of a grant that is stored as JSON. */
export interface Terms {
  scopes: string[];
  roles: string[];
  audience?: string[] | undefined;
  /** The life of its access tokens, where that is not `tokens.ttl`. */
  ttl?: number | undefined;
  not_before?: number | undefined;
  cnf?: Confirmation | undefined;
  one_time?: boolean | undefined;
  /** The tokens that it was exchanged for. Revoking one of them ends it too. */
  parents?: Traits[] | undefined;
  /** Set where the grant comes of a person's sign-in: when that was. */
  signed_in_at?: number | undefined;
  /** Where that sign-in was: the provider, and keyed hashes of the identity and of the provider's own session. */
  via?: { provider: string; identity?: string | undefined; session?: string | undefined } | undefined;
  /** An API key that opens admin routes and nothing else. */
  admin_only?: boolean | undefined;
  /** The hash of the refresh token that this one succeeded. */
  replaces?: string | undefined;
}

/** Whom a token is for, and what it allows. */
export interface Grant {
  sub: string;
  client_id: string;
  tenant?: string | undefined;
  sid?: string | undefined;
  claims?: Claims | undefined;
  terms: Terms;
}

/** Claims that the gateway sets, and so a caller cannot. */
export const OWNED_CLAIMS = [
  "iss",
  "sub",
  "aud",
  "iat",
  "exp",
  "nbf",
  "jti",
  "client_id",
  "scope",
  "roles",
  "tenant",
  "sid",
  "cnf",
  "one_time",
  "log",
  "parents",
];

export const ADMIN_SCOPES = {
  admin: "gatehouse:admin",
  revoke: "gatehouse:revoke",
  read: "gatehouse:read",
} as const;

/** What an admin route asks of its caller. "any" is met by each of the admin scopes. */
export type AdminLevel = keyof typeof ADMIN_SCOPES | "any";

/** One of these is enough for a route of that level. */
export function scopesOpening(level: AdminLevel): string[] {
  if (level === "any") return Object.values(ADMIN_SCOPES);
  return [...new Set([ADMIN_SCOPES[level], ADMIN_SCOPES.admin])];
}

export function isAdminScope(scope: string): boolean {
  return scope.startsWith("gatehouse:");
}

/** The claims that follow from a grant, alike for an access token and an API key. `log` is the log's head at issue. */
export function claimsOf({ sub, client_id, tenant, sid, claims, terms }: Grant, position: number): Claims {
  const { scopes, roles, cnf, one_time, parents } = terms;
  return {
    ...claims,
    sub,
    client_id,
    scope: scopes.length > 0 ? scopes.join(" ") : undefined,
    roles: roles.length > 0 ? roles : undefined,
    tenant,
    sid,
    cnf,
    one_time: one_time || undefined,
    parents,
    log: position,
  };
}
