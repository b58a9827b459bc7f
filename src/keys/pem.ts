import { exportJWK, importSPKI, importX509, type JWK } from "jose";

/** One for each type of key that can sign. */
const ALGORITHMS = ["RS256", "ES256", "ES384", "ES512", "EdDSA"];
const BLOCK = /-----BEGIN ([A-Z ]+)-----(.*?)-----END \1-----/gs;
/** The DER of `rsaEncryption` with no parameters (RFC 8017, appendix A.1). */
const RSA_ENCRYPTION = "\x30\x0d\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x01\x01\x05\x00";

/** Every key that is long enough to be used has a length that takes two bytes. */
function der(tag: number, content: string): string {
  return String.fromCharCode(tag, 0x82, content.length >> 8, content.length & 255) + content;
}

/** `RSA PUBLIC KEY` is PKCS #1, which WebCrypto reads only inside the usual wrapping. */
function wrappedRsaKey(body: string): string {
  return btoa(der(0x30, RSA_ENCRYPTION + der(0x03, `\0${atob(body)}`)));
}

/** The public key in a PEM block's base64. A certificate is only a wrapper here, so its dates do not matter. */
export async function jwkInPem(label: string, base64: string): Promise<JWK | undefined> {
  const isCertificate = label === "CERTIFICATE";
  const kind = isCertificate ? label : "PUBLIC KEY";
  for (const algorithm of ALGORITHMS) {
    try {
      const body = label === "RSA PUBLIC KEY" ? wrappedRsaKey(base64) : base64;
      const pem = `-----BEGIN ${kind}-----\n${body}\n-----END ${kind}-----`;
      return await exportJWK(
        await (isCertificate ? importX509 : importSPKI)(pem, algorithm, { extractable: true }),
      );
    } catch {
      // The key is of another type, or damaged.
    }
  }
  return undefined;
}

/**
 * The key in PEM text. It may be indented, on one line or with `\n` written out, or be the base64 alone, as Keycloak
 * shows it. Of a chain only the first certificate counts: the others are authorities, which sign for strangers too.
 */
export async function readPem(text: string): Promise<JWK> {
  if (text.includes("PRIVATE KEY-----")) throw new Error("holds a private key; give only the public one");
  const [first, ...others] = text.matchAll(BLOCK);
  if (others.some(([, label]) => label !== "CERTIFICATE" || first?.[1] !== label))
    throw new Error("holds several keys; give them as a list");
  const base64 = (first?.[2] ?? text).replace(/\\[nr]|\s/g, "");
  const jwk = first
    ? await jwkInPem(first[1] ?? "", base64)
    : ((await jwkInPem("PUBLIC KEY", base64)) ?? (await jwkInPem("CERTIFICATE", base64)));
  if (jwk) return jwk;
  throw new Error(
    "must be the text of a PEM public key or certificate, from its -----BEGIN to its last dashes",
  );
}
