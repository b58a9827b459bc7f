import { SECOND, toSeconds } from "../base/clock.ts";
import type { Background } from "../base/env.ts";
import { Refusal } from "../base/errors.ts";
import { identifier } from "../config/claims.ts";
import type { Roles } from "../config/roles.ts";
import { REQUEST_PATIENCE } from "../storage/database.ts";
import { Flights } from "../storage/flights.ts";
import {
  decodeJwt,
  hasChecksum,
  isOpaqueShape,
  malformed,
  opaqueTypeOf,
  signedParts,
  tokenHash,
} from "../tokens/format.ts";
import { claimsOf } from "../tokens/grant.ts";
import type { TokenServices } from "../tokens/issuer.ts";
import { findToken, grantOf, type TokenRow } from "../tokens/table.ts";
import { NOWHERE, reachOf, wrongAudience } from "./audience.ts";
import { attributed, type Identity, identityOf } from "./identity.ts";
import type { Issuers } from "./issuers.ts";
import { algorithmOf, checkClaimTypes, checkKind, checkTenant, issuerOf } from "./jwt-checks.ts";
import { checkClaims } from "./policy.ts";
import { findSigner } from "./signature.ts";
import { show, type Trace } from "./trace.ts";

export interface VerifyOptions {
  trace?: Trace | undefined;
  /** For introspection and revocation, which also serve own tokens that were issued for other services. */
  anyOwnAudience?: boolean;
}

export function unknownToken(): Refusal {
  return new Refusal("token_unknown", "The gateway has no record of this token.");
}

/** Establishes what is true of a token for good: who issued it, and what it says. Time and revocation come after. */
export class Verifier {
  readonly #services: TokenServices;
  readonly #issuers: Issuers;
  readonly #roles: Roles;
  readonly #lookUps = new Flights<TokenRow | undefined>();

  constructor(services: TokenServices, issuers: Issuers, roles: Roles) {
    this.#services = services;
    this.#issuers = issuers;
    this.#roles = roles;
  }

  /** `null` is an API key that the gateway made and has since forgotten: an answer worth remembering. */
  verify(token: string, background: Background, options: VerifyOptions = {}): Promise<Identity | null> {
    return opaqueTypeOf(token)
      ? this.#verifyApiKey(token, background, options)
      : this.#verifyJwt(token, background, options);
  }

  async #verifyJwt(
    token: string,
    background: Background,
    { trace, anyOwnAudience }: VerifyOptions,
  ): Promise<Identity> {
    const jwt = decodeJwt(token);
    const { header, claims } = jwt;
    const issuer = issuerOf(claims, this.#issuers);
    trace?.pass("issuer", `iss is ${issuer.iss}, trusted as ${issuer.name}`);
    const algorithm = algorithmOf(header, issuer);
    const kid = identifier(header.kid);
    const signed = signedParts(token);
    const hash = await tokenHash(signed);

    // A cold isolate reads the log while it fetches keys. What it learns there is true whoever asked.
    const { revocations } = this.#services;
    if (revocations.isCold) {
      const claimed = identityOf(
        { claims: { ...claims, parents: undefined }, issuer, hash, kid },
        this.#roles,
      );
      background.waitUntil(revocations.find(claimed.lineage, background).catch(() => undefined));
    }

    const key = await findSigner(signed, algorithm, kid, issuer, background);
    trace?.pass("signature", `${algorithm}, verified with the key ${key.kid ?? "that has no kid"}`);
    const reach = reachOf(claims, issuer);
    const identity = identityOf({ claims, issuer, hash, kid: key.kid ?? kid, key, reach }, this.#roles);
    try {
      checkKind(jwt, issuer);
      checkClaimTypes(claims);
      checkTenant(claims, issuer);
      if (reach === NOWHERE && (issuer.trust || !anyOwnAudience)) throw wrongAudience(claims, issuer, reach);
      trace?.pass(
        "audience",
        `the token is for ${show(reach.isGeneral ? issuer.audience : reach.resources, " or ")}`,
      );
      if (issuer.trust) checkClaims(claims, issuer.trust.claims, undefined, trace);
    } catch (error) {
      throw attributed(error, identity);
    }
    return identity;
  }

  async #verifyApiKey(
    token: string,
    background: Background,
    { trace }: VerifyOptions,
  ): Promise<Identity | null> {
    if (opaqueTypeOf(token) !== "api_key") throw malformed("This kind of token is not an access token.");
    if (!isOpaqueShape(token)) throw unknownToken();
    const { db, keyedHash, vault } = this.#services;
    const hash = await tokenHash(token);
    const lookUp = (): Promise<TokenRow | undefined> =>
      this.#lookUps.share(hash, background, () => findToken(db, "hash", hash, REQUEST_PATIENCE));

    // The first API key of an isolate fetches its row while the checksum's key loads.
    const early = keyedHash.isCold ? lookUp() : undefined;
    const [isGenuine] = await Promise.all([hasChecksum(token, keyedHash, background), early]);
    if (!isGenuine) throw unknownToken();
    const row = await (early ?? lookUp());
    if (!row) return null;
    trace?.pass("jti table", `the API key is ${row.jti}`);

    const issuer = this.#issuers.own;
    const exp = row.expires_at === null ? undefined : row.expires_at / SECOND;
    const claims = {
      ...claimsOf(await grantOf(row, vault), row.position),
      iss: issuer.iss,
      jti: row.jti,
      iat: toSeconds(row.issued_at),
      exp,
    };
    return {
      ...identityOf({ claims, issuer, hash }, this.#roles),
      validFrom: 0,
      lastUseNotedAt: row.last_used_at ?? 0,
    };
  }
}
