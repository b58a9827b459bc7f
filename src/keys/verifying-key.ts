import { importJWK } from "jose";
import { importHmacKey } from "../base/bytes.ts";
import { fitsAlgorithm, type PublicKey } from "./public-keys.ts";

/** A JWT's signature, and the bytes that it covers. */
export interface Signed {
  data: Uint8Array;
  signature: Uint8Array;
}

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
  async verifies(algorithm: string, { data, signature }: Signed): Promise<boolean> {
    try {
      const { key, parameters } = this.#imported.get(algorithm) ?? (await this.#import(algorithm));
      return await crypto.subtle.verify(parameters, key, signature, data);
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
