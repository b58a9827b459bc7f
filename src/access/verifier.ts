import type { Call } from "../base/call.ts";
import { SECOND, toSeconds } from "../base/clock.ts";
import type { Background } from "../base/env.ts";
import { Refusal } from "../base/errors.ts";
import { type Claims, identifier } from "../config/claims.ts";
import type { Roles } from "../config/roles.ts";
import type { TrustConfig } from "../config/trust.ts";
import { isOpaqueShape, opaqueTypeOf } from "../tokens/format.ts";
import { claimsOf } from "../tokens/grant.ts";
import type { TokenServices } from "../tokens/issuer.ts";
import { decodeJwt, malformed, signedParts, tokenHash, type UnverifiedJwt } from "../tokens/jwt.ts";
import type { ApiKeys } from "./api-keys.ts";
import { ADMIN_ONLY, GENERAL, NOWHERE, reachOf, wrongAudience } from "./audience.ts";
import { attributed, Identity, issuedAt } from "./identity.ts";
import type { Issuer, Issuers } from "./issuers.ts";
import { algorithmOf, checkClaimTypes, checkKind, checkTenant, issuerOf } from "./jwt-checks.ts";
import { checkAnswer, opaqueIssuerOf } from "./opaque.ts";
import { checkClaims } from "./policy.ts";
import { findSigner, unnamedIssuerOf } from "./signature.ts";
import { show, type Trace } from "./trace.ts";

export interface VerifyOptions {
  trace?: Trace | undefined;
  /** For introspection and revocation, which also serve own tokens that were issued for other services. */
  anyOwnAudience?: boolean;
  /** The request on whose behalf an issuer may be asked about an opaque token. Without it, none is. */
  call?: Call | undefined;
  /** The names of the issuers whose tokens would do here. No other is shown the token. */
  issuers?: string[] | undefined;
  /** Whether an issuer has vouched for the token before. */
  wasActive?: boolean;
}

export function unknownToken(): Refusal {
  return new Refusal("token_unknown", "The gateway has no record of this token.");
}

/** Establishes what is true of a token for good: who issued it, and what it says. Time and revocation come after. */
export class Verifier {
  readonly #services: TokenServices;
  readonly #issuers: Issuers;
  readonly #roles: Roles;
  readonly #apiKeys: ApiKeys;

  constructor(services: TokenServices, issuers: Issuers, roles: Roles, apiKeys: ApiKeys) {
    this.#apiKeys = apiKeys;
    this.#services = services;
    this.#issuers = issuers;
    this.#roles = roles;
  }

  /** `null` is an API key that the gateway made and has since forgotten: an answer worth remembering. */
  verify(token: string, background: Background, options: VerifyOptions = {}): Promise<Identity | null> {
    if (opaqueTypeOf(token)) return this.#verifyApiKey(token, background, options);
    const issuer = options.call && opaqueIssuerOf(token, this.#issuers);
    return issuer ? this.#introspect(token, issuer, options) : this.#verifyJwt(token, background, options);
  }

  async #verifyJwt(token: string, background: Background, options: VerifyOptions): Promise<Identity> {
    const { trace } = options;
    const jwt = decodeJwt(token);
    const { header, claims } = jwt;
    const signed = signedParts(token);
    const { unnamed } = this.#issuers;
    const isUnnamed = claims.iss === undefined && unnamed.length > 0;
    const issuer = isUnnamed
      ? await unnamedIssuerOf(header, signed, unnamed, background)
      : issuerOf(claims, this.#issuers);
    trace?.pass(
      "issuer",
      `${isUnnamed ? "there is no iss" : `iss is ${issuer.iss}`}, trusted as ${issuer.name}`,
    );
    const algorithm = algorithmOf(header, issuer);
    const kid = identifier(header.kid);

    // A cold isolate reads the log while it fetches keys. What it learns there is true whoever asked.
    const { revocations } = this.#services;
    if (revocations.isCold) {
      const claimed = { claims: { ...claims, parents: undefined }, issuer, jwt: token, kid };
      const lineage = await new Identity(claimed, this.#roles).lineage();
      background.waitUntil(revocations.find(lineage, background).catch(() => undefined));
    }

    const key = await findSigner(signed, algorithm, kid, issuer, background);
    trace?.pass("signature", `${algorithm}, verified with the key ${key.kid ?? "that has no kid"}`);
    const reach = reachOf(claims, issuer);
    const identity = new Identity(
      { claims, issuer, jwt: token, kid: key.kid ?? kid, key, reach },
      this.#roles,
    );
    return this.#checked(identity, jwt, options);
  }

  async #introspect(token: string, issuer: Issuer, options: VerifyOptions): Promise<Identity> {
    const { call, issuers, trace, wasActive = false } = options;
    if (!call || !issuer.introspector || issuers?.includes(issuer.name) === false)
      throw malformed("The token is not a signed JWT, and no issuer of opaque tokens is accepted here.");
    const hash = await tokenHash(token);
    // A cold isolate reads the log while it asks the issuer.
    const { revocations } = this.#services;
    if (revocations.isCold)
      call.background.waitUntil(revocations.find([], call.background).catch(() => undefined));
    const read = (claims: Claims, until: number): Identity => {
      const identity = new Identity({ claims, issuer, hash, reach: reachOf(claims, issuer) }, this.#roles);
      identity.vouchedUntil = Math.min(until, identity.expiresAt);
      return this.#checked(identity, { header: {}, claims }, {});
    };
    const identity = await issuer.introspector.ask({ token, hash, call, wasActive, read });
    trace?.pass("introspection", `${issuer.name} says that the token is active, and it is for this gateway`);
    return identity;
  }

  /** What a token must say, now that its issuer is known to have said it. */
  #checked(identity: Identity, token: UnverifiedJwt, { trace, anyOwnAudience }: VerifyOptions): Identity {
    const { claims, issuer, reach, key } = identity;
    const { trust } = issuer;
    try {
      checkKind(token, issuer);
      checkClaimTypes(claims, key !== undefined && trust?.require_exp !== false);
      if (key) checkTenant(claims, issuer, key);
      else checkAnswer(claims, issuer, this.#services.clock.now());
      if (trust && claims.iat === undefined) this.#checkTimeOfIssue(claims, trust);
      if (reach === NOWHERE && (trust || !anyOwnAudience)) throw wrongAudience(claims, issuer, reach);
      const audience = reach.isGeneral ? (issuer.audience ?? "any audience") : reach.resources;
      trace?.pass("audience", `the token is for ${show(audience, " or ")}`);
      if (trust) checkClaims(claims, trust.claims, undefined, trace);
      return identity;
    } catch (error) {
      throw attributed(error, identity);
    }
  }

  /** A token that seems to be from the future would escape its subject's revocation. */
  #checkTimeOfIssue(claims: Claims, trust: TrustConfig): void {
    const { clock, config } = this.#services;
    const time = issuedAt(claims, trust);
    if (time === undefined && trust.events) {
      throw new Refusal("token_malformed", "The token has no iat, and one is required.", {
        reason: `the token has no iat, so one sign-out would lock its subject out; set the lifetime of ${trust.name}`,
      });
    }
    if (time !== undefined && time * SECOND > clock.now() + config.leeway) {
      throw new Refusal("token_malformed", "The token lasts longer than its issuer's tokens may.", {
        reason: `the token has no iat, and its exp is further off than the lifetime of ${trust.name}`,
      });
    }
  }

  async #verifyApiKey(
    token: string,
    background: Background,
    { trace }: VerifyOptions,
  ): Promise<Identity | null> {
    if (opaqueTypeOf(token) !== "api_key") throw malformed("This kind of token is not an access token.");
    if (!isOpaqueShape(token)) throw unknownToken();
    const key = await this.#apiKeys.find(token, background);
    if (key === "forged") throw unknownToken();
    if (!key) return null;
    const { row, grant } = key;
    const { hash } = row;
    trace?.pass("jti table", `the API key is ${row.jti}`);

    const issuer = this.#issuers.own;
    const exp = row.expires_at === null ? undefined : row.expires_at / SECOND;
    const reach = grant.terms.admin_only ? ADMIN_ONLY : GENERAL;
    const claims = {
      ...claimsOf(grant, row.position),
      iss: issuer.iss,
      jti: row.jti,
      iat: toSeconds(row.issued_at),
      exp,
    };
    const identity = new Identity({ claims, issuer, hash, reach }, this.#roles);
    identity.validFrom = 0;
    identity.lastUseNotedAt = row.last_used_at ?? 0;
    return identity;
  }
}
