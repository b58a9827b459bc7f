import { type Bytes, fromUtf8, type StoredBytes } from "../bytes.ts";
import { VaultError } from "../errors.ts";
import { jsonLosesDigits } from "../numerals.ts";
import type { DecryptOptions, EncryptOptions, Vault } from "../vault.ts";

/** What a kind of value accepts, and how it is spelt inside a ciphertext. */
export interface FieldType<Value> {
  /** For errors: "an integer". */
  readonly name: string;
  /** The plaintext is the value itself, as text or bytes, or its JSON. */
  readonly format: "text" | "json" | "bytes";
  normalize(value: unknown): Value;
  /** Checks a value that was read, in place of `normalize`. */
  restore?(stored: unknown): Value;
  /** In place of the format's own spelling. */
  write?(value: Value): string;
  /** One spelling for all the values that are equal to this one, where `normalize` keeps several. */
  canonical?(value: Value): Value;
  /** Whether a stored number may be rounded as it is read. */
  readonly isApproximate?: boolean | undefined;
}

export interface Field<Value, Input = Value> {
  readonly type: FieldType<Value>;
  /** The form that is stored. Throws `value_invalid`, with the reason. */
  normalize(value: Input): Value;
  encrypt(value: Input, options?: EncryptOptions): Promise<Bytes>;
  decrypt(bytes: StoredBytes, options?: DecryptOptions): Promise<Value>;
}

export function restore<Value>(type: FieldType<Value>, stored: unknown): Value {
  return type.restore ? type.restore(stored) : type.normalize(stored);
}

/** The plaintext of a value that is in its normal form. */
export function spell<Value>(type: FieldType<Value>, value: Value): string | Uint8Array {
  if (type.write) return type.write(value);
  return type.format === "json" ? JSON.stringify(value) : (value as string | Uint8Array);
}

function fromPlaintext<Value>(type: FieldType<Value>, plaintext: Bytes): Value {
  let problem = `it is not ${type.name}`;
  try {
    if (type.format === "bytes") return restore(type, plaintext);
    const text = fromUtf8(plaintext);
    if (type.format === "text") return restore(type, text);
    const value = restore(type, JSON.parse(text ?? ""));
    if (type.isApproximate || !jsonLosesDigits(text ?? "")) return value;
    problem = "it holds a number that JavaScript would round. The text field reads it as it is written";
  } catch {
    // The cause is dropped: JSON.parse quotes the plaintext in its errors.
  }
  throw new VaultError("plaintext_invalid", `The value was decrypted, but ${problem}.`);
}

export function createField<Value, Input = Value>(vault: Vault, type: FieldType<Value>): Field<Value, Input> {
  return {
    type,
    normalize: (value) => type.normalize(value),
    encrypt: async (value, options) => vault.encrypt(spell(type, type.normalize(value)), options),
    decrypt: async (bytes, options) => fromPlaintext(type, await vault.decrypt(bytes, options)),
  };
}
