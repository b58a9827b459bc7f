import { randomHex, utf8 } from "../base/bytes.ts";
import type { Background } from "../base/env.ts";
import type { KeyedHash } from "../keys/hash-keys.ts";

const PREFIXES = {
  refresh: "gatehouse_refresh_",
  api_key: "gatehouse_key_",
  session: "gatehouse_session_",
  code: "gatehouse_code_",
  link: "gatehouse_link_",
} as const;
export type OpaqueType = keyof typeof PREFIXES;
export type TokenType = "access" | OpaqueType;
export const OPAQUE_TYPES = Object.keys(PREFIXES) as OpaqueType[];

const RANDOM_BYTES = 24;
const CHECKSUM_LENGTH = 16;

export function opaqueTypeOf(token: string): OpaqueType | undefined {
  return token.startsWith("gatehouse_")
    ? OPAQUE_TYPES.find((type) => token.startsWith(PREFIXES[type]))
    : undefined;
}

async function checksumOf(body: string, hash: KeyedHash, background: Background): Promise<string> {
  return (await hash.of("token checksum", body, background)).slice(0, CHECKSUM_LENGTH);
}

/** A prefix that secret scanners can find, 48 hex digits that no one can guess, and a keyed checksum. */
export async function newOpaqueToken(
  type: OpaqueType,
  hash: KeyedHash,
  background: Background,
  digits = randomHex(RANDOM_BYTES),
): Promise<string> {
  const body = PREFIXES[type] + digits;
  return body + (await checksumOf(body, hash, background));
}

export function isOpaqueShape(token: string): boolean {
  return /^gatehouse_[a-z]+_[0-9a-f]{64}$/.test(token);
}

/** Tells a made-up token from memory, so that guessing puts no load on D1. */
export async function hasChecksum(token: string, hash: KeyedHash, background: Background): Promise<boolean> {
  if (!isOpaqueShape(token)) return false;
  const expected = await checksumOf(token.slice(0, -CHECKSUM_LENGTH), hash, background);
  return crypto.subtle.timingSafeEqual(utf8(expected), utf8(token.slice(-CHECKSUM_LENGTH)));
}
