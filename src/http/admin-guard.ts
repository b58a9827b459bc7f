import { findCredential } from "../access/credential.ts";
import { isSameSecret } from "../base/bytes.ts";
import type { Call } from "../base/call.ts";
import { Refusal } from "../base/errors.ts";
import type { Services } from "../services.ts";
import { type AdminLevel, scopesOpening } from "../tokens/grant.ts";
import { floodsOf, tooManyFailures } from "./floods.ts";
import type { GuessLimit } from "./guess-limit.ts";
import { BEARERS, requireOwnToken } from "./own-guard.ts";

/** How a bearer that is no token of any kind is refused, and so a wrong guess at `ADMIN_TOKEN`. */
const GUESSES = ["token_malformed", "token_unknown", "issuer_untrusted"];

/**
 * Lets an admin in, and answers with their name in the audit trail. A right bearer always gets in, since many
 * callers can share an address. It is the length of `ADMIN_TOKEN` that keeps it from being guessed.
 */
export async function admitAdmin(services: Services, call: Call, level: AdminLevel): Promise<string> {
  const bearer = findCredential(call, ["header:Authorization"])?.token;
  if (bearer && (await isSameSecret(bearer, services.env.ADMIN_TOKEN))) return "admin";
  try {
    const { jti } = await requireOwnToken(services, call, scopesOpening(level));
    return `token:${jti}`;
  } catch (error) {
    if (!(error instanceof Refusal) || !GUESSES.includes(error.code)) throw error;
    if (floodsOf(services).isPast(call, BEARERS)) throw tooManyFailures();
    throw new Refusal(
      error.code,
      "The bearer is neither the admin token nor a token that this gateway knows.",
    );
  }
}

export function requireAdmin(
  services: Services,
  _: GuessLimit,
  call: Call,
  level: AdminLevel,
): Promise<string> {
  return admitAdmin(services, call, level);
}
