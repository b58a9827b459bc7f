import type { Background } from "../base/env.ts";
import type { KeyedHash } from "../keys/hash-keys.ts";

/** Version and build numbers change with every update, and the device is still the same. */
function withoutVersions(userAgent: string): string {
  return userAgent
    .replace(/(?<=[/ :])v?\d[\w.+-]*/g, "")
    .replace(/(?<=[-_(])v?\d+\.\d[\w.+-]*/g, "")
    .replace(/\bBuild\/[\w.]*/g, "")
    .replace(/\s+/g, " ")
    .trim();
}

/** The keyed hash that stands for a user agent in a token's `cnf`. */
export async function deviceHash(
  userAgent: string,
  hash: KeyedHash,
  background: Background,
): Promise<string> {
  return (await hash.of("device", withoutVersions(userAgent), background)).slice(0, 32);
}
