import { base64url, importJWK } from "jose";
import { accessProblems } from "../../src/access/problems.ts";
import { loadConfig } from "../../src/config/load.ts";
import { createWorld, GATEWAY, ORIGIN } from "./world.ts";

/** A world with one issuer, and a gateway that trusts it. `restart` gives another isolate of that gateway. */
export async function trusting({ url = "https://idp.test", alg = "ES256", trust = {}, config = {} } = {}) {
  const world = await createWorld();
  const idp = await world.issuer(url, alg);
  const restart = () => world.isolate({ trust: [{ ...idp.trust, ...trust }], ...config });
  return { world, idp, gateway: restart(), restart };
}

/** The reason in the last refusal's log line. */
export const lastReason = (world) => world.logs.findLast(({ event }) => event === "refused")?.reason;

/** The claims of a token that is in date. */
export function claimsFor(world, iss: string, claims = {}) {
  const iat = world.clock.seconds();
  return { iss, aud: "api", sub: "bob", iat, exp: iat + 3600, ...claims };
}

/** A part of a token. Text and bytes go in as they are. */
export const part = (value) =>
  base64url.encode(typeof value === "string" || value instanceof Uint8Array ? value : JSON.stringify(value));

/** Signs what jose would refuse to: any header and any payload, with a P-256 or RSA key and SHA-256. */
export async function signRaw(header, payload, { privateKey }) {
  const input = `${part(header)}.${part(payload)}`;
  const algorithm = { name: privateKey.algorithm.name, hash: "SHA-256" };
  const signature = await crypto.subtle.sign(algorithm, privateKey, new TextEncoder().encode(input));
  return `${input}.${part(new Uint8Array(signature))}`;
}

/** The same RSA key, ready to sign with another algorithm. */
export async function reusedFor(alg: string, key) {
  const { alg: _, ...jwk } = await crypto.subtle.exportKey("jwk", key.privateKey);
  return { ...key, alg, privateKey: await importJWK(jwk, alg) };
}

function der(tag: number, ...items) {
  const body = items.flatMap((item) => [...item]);
  const size = body.length;
  const length = size < 128 ? [size] : size < 256 ? [0x81, size] : [0x82, size >> 8, size & 255];
  return [tag, ...length, ...body];
}

/** An X.509 certificate around the key, in base64. It expired long ago, and its own signature is filler. */
export async function certificateOf({ jwk, alg }) {
  const spki = await crypto.subtle.exportKey("spki", await importJWK(jwk, alg, { extractable: true }));
  const text = (tag, value) => der(tag, new TextEncoder().encode(value));
  const signedWith = der(0x30, der(6, Uint8Array.fromHex("2a864886f70d01010b")), der(5));
  const name = der(0x30, der(0x31, der(0x30, der(6, [0x55, 4, 3]), text(12, "test"))));
  const validity = der(0x30, text(0x17, "100101000000Z"), text(0x17, "110101000000Z"));
  const fields = [
    der(0xa0, der(2, [2])),
    der(2, [1]),
    signedWith,
    name,
    validity,
    name,
    new Uint8Array(spki),
  ];
  return Uint8Array.from(der(0x30, der(0x30, ...fields), signedWith, der(3, [0, 1]))).toBase64();
}

export const pemOf = (certificate: string) =>
  `-----BEGIN CERTIFICATE-----\n${certificate.replace(/.{1,64}/g, "$&\n")}-----END CERTIFICATE-----\n`;

/** What is wrong with a configuration, its keys and expressions included. */
export async function problemsOf(config) {
  const loaded = loadConfig({ issuer: GATEWAY, origin: ORIGIN, ...config });
  return loaded.problems ?? (await accessProblems(loaded.value));
}

/** A rate limit binding that lets each key through so many times. */
export function allowing(most: number) {
  const counts = new Map();
  return {
    limit: async ({ key }) => ({ success: counts.set(key, (counts.get(key) ?? 0) + 1).get(key) <= most }),
  };
}
