import { SECOND, timestamp } from "../base/clock.ts";
import { Refusal } from "../base/errors.ts";
import type { Claims } from "../config/claims.ts";
import { isForeignOpaque } from "../tokens/jwt.ts";
import type { Issuer, Issuers } from "./issuers.ts";

/** The one issuer that an opaque token can belong to: by its prefix, failing that the one that has none. */
export function opaqueIssuerOf(token: string, { introspected }: Issuers): Issuer | undefined {
  if (introspected.length === 0 || !isForeignOpaque(token)) return undefined;
  const prefixOf = ({ trust }: Issuer): string | undefined => trust?.introspection?.prefix;
  return (
    introspected.find((issuer) => token.startsWith(prefixOf(issuer) ?? " ")) ??
    introspected.find((issuer) => prefixOf(issuer) === undefined)
  );
}

const ACCESS_TYPES = /^(bearer|dpop|access([_-]?token)?)$/i;

/** What an introspection answer must say besides what a JWT must. */
export function checkAnswer(answer: Claims, { iss, audience, trust }: Issuer, now: number): void {
  if (answer.iss !== undefined && answer.iss !== iss) {
    throw new Refusal("issuer_untrusted", "The token's issuer is not the one that was asked about it.", {
      mismatch: { name: "iss", expected: iss, found: answer.iss },
    });
  }
  if (typeof answer.exp === "number" && now >= answer.exp * SECOND)
    throw new Refusal("token_expired", `The token expired at ${timestamp(answer.exp * SECOND)}.`);
  // Issuers call a refresh token active too. An API as its `aud` shows that it is none, and so does a type.
  const namesTheApi = audience !== undefined && trust?.audience_claim === "aud";
  const types = [answer.token_type, answer.token_use, answer.typ];
  if (namesTheApi || !trust?.introspection?.require_type) return;
  if (types.some((type) => typeof type === "string" && ACCESS_TYPES.test(type))) return;
  throw new Refusal("token_malformed", "The token's issuer does not say that it is an access token.", {
    reason: `${trust.name} gave no token_type, so it may be a refresh token; see introspection.require_type`,
  });
}
