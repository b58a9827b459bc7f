export const ASYMMETRIC_ALGORITHMS = [
  "RS256",
  "RS384",
  "RS512",
  "PS256",
  "PS384",
  "PS512",
  "ES256",
  "ES384",
  "ES512",
  "EdDSA",
  "Ed25519",
] as const;
export const HMAC_ALGORITHMS = ["HS256", "HS384", "HS512"] as const;
export const SIGNING_ALGORITHMS = ["ES256", "EdDSA", "RS256"] as const;

export type SigningAlgorithm = (typeof SIGNING_ALGORITHMS)[number];

/** `Ed25519` is RFC 9864's name for what older issuers call `EdDSA`. */
export function canonicalAlgorithm(algorithm: string): string {
  return algorithm === "Ed25519" ? "EdDSA" : algorithm;
}
