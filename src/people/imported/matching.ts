import { importHmacKey, isSameSecret, utf8 } from "../../base/bytes.ts";
import { MAX_ROUNDS_PER_CALL, pbkdf2 } from "../../vault/pbkdf2.ts";
import { ADD_ON_HASH } from "./add-on-hash.ts";
import { DIGESTS, type Pbkdf2, readPbkdf2 } from "./spellings.ts";

/** The password is taken as it was typed, with none of the normalising that the gateway's own hash does. */
export type PasswordCheck = (password: string) => Promise<boolean>;

/** The add-on for bcrypt and Argon2. */
export interface PasswordHashes {
  read(hash: string): Promise<PasswordCheck>;
}

const ROUNDS_BETWEEN_PAUSES = 10_000;

// In double quotes the import would look like a real one to whatever scans the bundle.
export const ADD_ON_ADVICE =
  "bcrypt and Argon2 hashes need an add-on. In the Worker's entry file, add `import { passwordHashes } from 'gatehouse/password-hashes';` and pass it on, as in `export default createGateway(undefined, { passwordHashes });`. In a clone of the repository, set `main = \"src/with-password-hashes.ts\"` in wrangler.toml. Then deploy.";

/** Cloudflare refuses a high count, and PBKDF2 cannot be split into calls. So this is RFC 8018, section 5.2, over HMAC. */
async function derivePbkdf2(
  password: string,
  { digest, iterations, salt, hash }: Pbkdf2,
): Promise<Uint8Array> {
  const { name, bytes } = DIGESTS[digest];
  const secret = Uint8Array.from(utf8(password));
  if (iterations <= MAX_ROUNDS_PER_CALL)
    return pbkdf2(secret, Uint8Array.from(salt), iterations, name, hash.length);
  const key = await importHmacKey(secret, name);
  const derived = new Uint8Array(hash.length);
  for (let start = 0; start < derived.length; start += bytes) {
    const block = derived.subarray(start, start + bytes);
    let link = Uint8Array.of(...salt, 0, 0, 0, start / bytes + 1);
    for (let round = 1; round <= iterations; round++) {
      link = new Uint8Array(await crypto.subtle.sign("HMAC", key, link));
      for (let at = 0; at < block.length; at++) block[at] = (block[at] ?? 0) ^ (link[at] ?? 0);
      // The whole takes seconds, and the isolate's other requests must not wait for it.
      if (round % ROUNDS_BETWEEN_PAUSES === 0) await scheduler.wait(0);
    }
  }
  return derived;
}

export function lacksAddOn(hash: string | undefined, addOn: PasswordHashes | undefined): boolean {
  return !addOn && ADD_ON_HASH.test(hash ?? "");
}

/** Throws an error whose message says what is wrong, as a phrase to follow the field's name. */
export async function readHash(text: string, addOn: PasswordHashes | undefined): Promise<PasswordCheck> {
  if (addOn && ADD_ON_HASH.test(text)) return addOn.read(text);
  const stored = readPbkdf2(text);
  return async (password) =>
    isSameSecret((await derivePbkdf2(password, stored)).toHex(), stored.hash.toHex());
}
