import { isSameSecret, utf8 } from "../../base/bytes.ts";
import { MAX_ROUNDS_PER_CALL, pbkdf2 } from "../../vault/pbkdf2.ts";
import { type Argon2, type Bcrypt, DIGESTS, type ForeignHash, type Pbkdf2 } from "./spellings.ts";

// Each library is loaded by the first hash that needs it.

async function matchesBcrypt(password: string, { text, isPrehashed }: Bcrypt): Promise<boolean> {
  const { compareSync } = await import("bcryptjs");
  const digest = isPrehashed && new Uint8Array(await crypto.subtle.digest("SHA-256", utf8(password)));
  return compareSync(digest ? digest.toHex() : password, text);
}

/** It runs to its end without yielding, so an isolate never holds the memory of two at once. */
async function deriveArgon2(password: string, { kind, work, salt, hash }: Argon2): Promise<Uint8Array> {
  const { argon2id, argon2i, argon2d } = await import("@noble/hashes/argon2.js");
  return { argon2id, argon2i, argon2d }[kind](utf8(password), salt, { ...work, dkLen: hash.length });
}

/** Cloudflare's WebCrypto refuses a high count, and PBKDF2 cannot be split into several calls. */
async function derivePbkdf2(
  password: string,
  { digest, iterations, salt, hash }: Pbkdf2,
): Promise<Uint8Array> {
  if (iterations <= MAX_ROUNDS_PER_CALL) {
    const [secret, ownSalt] = [Uint8Array.from(utf8(password)), Uint8Array.from(salt)];
    return pbkdf2(secret, ownSalt, iterations, DIGESTS[digest].name, hash.length);
  }
  const { slowPbkdf2 } = await import("./slow-pbkdf2.ts");
  return slowPbkdf2(digest, utf8(password), salt, iterations, hash.length);
}

/** The password is taken as it was typed, with none of the normalising that the gateway's own hash does. */
export async function matches(password: string, stored: ForeignHash): Promise<boolean> {
  if (stored.kind === "bcrypt") return matchesBcrypt(password, stored);
  const derived = await (stored.kind === "pbkdf2"
    ? derivePbkdf2(password, stored)
    : deriveArgon2(password, stored));
  return isSameSecret(derived.toHex(), stored.hash.toHex());
}
