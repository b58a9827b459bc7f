import { findCredential } from "../access/credential.ts";
import type { Identity } from "../access/identity.ts";
import { isSameSecret } from "../base/bytes.ts";
import type { Call } from "../base/call.ts";
import { Refusal } from "../base/errors.ts";
import type { Services } from "../services.ts";
import { type AdminLevel, scopesOpening } from "../tokens/grant.ts";
import { floodsOf, tooManyFailures } from "./floods.ts";
import { BEARERS, withOwnToken } from "./own-guard.ts";

/** How a bearer that is no token of any kind is refused, and so a wrong guess at `ADMIN_TOKEN`. */
const GUESSES = ["token_malformed", "token_unknown", "issuer_untrusted"];

export interface Admin {
  /** Their name in the audit trail. */
  actor: string;
  mayRead: boolean;
  /** Their token. `ADMIN_TOKEN` is none. */
  holder?: Identity | undefined;
}

/**
 * Lets an admin in. A right bearer always gets in, since many
 * callers can share an address. It is the length of `ADMIN_TOKEN` that keeps it from being guessed.
 */
export async function admitAdmin(services: Services, call: Call, level: AdminLevel): Promise<Admin> {
  const bearer = findCredential(call, ["header:Authorization"])?.token;
  if (bearer && (await isSameSecret(bearer, services.env.ADMIN_TOKEN)))
    return { actor: "admin", mayRead: true };
  try {
    const holder = await withOwnToken(services, call, scopesOpening(level), async (found) => found);
    return {
      actor: `token:${holder.jti}`,
      mayRead: scopesOpening("read").some((scope) => holder.scopes.includes(scope)),
      holder,
    };
  } catch (error) {
    if (!(error instanceof Refusal) || !GUESSES.includes(error.code)) throw error;
    if (floodsOf(services).isPast(call, BEARERS)) throw tooManyFailures();
    throw new Refusal(
      error.code,
      "The bearer is neither the admin token nor a token that this gateway knows.",
    );
  }
}
