import { randomHex, sha256, utf8 } from "../base/bytes.ts";
import type { Background } from "../base/env.ts";
import { Refusal } from "../base/errors.ts";
import { type Claims, isObject } from "../config/claims.ts";
import type { KeyedHash } from "../keys/hash-keys.ts";
import type { Signed } from "../keys/verifying-key.ts";

export const LONGEST_TOKEN = 32 * 1024;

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

/** A prefix that secret scanners can find, 192 random bits, and a keyed checksum. */
export async function newOpaqueToken(
  type: OpaqueType,
  hash: KeyedHash,
  background: Background,
): Promise<string> {
  const body = PREFIXES[type] + randomHex(RANDOM_BYTES);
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

/**
 * What is stored in place of a token. For a JWT it leaves the signature out, since one signature has
 * several spellings that verify: ECDSA's mirrored `s`, and base64's spare bits.
 */
export function tokenHash(token: string | Signed): Promise<string> {
  if (typeof token !== "string") return sha256(token.data);
  const end = token.lastIndexOf(".");
  return sha256(end === -1 ? token : token.slice(0, end));
}

export interface UnverifiedJwt {
  header: Claims;
  claims: Claims;
}

const JWT_SHAPE = /^[\w-]+\.[\w-]+\.[\w-]*={0,2}$/;

export function malformed(detail: string): Refusal {
  return new Refusal("token_malformed", detail);
}

/** A lenient decoder would read two subjects in another encoding as the same one. */
const strictUtf8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: false });

/** Used only between two statements. Making a buffer for each part would cost more than decoding it. */
const scratch = new Uint8Array(LONGEST_TOKEN);
const BASE64URL = { alphabet: "base64url" } as const;

function decodePart(part: string, name: string): Claims {
  try {
    const { written } = scratch.setFromBase64(part, BASE64URL);
    const value: unknown = JSON.parse(strictUtf8.decode(scratch.subarray(0, written)));
    if (isObject(value)) return value;
  } catch {
    // The parser's own message would quote the token.
  }
  throw malformed(`The token's ${name} is not a JSON object.`);
}

/** Reads a JWT without believing it. */
export function decodeJwt(token: string): UnverifiedJwt {
  if (token.length > LONGEST_TOKEN) throw malformed("The token is longer than 32 KiB.");
  if (!JWT_SHAPE.test(token)) throw malformed("The token is not a signed JWT of three base64url parts.");
  const [header = "", claims = ""] = token.split(".");
  return { header: decodePart(header, "header"), claims: decodePart(claims, "payload") };
}

/** Of a token that `decodeJwt` has read. A signature that is not base64url counts as empty, and so never verifies. */
export function signedParts(token: string): Signed {
  const end = token.lastIndexOf(".");
  const data = utf8(token.slice(0, end));
  try {
    return { data, signature: Uint8Array.fromBase64(token.slice(end + 1), BASE64URL) };
  } catch {
    return { data, signature: new Uint8Array() };
  }
}
