import { randomHex, sha256 } from "../base/bytes.ts";
import { SECOND } from "../base/clock.ts";
import { type TokenRow, termsOf } from "./table.ts";

// A refresh token's 48 hex digits say enough for its replay to be recognised when its row has gone:
// 14 that its successors share, 9 for its expiry and whether it is bound to a key, and 25 that are random.
// The keyed checksum that follows vouches for them.
const START = "gatehouse_refresh_".length;
const SHARED_DIGITS = 14;
const FACT_DIGITS = 9;
const RANDOM_DIGITS = 25;

function sharedPart(token: string): string {
  return token.slice(START, START + SHARED_DIGITS);
}

/** What the jti table keeps of the shared part. Like a token, that is stored only as a hash. */
export async function familyOf(token: string): Promise<string> {
  return (await sha256(`family ${sharedPart(token)}`)).slice(0, 16);
}

/** The digits of a new refresh token. Without a predecessor it starts a family. */
export function refreshDigits(expiresAt: number, isBound: boolean, predecessor: string | undefined): string {
  const facts = Math.ceil(expiresAt / SECOND) * 2 + Number(isBound);
  return [
    predecessor ? sharedPart(predecessor) : randomHex(SHARED_DIGITS / 2),
    facts.toString(16).padStart(FACT_DIGITS, "0"),
    randomHex(RANDOM_DIGITS).slice(0, RANDOM_DIGITS),
  ].join("");
}

/** Stands in for the swept row of `token`, from the row of a relative. A row goes early only once it has been used. */
export function standInFor(token: string, hash: string, relative: TokenRow): TokenRow {
  const factsStart = START + SHARED_DIGITS;
  const facts = Number.parseInt(token.slice(factsStart, factsStart + FACT_DIGITS), 16);
  const terms = termsOf(relative);
  // A thief may have bound the successor to a key of their own, and the owner's replay must still end it.
  const cnf = facts % 2 === 1 ? terms.cnf : terms.cnf && { ...terms.cnf, jkt: undefined };
  return {
    ...relative,
    hash,
    terms: JSON.stringify({ ...terms, cnf }),
    expires_at: Math.floor(facts / 2) * SECOND,
    used_at: 0,
  };
}
