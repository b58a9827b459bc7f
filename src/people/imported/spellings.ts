import { utf8 } from "../../base/bytes.ts";

// Reads other systems' PBKDF2 hashes. No message here quotes one.

export const DIGESTS = {
  sha1: { name: "SHA-1", bytes: 20 },
  sha256: { name: "SHA-256", bytes: 32 },
  sha512: { name: "SHA-512", bytes: 64 },
} as const;
export type Digest = keyof typeof DIGESTS;

export interface Salted {
  salt: Uint8Array;
  hash: Uint8Array;
}

export interface Pbkdf2 extends Salted {
  digest: Digest;
  iterations: number;
}

// Anyone who knows an address can make the gateway do this work, so each cap is some seconds of CPU.
const MOST_ITERATIONS: Record<Digest, number> = { sha1: 2_000_000, sha256: 2_000_000, sha512: 500_000 };

const DJANGO = /^pbkdf2_(sha1|sha256|sha512)\$(\d+)\$([^$]+)\$([^$]+)$/;
const WERKZEUG = /^pbkdf2:(sha1|sha256|sha512):(\d+)\$([^$]+)\$((?:[\da-f]{2})+)$/;
const PHC = /^\$pbkdf2(?:-(sha1|sha256|sha512))?\$(?:i=)?(\d+)(?:,l=\d+)?\$([^$]+)\$([^$]+)$/;
const ASP_NET = /^A[A-Za-z\d+/]{40,}={0,2}$/;

export function damaged(what: string): never {
  throw new Error(`${what}; the hash may have been cut short or altered`);
}

/** passlib writes "." for "+". */
export function base64(text: string): Uint8Array {
  try {
    return Uint8Array.fromBase64(text.replaceAll(".", "+"));
  } catch {
    return damaged("has a part that is not base64");
  }
}

export function checked<Hash extends Salted>(read: Hash): Hash {
  if (read.hash.length < 16 || read.hash.length > 128) damaged("must end in a hash of 16 to 128 bytes");
  return read;
}

function pbkdf2(name: string | undefined, count: unknown, salt: Uint8Array, hash: Uint8Array): Pbkdf2 {
  const digest = (name ?? "sha1") as Digest;
  const iterations = Number(count);
  if (iterations < 1) damaged("has no PBKDF2 iterations");
  // An output longer than the digest is computed once for each block.
  const most = Math.floor(MOST_ITERATIONS[digest] / Math.ceil(hash.length / DIGESTS[digest].bytes));
  if (iterations > most) throw new Error(`has ${iterations} PBKDF2 iterations, and the most is ${most}`);
  return checked({ digest, iterations, salt, hash });
}

/** These spellings always hold one whole digest, so a shorter one has lost its end. */
function whole(read: Pbkdf2): Pbkdf2 {
  return read.hash.length === DIGESTS[read.digest].bytes ? read : damaged("does not end in a whole digest");
}

/** Version 2 is a zero, the salt and the hash. Version 3 is a one, then the digest, the count and the salt's length. */
function aspNet([text = ""]: string[]): Pbkdf2 | undefined {
  const bytes = base64(text);
  if (bytes[0] === 0 && bytes.length === 49) return pbkdf2("sha1", 1000, bytes.slice(1, 17), bytes.slice(17));
  const header = new DataView(bytes.buffer, bytes.byteOffset);
  const digest = Object.keys(DIGESTS)[header.getUint32(1)];
  if (bytes[0] !== 1 || !digest) return undefined;
  const saltEnd = 13 + header.getUint32(9);
  return pbkdf2(digest, header.getUint32(5), bytes.slice(13, saltEnd), bytes.slice(saltEnd));
}

const SPELLINGS: [RegExp, (parts: string[]) => Pbkdf2 | undefined][] = [
  [DJANGO, ([, name, count, salt = "", hash = ""]) => whole(pbkdf2(name, count, utf8(salt), base64(hash)))],
  [
    WERKZEUG,
    ([, name, count, salt = "", hash = ""]) =>
      whole(pbkdf2(name, count, utf8(salt), Uint8Array.fromHex(hash))),
  ],
  [PHC, ([, name, count, salt = "", hash = ""]) => pbkdf2(name, count, base64(salt), base64(hash))],
  [ASP_NET, aspNet],
];

/** Throws an error whose message says what is wrong, as a phrase to follow the field's name. */
export function readPbkdf2(text: string): Pbkdf2 {
  for (const [pattern, read] of SPELLINGS) {
    const parts = pattern.exec(text);
    const hash = parts && read(parts);
    if (hash) return hash;
  }
  throw new Error(
    "is not a bcrypt, Argon2 or PBKDF2 hash in a spelling that is known; leave it out, and the person can reset their password",
  );
}
