import { ASYMMETRIC_ALGORITHMS, canonicalAlgorithm } from "../base/algorithms.ts";
import { fitsAlgorithm, type PublicKey } from "../keys/public-keys.ts";
import { VerifyingKey } from "../keys/verifying-key.ts";
import { decodeJwt, signedParts } from "./jwt.ts";

/** Whether exactly one of `keys` fits a JWT's algorithm, and signed it. It is for keys that are used once. */
export async function isSignedByOneOf(token: string, keys: PublicKey[]): Promise<boolean> {
  const { alg } = decodeJwt(token).header;
  const named = ASYMMETRIC_ALGORITHMS.find((name) => name === alg);
  if (!named) return false;
  const algorithm = canonicalAlgorithm(named);
  const [key, another] = keys.filter((each) => fitsAlgorithm(each, algorithm));
  return key !== undefined && !another && new VerifyingKey(key).verifies(algorithm, signedParts(token));
}
