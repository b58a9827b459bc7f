import { importJWK } from "jose";
import { importHmacKey } from "../base/bytes.ts";
import { fitsAlgorithm, type PublicKey } from "./public-keys.ts";

export const LONGEST_TOKEN = 32 * 1024;

/** A JWT's signature in base64url, and the ASCII text that it covers. */
export interface Signed {
  input: string;
  signature: string;
}

/** WebCrypto copies its arguments as it is called. Two new buffers for each token would cost more than filling this. */
const scratch = new Uint8Array(LONGEST_TOKEN);
const encoder = new TextEncoder();
const BASE64URL = { alphabet: "base64url" } as const;

interface Imported {
  key: CryptoKey;
  parameters: SubtleCryptoSignAlgorithm;
}

/** A public key or a shared secret, imported once for each algorithm that it is used with. */
export class VerifyingKey {
  /** Set when its issuer stops publishing it, which ends every verification remembered from it. */
  withdrawn = false;
  readonly published: PublicKey | undefined;
  readonly #secret: Uint8Array;
  readonly #imported = new Map<string, Imported>();

  constructor(key: PublicKey | { secret: Uint8Array }) {
    this.published = "secret" in key ? undefined : key;
    this.#secret = "secret" in key ? key.secret : new Uint8Array();
  }

  get kid(): string | undefined {
    return this.published?.kid;
  }

  fits(algorithm: string): boolean {
    return this.published ? fitsAlgorithm(this.published, algorithm) : algorithm.startsWith("HS");
  }

  /**
   * Call only with an algorithm that the key `fits`. This asks WebCrypto itself: jose's `compactVerify` would
   * decode the token a second time, which costs a tenth of a new token's request.
   */
  async verifies(algorithm: string, { input, signature }: Signed): Promise<boolean> {
    if (input.length + signature.length > LONGEST_TOKEN) return false;
    try {
      const { key, parameters } = this.#imported.get(algorithm) ?? (await this.#import(algorithm));
      const start = scratch.setFromBase64(signature, BASE64URL).written;
      const { written } = encoder.encodeInto(input, scratch.subarray(start));
      const data = scratch.subarray(start, start + written);
      return await crypto.subtle.verify(parameters, key, scratch.subarray(0, start), data);
    } catch {
      return false;
    }
  }

  async #import(algorithm: string): Promise<Imported> {
    const bits = Number(algorithm.slice(2));
    const key = this.published
      ? ((await importJWK(this.published.material, algorithm)) as CryptoKey)
      : await importHmacKey(this.#secret, `SHA-${bits}`);
    // RFC 7518, sections 3.4 and 3.5. For the other algorithms the key itself says all.
    const parameters = {
      name: key.algorithm.name,
      ...(algorithm.startsWith("ES") && { hash: `SHA-${bits}` }),
      ...(algorithm.startsWith("PS") && { saltLength: bits / 8 }),
    };
    this.#imported.set(algorithm, { key, parameters });
    return { key, parameters };
  }
}
