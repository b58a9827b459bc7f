import { sha256 } from "../base/bytes.ts";
import { Refusal } from "../base/errors.ts";
import { type Claims, isObject, parseClaims } from "../config/claims.ts";
import { LONGEST_TOKEN, type Signed } from "../keys/verifying-key.ts";

export { LONGEST_TOKEN };

export interface UnverifiedJwt {
  /** Tokens with the same header share this object. */
  header: Readonly<Claims>;
  claims: Claims;
}

/** RFC 7515 leaves the padding out. Amazon's load balancers keep it, and sign the text with it. */
const JWT_SHAPE = /^[\w-]+={0,2}\.[\w-]+={0,2}\.[\w-]*={0,2}$/;

export function malformed(detail: string): Refusal {
  return new Refusal("token_malformed", detail);
}

/** A lenient decoder would read two subjects in another encoding as the same one. */
const strictUtf8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: false });

/** Used only between two statements. Making a buffer for each part would cost more than decoding it. */
const scratch = new Uint8Array(LONGEST_TOKEN);
const BASE64URL = { alphabet: "base64url" } as const;

function tableIn(part: string): Claims | undefined {
  try {
    const { written } = scratch.setFromBase64(part, BASE64URL);
    const value = parseClaims(strictUtf8.decode(scratch.subarray(0, written)));
    return isObject(value) ? value : undefined;
  } catch {
    // The parser's own message would quote the token.
    return undefined;
  }
}

/** All tokens of one key have one header. Forged ones can only make the others be read again. */
const headers = new Map<string, Claims>();
const MOST_HEADERS = 64;
const LONGEST_KEPT_HEADER = 512;

function headerIn(part: string): Claims | undefined {
  const known = headers.get(part);
  if (known) return known;
  const header = tableIn(part);
  if (!header || part.length > LONGEST_KEPT_HEADER) return header;
  if (headers.size === MOST_HEADERS) headers.clear();
  headers.set(detached(part), header);
  return header;
}

/** A token is cut out of a header, and such a slice would keep the whole header alive. */
export function detached(text: string): string {
  return ` ${text}`.slice(1);
}

/** Whether a token is meant as a signed JWT, sound or not. Opaque tokens have dots too, as in `ya29.a0Af…`. */
export function isJwt(token: string): boolean {
  const parts = token.split(".", 4);
  return parts.length === 3 && tableIn(parts[0] ?? "") !== undefined;
}

/** Reads a JWT without believing it. */
export function decodeJwt(token: string): UnverifiedJwt {
  if (token.length > LONGEST_TOKEN) throw malformed("The token is longer than 32 KiB.");
  if (!JWT_SHAPE.test(token)) throw malformed("The token is not a signed JWT of three base64url parts.");
  const dot = token.indexOf(".");
  const header = headerIn(token.slice(0, dot));
  if (!header) throw malformed("The token's header is not a JSON object.");
  const claims = tableIn(token.slice(dot + 1, token.indexOf(".", dot + 1)));
  if (!claims) throw malformed("The token's payload is not a JSON object.");
  return { header, claims };
}

/** Of a token that `decodeJwt` has read. */
export function signedParts(token: string): Signed {
  const end = token.lastIndexOf(".");
  return { input: token.slice(0, end), signature: token.slice(end + 1) };
}

function unpadded(text: string): string {
  return text.includes("=") ? text.replace(/={1,2}(?=\.|$)/g, "") : text;
}

/**
 * What is stored in place of a token. It leaves out padding and a JWT's signature, since one signature has
 * several spellings that verify: ECDSA's mirrored `s`, and base64's spare bits.
 */
export function tokenHash(token: string): Promise<string> {
  return isJwt(token) ? jwtHash(token) : sha256(unpadded(token));
}

/** `tokenHash` of a token that `decodeJwt` has read. */
export function jwtHash(token: string): Promise<string> {
  return sha256(unpadded(signedParts(token).input));
}

/** Printable ASCII with no space, quote, comma or bracket: RFC 6750's alphabet, and what issuers add to it. */
const FOREIGN_TOKEN = /^[\w.~+/=|:!*$%#@^-]{8,4096}$/;
/** A token of the gateway's, or a JWT, that was cut short or wrapped in something is still a secret. */
const NOT_FOREIGN = /gatehouse_|\.eyJ/i;

/** Whether this could be an opaque token of another issuer. */
export function isForeignOpaque(token: string): boolean {
  return FOREIGN_TOKEN.test(token) && !NOT_FOREIGN.test(token) && !isJwt(token);
}
