import { SECOND } from "../base/clock.ts";
import { Refusal } from "../base/errors.ts";
import { type Claims, claimAt, identifier, splitScope } from "../config/claims.ts";
import type { Roles } from "../config/roles.ts";
import type { TrustConfig } from "../config/trust.ts";
import type { VerifyingKey } from "../keys/verifying-key.ts";
import type { Caller } from "../proxy/identity-headers.ts";
import { keyFor, keysFor, type Traits } from "../revocation/rules.ts";
import type { Watched } from "../revocation/view.ts";
import { detached, jwtHash } from "../tokens/jwt.ts";
import { GENERAL, type Reach } from "./audience.ts";
import type { Issuer } from "./issuers.ts";

interface Facts {
  jti: string | undefined;
  sid: string | undefined;
  client_id: string | undefined;
  tenant: string | undefined;
  scopes: string[];
  roles: string[];
}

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

/** A JWT is given whole, so that its hash can wait. Any other token is given by its hash. */
export type Verified = ({ jwt: string; hash?: undefined } | { jwt?: undefined; hash: string }) & {
  claims: Claims;
  issuer: Issuer;
  kid?: string | undefined;
  key?: VerifyingKey | undefined;
  reach?: Reach;
};

/** What a verified token says. It is remembered, so it holds nothing that depends on a request or on the time. */
export class Identity implements Caller, Watched {
  readonly issuer: Issuer;
  readonly iss: string;
  readonly sub: string | undefined;
  readonly jti: string | undefined;
  readonly client_id: string | undefined;
  readonly tenant: string | undefined;
  readonly scopes: string[];
  readonly roles: string[];
  readonly claims: Claims;
  /** The key that verified it. An API key has none, and nor has a token that was introspected. */
  readonly key: VerifyingKey | undefined;
  readonly isOneTime: boolean;
  readonly reach: Reach;
  /** `nbf` or `iat`, and `exp`, without leeway. */
  validFrom: number;
  readonly expiresAt: number;
  /** When its issuer must be asked about it again. */
  vouchedUntil = Infinity;
  /** Notes that spare later requests a trip to D1, a hash or a signature. */
  clearAt = -1;
  isSpent = false;
  hasPassedStrictly = false;
  strictRefusals = 0;
  lastUseNotedAt = 0;
  provenUserAgent: string | undefined;
  readyHeaders: Caller["readyHeaders"];
  assertion: Caller["assertion"];
  readonly #jwt: string | undefined;
  readonly #sid: string | undefined;
  readonly #kid: string | undefined;
  #hash: string | undefined;
  #lineage: Traits[] | undefined;

  constructor({ claims, issuer, jwt, hash, kid, key, reach = GENERAL }: Verified, roles: Roles) {
    const facts = issuer.trust ? trustedFacts(claims, issuer.trust, issuer.tenant, roles) : ownFacts(claims);
    const granted = facts.roles.length > 0 ? roles.scopes(facts.roles) : facts.roles;
    this.issuer = issuer;
    this.iss = issuer.iss;
    this.sub = identifier(claims.sub);
    this.jti = facts.jti;
    this.client_id = facts.client_id;
    this.tenant = facts.tenant;
    this.scopes = granted.length > 0 ? [...new Set([...facts.scopes, ...granted])] : facts.scopes;
    this.roles = roles.names(facts.roles);
    this.claims = claims;
    this.key = key;
    this.isOneTime = !issuer.trust && claims.one_time === true;
    this.reach = reach;
    this.validFrom = Math.max(numeric(claims.nbf) ?? 0, numeric(claims.iat) ?? 0) * SECOND;
    this.expiresAt = expiryOf(claims, issuer.trust);
    this.#jwt = jwt && detached(jwt);
    this.#sid = facts.sid;
    this.#kid = kid;
    this.#hash = hash;
  }

  /** For the memory, which then needs no second copy as its key. */
  get jwt(): string | undefined {
    return this.#jwt;
  }

  /** A JWT is hashed only once something asks: the hash matters where single tokens are revoked or used up. */
  async hash(): Promise<string> {
    this.#hash ??= await jwtHash(this.#jwt ?? "");
    return this.#hash;
  }

  /** What revocations know it by. Its own traits come first, then those of the tokens that it was exchanged for. */
  async lineage(): Promise<Traits[]> {
    return this.#lineageWith(await this.hash());
  }

  get knownLineage(): Traits[] | undefined {
    return this.#hash === undefined ? undefined : this.#lineageWith(this.#hash);
  }

  #lineageWith(hash: string): Traits[] {
    if (!this.#lineage) {
      this.#lineage = this.lineageWithoutHash();
      this.#lineage[0]?.keys.unshift(keyFor("token", hash));
    }
    return this.#lineage;
  }

  lineageWithoutHash(): Traits[] {
    const { claims, issuer, jti, sub, client_id, tenant } = this;
    const keys = keysFor({ jti, sub, sid: this.#sid, client_id, tenant, kid: this.#kid });
    if (issuer.trust) return [{ keys, issuers: issuer.aliases, iat: issuedAt(claims, issuer.trust) }];
    const own = { keys, issuers: issuer.aliases, position: numeric(claims.log) ?? -1 };
    return Array.isArray(claims.parents) ? [own, ...claims.parents] : [own];
  }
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
