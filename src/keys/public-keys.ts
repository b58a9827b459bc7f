import { base64url, importJWK } from "jose";
import { ASYMMETRIC_ALGORITHMS, canonicalAlgorithm } from "../base/algorithms.ts";
import { causeOf } from "../base/errors.ts";
import { identifier, isObject } from "../config/claims.ts";
import { asTable } from "../config/load.ts";
import type { Config } from "../config/schema.ts";
import type { TrustConfig } from "../config/trust.ts";
import { jwkInPem, readPem } from "./pem.ts";

/** A public signature key, cut down to what verification needs. */
export interface PublicKey {
  material: Record<string, string>;
  kid?: string;
  alg?: string;
  /** Entra says for which tenants a key may sign. */
  issuer?: string;
}

const MOST_KEYS = 200;
/** In bits (RFC 7518, section 3.3). */
const SHORTEST_MODULUS = 2048;
const MEMBERS: Record<string, string[]> = { RSA: ["n", "e"], EC: ["x", "y"], OKP: ["x"] };
const CURVES: Record<string, string> = { ES256: "P-256", ES384: "P-384", ES512: "P-521", EdDSA: "Ed25519" };

/** Whether a key can verify a signature of this algorithm, given by its canonical name. */
export function fitsAlgorithm({ material, alg }: PublicKey, algorithm: string): boolean {
  if (alg !== undefined && alg !== algorithm) return false;
  if (/^[RP]S(256|384|512)$/.test(algorithm)) return material.kty === "RSA";
  return material.kty === (algorithm === "EdDSA" ? "OKP" : "EC") && material.crv === CURVES[algorithm];
}

/** Some issuers pad their numbers, or write them in plain base64. */
function bytesOf(value: unknown): Uint8Array | undefined {
  if (typeof value !== "string" || value === "") return undefined;
  try {
    return base64url.decode(value.replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", ""));
  } catch {
    return undefined;
  }
}

function bitLength(number: Uint8Array): number {
  return 8 * (number.length - 1) + (32 - Math.clz32(number[0] ?? 0));
}

function materialOf(jwk: Record<string, unknown>): PublicKey["material"] | undefined {
  const { kty, crv } = jwk;
  if (typeof kty !== "string" || !Object.hasOwn(MEMBERS, kty)) return undefined;
  const material: PublicKey["material"] = kty !== "RSA" && typeof crv === "string" ? { kty, crv } : { kty };
  for (const member of MEMBERS[kty] ?? []) {
    let bytes = bytesOf(jwk[member]);
    // Java writes a sign byte before the modulus. Zeros must not make a weak key look long.
    if (member === "n") bytes = bytes?.subarray(bytes.findIndex((byte) => byte !== 0));
    if (!bytes || (member === "n" && bitLength(bytes) < SHORTEST_MODULUS)) return undefined;
    material[member] = base64url.encode(bytes);
  }
  return material;
}

async function materialOfCertificate(certificate: unknown): Promise<PublicKey["material"] | undefined> {
  if (typeof certificate !== "string") return undefined;
  const jwk = await jwkInPem("CERTIFICATE", certificate.replace(/-----[A-Z ]+-----|\s/g, ""));
  return jwk && materialOf({ ...jwk });
}

/** Anyone who can read a set that holds a private key can sign with it. */
function isPrivate(jwk: unknown): boolean {
  return isObject(jwk) && Boolean(jwk.d);
}

function algorithmFor(key: PublicKey): string | undefined {
  return ASYMMETRIC_ALGORITHMS.find((algorithm) => fitsAlgorithm(key, algorithm));
}

/** A member that is null or empty counts as absent, which is how some issuers write one. */
async function readKey(jwk: unknown): Promise<PublicKey | undefined> {
  if (!isObject(jwk) || isPrivate(jwk) || (jwk.use || "sig") !== "sig") return undefined;
  if (Array.isArray(jwk.key_ops) && !jwk.key_ops.includes("verify")) return undefined;
  const { alg, issuer, kty, x5c } = jwk;
  if (alg && typeof alg !== "string") return undefined;
  const material = materialOf(jwk) ?? (await materialOfCertificate(Array.isArray(x5c) ? x5c[0] : undefined));
  if (!material || (kty && kty !== material.kty)) return undefined;
  const key: PublicKey = { material };
  const kid = identifier(jwk.kid);
  if (kid) key.kid = kid;
  if (alg && typeof alg === "string") key.alg = canonicalAlgorithm(alg);
  if (issuer && typeof issuer === "string") key.issuer = issuer;
  return algorithmFor(key) ? key : undefined;
}

/** The entries of a JWK Set, or of a map from `kid` to certificate as Firebase publishes. */
function keySetEntries(document: unknown): unknown[] {
  const pairs = isObject(document) ? Object.entries(document) : [];
  const isCertificate = ([, value]: [string, unknown]): boolean =>
    typeof value === "string" && value.includes("BEGIN CERTIFICATE");
  let entries: unknown[];
  if (isObject(document) && Array.isArray(document.keys)) entries = document.keys;
  else if (pairs.some(isCertificate)) entries = pairs.map(([kid, pem]) => ({ kid, x5c: [pem] }));
  else throw new Error('the key set has no "keys" list');
  if (entries.length > MOST_KEYS) throw new Error(`the key set has more than ${MOST_KEYS} keys`);
  return entries;
}

/** The signature keys of a key set. Encryption keys, secret and private keys, weak keys and unknown types are skipped. */
export async function readKeySet(document: unknown): Promise<PublicKey[]> {
  const keys = await Promise.all(keySetEntries(document).map(readKey));
  return keys.filter((key) => key !== undefined);
}

export function toJwk({ material, kid, alg }: PublicKey): Record<string, string | undefined> {
  return { ...material, kid, alg, use: "sig" };
}

const NO_USABLE_KEY = "has no public signature key (an RSA key needs 2048 bits or more)";

async function keyInPem(text: string): Promise<PublicKey> {
  const key = await readKey({ ...(await readPem(text)), alg: undefined });
  if (!key) throw new Error(NO_USABLE_KEY);
  return key;
}

/** The keys that an entry gives in `jwks` or `public_key`. */
export function inlineKeys({ jwks, public_key }: TrustConfig): Promise<PublicKey[]> {
  return public_key ? Promise.all(public_key.map(keyInPem)) : readKeySet(asTable(jwks));
}

async function checkInlineKeys(trust: TrustConfig): Promise<void> {
  const { jwks, algorithms } = trust;
  if (jwks && keySetEntries(asTable(jwks)).some(isPrivate))
    throw new Error("holds a private key; give only the public one");
  const keys = await inlineKeys(trust);
  if (keys.length === 0) throw new Error(NO_USABLE_KEY);
  if (algorithms?.every((name) => !keys.some((key) => fitsAlgorithm(key, canonicalAlgorithm(name))))) {
    throw new Error(`has no key for ${algorithms.join(" or ")}`);
  }
  for (const key of keys) {
    await importJWK(key.material, algorithmFor(key)).catch(() => {
      throw new Error(`the key ${key.kid ?? "with no kid"} is damaged`);
    });
  }
}

/** What is wrong with the inline keys. Reading keys needs WebCrypto, so the schema cannot tell. */
export async function inlineKeyProblems({ trust }: Config): Promise<string[]> {
  const problems: string[] = [];
  for (const [index, entry] of trust.entries()) {
    if (!entry.jwks && !entry.public_key) continue;
    await checkInlineKeys(entry).catch((error: unknown) =>
      problems.push(`trust[${index}].${entry.jwks ? "jwks" : "public_key"}: ${causeOf(error)}`),
    );
  }
  return problems;
}
