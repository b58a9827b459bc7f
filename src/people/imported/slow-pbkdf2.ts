import { sha1 } from "@noble/hashes/legacy.js";
import { pbkdf2 } from "@noble/hashes/pbkdf2.js";
import { sha256, sha512 } from "@noble/hashes/sha2.js";
import type { Digest } from "./spellings.ts";

/** PBKDF2 in JavaScript, for counts that the runtime refuses. */
export function slowPbkdf2(
  digest: Digest,
  password: Uint8Array,
  salt: Uint8Array,
  iterations: number,
  length: number,
): Uint8Array {
  return pbkdf2({ sha1, sha256, sha512 }[digest], password, salt, { c: iterations, dkLen: length });
}
