// The entry "gatehouse/password-hashes". Only a Worker that imports it carries bcrypt and Argon2.
import type { PasswordHashes } from "./people/imported/matching.ts";

/** Give it to `createGateway` for as long as some person has an imported bcrypt or Argon2 hash. */
export const passwordHashes: PasswordHashes = {
  read: async (hash) => (await import("./people/imported/add-on.ts")).readBcryptOrArgon2(hash),
};
