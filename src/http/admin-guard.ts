import { findCredential } from "../access/credential.ts";
import { isSameSecret } from "../base/bytes.ts";
import type { Call } from "../base/call.ts";
import { Refusal } from "../base/errors.ts";
import type { Services } from "../services.ts";
import { type AdminLevel, scopesOpening } from "../tokens/grant.ts";
import { type GuessLimit, tooManyGuesses } from "./guess-limit.ts";
import { requireOwnToken } from "./own-guard.ts";

/** How a bearer that is no token of any kind is refused, and so a wrong guess at `ADMIN_TOKEN`. */
const GUESSES = ["token_malformed", "token_unknown", "issuer_untrusted"];

/** Lets an admin in, and answers with their name in the audit trail. A lock-out spares scoped tokens, which cannot be guessed. */
export async function requireAdmin(
  services: Services,
  guesses: GuessLimit,
  call: Call,
  level: AdminLevel,
): Promise<string> {
  const bearer = findCredential(call, ["header:Authorization"])?.token;
  const isLocked = guesses.isLocked("admin", call);
  if (bearer && !isLocked && (await isSameSecret(bearer, services.env.ADMIN_TOKEN))) return "admin";
  try {
    const { jti } = await requireOwnToken(services, call, scopesOpening(level));
    return `token:${jti}`;
  } catch (error) {
    if (!(error instanceof Refusal) || !GUESSES.includes(error.code)) throw error;
    if (isLocked) throw tooManyGuesses();
    await guesses.countWrong("admin", call);
    throw new Refusal(
      error.code,
      "The bearer is neither the admin token nor a token that this gateway knows.",
    );
  }
}
