import { verifyPassword } from "../vault/password.ts";
import { type PasswordHashes, readHash } from "./imported/matching.ts";

/** Whether a stored hash came from another system, and is to be replaced at the first sign-in. */
export function isImported(stored: string): boolean {
  return !stored.startsWith("$pbkdf2-sha256-chain$");
}

/** Checks a password against the gateway's own hash or an imported one. With none it works as long as for its own. */
export async function isRightPassword(
  password: string,
  stored: string | undefined,
  addOn: PasswordHashes | undefined,
): Promise<boolean> {
  if (stored === undefined || !isImported(stored)) return verifyPassword(password, stored);
  const matches = await readHash(stored, addOn);
  // A cheap hash would answer at once, and so show that the address has an account.
  return (await matches(password)) || verifyPassword(password, undefined);
}
