// A ciphertext differs each time, so a row is found by a hash stored beside it.
import { type Bytes, concat, equalBytes, type StoredBytes, storedBytes, toBytes } from "../bytes.ts";
import { refuseValue, VaultError } from "../errors.ts";
import { MAX_ROUNDS_PER_CALL, pbkdf2 } from "../pbkdf2.ts";
import { type Field, spell } from "./field.ts";

type Secret = string | Uint8Array;
type Algorithm = "SHA-256" | "SHA-384" | "SHA-512";

export type HashMethod =
  /** Unkeyed: whoever holds the hashes can test guesses. Only for values that cannot be guessed. */
  | { type: "sha256" }
  | { type: "hmac"; secret: Secret; algorithm?: Algorithm }
  | { type: "pbkdf2"; secret: Secret; algorithm?: Algorithm; iterations?: number; size?: number }
  /** The look-up hash of dwyl/fields, whose secret is its `secret_key_base`. */
  | { type: "dwyl"; secret: Secret };

export interface HashOptions {
  /** Gives one hash to values that are equal and are stored differently, such as `1.5` and `1.50`. */
  canonical?: boolean;
}

export interface HashField<Input> {
  /** The hash to store. */
  hash(value: Input): Promise<Bytes>;
  /** The hashes to search for: `hash(value)`, then the one made without `canonical` if that differs. */
  candidates(value: Input): Promise<Bytes[]>;
  /** Whether `stored` is one of the candidates. Compares in constant time. */
  matches(value: Input, stored: StoredBytes): Promise<boolean>;
}

type Digest = (message: Bytes) => Promise<Bytes>;

const MIN_SECRET_BYTES = 16;

const sha256: Digest = async (message) => new Uint8Array(await crypto.subtle.digest("SHA-256", message));

function checkSecret(secret: Secret): Bytes {
  const bytes = secret ? toBytes(secret, "A hash field's secret") : undefined;
  if (bytes && bytes.length >= MIN_SECRET_BYTES) return bytes;
  throw new VaultError("keys_invalid", `A hash field needs a secret of ${MIN_SECRET_BYTES} bytes or more.`);
}

function checkAlgorithm(algorithm: Algorithm = "SHA-256"): Algorithm {
  if (["SHA-256", "SHA-384", "SHA-512"].includes(algorithm)) return algorithm;
  return refuseValue("A hash field's algorithm must be SHA-256, SHA-384 or SHA-512.");
}

function checkRange(option: string, value: number, min: number, max: number): number {
  if (Number.isInteger(value) && value >= min && value <= max) return value;
  return refuseValue(`A hash field's ${option} must be a whole number from ${min} to ${max}.`);
}

/** An ignored option would give hashes that no later, corrected call could find again. */
function checkOptions(method: HashMethod, ...known: string[]): void {
  if (Object.keys(method).every((option) => option === "type" || known.includes(option))) return;
  refuseValue(`A ${method.type} hash field takes only these options: ${["type", ...known].join(", ")}.`);
}

function hmac(secret: Bytes, hash: Algorithm): Digest {
  let key: CryptoKey | undefined;
  return async (message) => {
    key ??= await crypto.subtle.importKey("raw", secret, { name: "HMAC", hash }, false, ["sign"]);
    return new Uint8Array(await crypto.subtle.sign("HMAC", key, message));
  };
}

function digestFor(method: HashMethod): Digest {
  switch (method?.type) {
    case "sha256":
      checkOptions(method);
      return sha256;
    case "hmac":
      checkOptions(method, "secret", "algorithm");
      return hmac(checkSecret(method.secret), checkAlgorithm(method.algorithm));
    case "pbkdf2": {
      checkOptions(method, "secret", "algorithm", "iterations", "size");
      const salt = checkSecret(method.secret);
      const algorithm = checkAlgorithm(method.algorithm);
      const iterations = checkRange("iterations", method.iterations ?? 10_000, 1, MAX_ROUNDS_PER_CALL);
      const size = checkRange("size", method.size ?? 32, 16, 64);
      return (message) => pbkdf2(message, salt, iterations, algorithm, size);
    }
    case "dwyl": {
      checkOptions(method, "secret");
      const secret = checkSecret(method.secret);
      return async (message) => sha256(concat(message, await sha256(concat(message, secret))));
    }
    default:
      return refuseValue("A hash field's type must be sha256, hmac, pbkdf2 or dwyl.");
  }
}

/** Hashes what `field` would encrypt, so that every spelling of a value finds the same row. */
export function createHashField<Value, Input>(
  field: Field<Value, Input>,
  method: HashMethod,
  options: HashOptions = {},
): HashField<Input> {
  const { type } = field;
  const digest = digestFor(method);
  const { canonical = false, ...unknown } = options;
  if (typeof canonical !== "boolean" || Object.keys(unknown).length > 0) {
    refuseValue("A hash field's third argument takes only canonical, which is true or false.");
  }

  function messagesOf(input: Input): [Bytes, ...Bytes[]] {
    const value = type.normalize(input);
    const asStored = toBytes(spell(type, value), "The value");
    if (!canonical || !type.canonical) return [asStored];
    const shared = toBytes(spell(type, type.canonical(value)), "The value");
    return equalBytes(shared, asStored) ? [shared] : [shared, asStored];
  }
  const candidates = async (value: Input): Promise<Bytes[]> => Promise.all(messagesOf(value).map(digest));

  return {
    hash: async (value) => digest(messagesOf(value)[0]),
    candidates,
    matches: async (value, stored) =>
      (await candidates(value)).map((hash) => equalBytes(hash, storedBytes(stored))).includes(true),
  };
}
