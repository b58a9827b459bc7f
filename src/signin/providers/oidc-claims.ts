import { type Claims, claimAt } from "../../config/claims.ts";
import type { ProviderConfig } from "../../config/sign-in.ts";
import type { Info } from "./strategy.ts";

/** Whether one set of claims says that its `email` is the person's. `undefined`: it does not say. */
export type Vouching = (claims: Claims) => boolean | undefined;

/** Cognito and Apple say "true" as text, and Entra has said "1". */
function flag(value: unknown): boolean | undefined {
  return value === undefined || value === null ? undefined : /^(true|1)$/i.test(String(value));
}

/** Entra sends `xms_edov`, "email domain owner verified", in place of `email_verified`. A no from either stands. */
export const standardVouching: Vouching = ({ email_verified, xms_edov }) => {
  const words = [flag(email_verified), flag(xms_edov)].filter((word) => word !== undefined);
  return words.length === 0 ? undefined : !words.includes(false);
};

/** Entra defines no `email_verified`, so among many tenants one may have made it up. */
export const tenantVouching: Vouching = ({ xms_edov }) => flag(xms_edov);

/** Google speaks only for mailboxes that it hosts. Any other address was verified once, and may since have changed hands. */
export const googleVouching: Vouching = ({ email, email_verified, hd }) =>
  /@(gmail|googlemail)\.com$/i.test(String(email)) ||
  (flag(email_verified) === true && typeof hd === "string" && hd !== "");

/**
 * The profile and the address in an ID token's claims and, after them, userinfo's.
 * An address and the word that it is verified count only together.
 */
export function infoOf(
  sources: Claims[],
  { email_claim = "email", trust_email = false }: Pick<ProviderConfig, "email_claim" | "trust_email">,
  vouches: Vouching,
  unvouchedProfile: Claims,
): Info {
  const { name, given_name, family_name, picture, locale }: Claims = Object.assign(
    { ...unvouchedProfile },
    ...sources.toReversed(),
  );
  const said = sources.map((claims) => {
    const email = claimAt(claims, email_claim);
    // The word is about `email`, so it says nothing of another address beside it.
    const isAboutIt = String(claims.email ?? email).toLowerCase() === String(email).toLowerCase();
    // Entra makes up a guest's upn from their address. It is nobody's mailbox.
    const isAddress = typeof email === "string" && !/(#EXT#|_EXT_)@/i.test(email);
    return { email: isAddress ? email : undefined, word: isAboutIt ? vouches(claims) : undefined };
  });
  const isSilent = said.every(({ word }) => word === undefined);
  // Where the two differ about an address, the ID token's word stands.
  const wordOn = (email: string): boolean | undefined =>
    said.find((each) => each.email === email && each.word !== undefined)?.word;
  const verified = said.find(({ email }) => email && (isSilent ? trust_email : wordOn(email)));
  return {
    name,
    given_name,
    family_name,
    picture,
    locale,
    email: verified?.email,
    email_verified: !!verified,
  };
}
