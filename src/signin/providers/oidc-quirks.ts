import type { Claims } from "../../config/claims.ts";
import { isSharedEntraIssuer } from "../../config/sign-in.ts";
import { googleVouching, standardVouching, tenantVouching, type Vouching } from "./oidc-claims.ts";

export const GOOGLE = "https://accounts.google.com";
const APPLE = "https://appleid.apple.com";
const ENTRA = /^https:\/\/login\.(microsoftonline\.(com|us)|partner\.microsoftonline\.cn)\//;

/** Where an OpenID provider's documentation departs from the usual. */
export interface Quirks {
  scopes: string[];
  parameters?: Record<string, string>;
  /** The `prompt` that keeps the provider from signing someone in unseen. */
  freshPrompt: string;
  /** It takes `prompt=select_account`, though its discovery document does not say so. */
  offersChoice?: boolean;
  prefersFormSecret?: boolean;
  vouches: Vouching;
  /** Its discovery document may name the issuer otherwise than the address at which it was found. */
  renamesItself?: boolean;
  /** The `iss` that an ID token must have, where that is not always the discovery document's. */
  issuerOf?(claims: Claims, documented: string): string;
}

const USUAL: Quirks = {
  scopes: ["openid", "email", "profile"],
  freshPrompt: "login",
  vouches: standardVouching,
};

const GOOGLE_ISSUER: Quirks = {
  ...USUAL,
  offersChoice: true,
  vouches: googleVouching,
  issuerOf: ({ iss }, documented) => (iss === "accounts.google.com" ? iss : documented),
};

/** Google gives a refresh token for `access_type`, and not for the scope `offline_access`. */
export const GOOGLE_QUIRKS: Quirks = {
  ...GOOGLE_ISSUER,
  parameters: { access_type: "offline" },
  freshPrompt: "select_account",
  prefersFormSecret: true,
};

/** `common` and `organizations` stand for every tenant, and each token names its own in both `iss` and `tid`. */
const ENTRA_QUIRKS: Quirks = {
  ...USUAL,
  offersChoice: true,
  renamesItself: true,
  issuerOf: ({ tid }, documented) =>
    typeof tid === "string" && /^[\w-]+$/.test(tid) ? documented.replace("{tenantid}", tid) : documented,
};

/** Apple has no scope `profile`, and wants to answer by POST when it is asked for a name or an address. */
const APPLE_QUIRKS: Quirks = {
  ...USUAL,
  scopes: ["openid", "email", "name"],
  parameters: { response_mode: "form_post" },
  prefersFormSecret: true,
};

/** By the issuer, so that `type = "oidc"` is no way round a provider's rules. */
export function quirksOf(issuer: string): Quirks {
  const { origin } = new URL(issuer);
  if (origin === GOOGLE) return GOOGLE_ISSUER;
  if (origin === APPLE) return APPLE_QUIRKS;
  if (isSharedEntraIssuer(issuer)) return { ...ENTRA_QUIRKS, vouches: tenantVouching };
  return ENTRA.test(issuer) ? ENTRA_QUIRKS : USUAL;
}
