import { SECOND } from "../base/clock.ts";
import { Refusal } from "../base/errors.ts";
import { type Claims, claimAt, identifier, splitScope } from "../config/claims.ts";
import type { Roles } from "../config/roles.ts";
import type { TrustConfig } from "../config/trust.ts";
import type { VerifyingKey } from "../keys/verifying-key.ts";
import type { Caller } from "../proxy/identity-headers.ts";
import { keysFor, type Traits } from "../revocation/rules.ts";
import type { Watched } from "../revocation/view.ts";
import { GENERAL, type Reach } from "./audience.ts";
import type { Issuer } from "./issuers.ts";

/** What a verified token says. It is remembered, so it holds nothing that depends on a request or on the time. */
export interface Identity extends Caller, Watched {
  issuer: Issuer;
  hash: string;
  /** The key that verified it. An API key has none, and nor has a token that was introspected. */
  key: VerifyingKey | undefined;
  /** When its issuer must be asked about it again. */
  vouchedUntil: number;
  /** `nbf` or `iat`, and `exp`, without leeway. */
  validFrom: number;
  expiresAt: number;
  isOneTime: boolean;
  reach: Reach;
  /** Notes that spare later requests a trip to D1 or a hash. */
  isSpent: boolean;
  lastUseNotedAt: number;
  provenUserAgent: string | undefined;
}

type Facts = Pick<Identity, "jti" | "client_id" | "tenant" | "scopes" | "roles"> & {
  sid: string | undefined;
};

function listOf(value: unknown, split: (text: string) => string[]): string[] {
  if (Array.isArray(value)) return value.map(identifier).filter((item) => item !== undefined);
  const text = identifier(value);
  return text === undefined ? [] : split(text);
}

/** Commas and semicolons separate. Spaces do too, unless the whole text is one configured role. */
function splitRoles(text: string, roles: Roles): string[] {
  if (roles.has(text)) return [text];
  return text
    .split(/[,;]/.test(text) ? /[,;]/ : /\s/)
    .map((role) => role.trim())
    .filter(Boolean);
}

function ownFacts(claims: Claims): Facts {
  return {
    jti: identifier(claims.jti),
    sid: identifier(claims.sid),
    client_id: identifier(claims.client_id),
    tenant: identifier(claims.tenant),
    scopes: listOf(claims.scope, splitScope),
    roles: listOf(claims.roles, splitScope),
  };
}

/**
 * The later names are Entra's (`uti`, `appid`, `tid`), Supabase's (`session_id`), Cognito's (`origin_jti`),
 * Okta's (`cid`) and OpenID Connect's (`azp`).
 */
function trustedFacts(claims: Claims, trust: TrustConfig, tenant: string | undefined, roles: Roles): Facts {
  const { scopes_claim, roles_claim, tenant_claim } = trust;
  const scopes = listOf(
    scopes_claim ? claimAt(claims, scopes_claim) : (claims.scope ?? claims.scp),
    splitScope,
  );
  return {
    jti: identifier(claims.jti ?? claims.uti),
    sid: identifier(claims.sid ?? claims.session_id ?? claims.origin_jti),
    client_id: identifier(claims.client_id ?? claims.azp ?? claims.cid ?? claims.appid),
    // The tenant that `iss` names outranks a claim that a tenant's own admin might add.
    tenant: identifier(
      tenant_claim ? claimAt(claims, tenant_claim) : (tenant ?? claims.tenant ?? claims.tid),
    ),
    // The origin gets scopes separated by spaces, and would read such an item as two.
    scopes: scopes.filter((scope) => !scope.includes(" ")),
    roles: listOf(claimAt(claims, roles_claim), (text) => splitRoles(text, roles)),
  };
}

function numeric(value: unknown): number | undefined {
  return typeof value === "number" ? value : undefined;
}

/** In seconds. With no `iat`, it is the earliest that a token with this `exp` can have been issued. */
export function issuedAt({ iat, exp }: Claims, trust: TrustConfig | undefined): number | undefined {
  if (typeof iat === "number") return iat;
  return typeof exp === "number" && trust?.lifetime ? exp - trust.lifetime / SECOND : undefined;
}

/** What a sign-out message adds to the log is swept after `max_token_age`, so no token may outlive that. */
function expiryOf(claims: Claims, trust: TrustConfig | undefined): number {
  const exp = (numeric(claims.exp) ?? Infinity) * SECOND;
  if (!trust?.events) return exp;
  return Math.min(exp, (issuedAt(claims, trust) ?? 0) * SECOND + trust.events.max_token_age);
}

/** What revocations know a token by. Its own traits come first, then those of the tokens that it was exchanged for. */
function lineageOf(
  claims: Claims,
  facts: Facts,
  issuer: Issuer,
  hash: string,
  kid: string | undefined,
): Traits[] {
  const { jti, sid, client_id, tenant } = facts;
  const keys = keysFor({ token: hash, jti, sub: identifier(claims.sub), sid, client_id, tenant, kid });
  if (issuer.trust) return [{ keys, issuers: issuer.aliases, iat: issuedAt(claims, issuer.trust) }];
  const own = { keys, issuers: issuer.aliases, position: numeric(claims.log) ?? -1 };
  return Array.isArray(claims.parents) ? [own, ...claims.parents] : [own];
}

export interface Verified {
  claims: Claims;
  issuer: Issuer;
  hash: string;
  kid?: string | undefined;
  key?: VerifyingKey | undefined;
  reach?: Reach;
}

export function identityOf(
  { claims, issuer, hash, kid, key, reach = GENERAL }: Verified,
  roles: Roles,
): Identity {
  const facts = issuer.trust ? trustedFacts(claims, issuer.trust, issuer.tenant, roles) : ownFacts(claims);
  const granted = roles.scopes(facts.roles);
  return {
    issuer,
    iss: issuer.iss,
    sub: identifier(claims.sub),
    jti: facts.jti,
    client_id: facts.client_id,
    tenant: facts.tenant,
    scopes: granted.length > 0 ? [...new Set([...facts.scopes, ...granted])] : facts.scopes,
    roles: roles.names(facts.roles),
    claims,
    hash,
    key,
    vouchedUntil: Infinity,
    validFrom: Math.max(numeric(claims.nbf) ?? 0, numeric(claims.iat) ?? 0) * SECOND,
    expiresAt: expiryOf(claims, issuer.trust),
    isOneTime: !issuer.trust && claims.one_time === true,
    reach,
    lineage: lineageOf(claims, facts, issuer, hash, kid),
    clearAt: -1,
    isSpent: false,
    lastUseNotedAt: 0,
    provenUserAgent: undefined,
    readyHeaders: undefined,
    assertion: undefined,
  };
}

export function isApiKey({ key, issuer }: Identity): boolean {
  return !key && !issuer.trust;
}

/** Says in a refusal whose token it was. Call it only for a token that has verified. */
export function attributed(error: unknown, { issuer, iss, sub, client_id }: Identity): unknown {
  return error instanceof Refusal
    ? error.with({ holder: { issuer: { name: issuer.name }, iss, sub, client_id } })
    : error;
}
