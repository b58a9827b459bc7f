import type { Call } from "../base/call.ts";
import { SECOND } from "../base/clock.ts";
import { Lru } from "../base/lru.ts";
import { perIsolate } from "../base/per-isolate.ts";
import { writeRateOf } from "../http/write-rate.ts";
import { type Session, withPersonalClaims, withRoles } from "../people/sessions.ts";
import type { Services } from "../services.ts";
import { Flights } from "../storage/flights.ts";
import { issueTokens } from "../tokens/issuer.ts";

const COOKIE_SCOPES = ["openid", "email", "profile"];
/** How long requests that set out before the new cookie arrived may still be coming in. */
const SHARING_TIME = 5 * SECOND;

export interface CookieToken {
  token: string;
  issuedAt: number;
  expiresAt: number;
}

interface Recent {
  tokens: Lru<CookieToken>;
  flights: Flights<CookieToken>;
}

const recentOf = perIsolate<Services, Recent>(() => ({ tokens: new Lru(500), flights: new Flights() }));

async function issue(services: Services, call: Call, session: Session): Promise<CookieToken> {
  const { grant, person, lineage, row } = session;
  await writeRateOf(services).take(call, person.id);
  const scoped = { ...grant, terms: { ...grant.terms, scopes: COOKIE_SCOPES } };
  const access = withPersonalClaims(withRoles(scoped, person), person);
  const issuedAt = services.clock.now();
  const options = { basis: lineage, notAfter: row.expires_at ?? 0 };
  const { response } = await issueTokens(services, access, options, call.background);
  return { token: response.access_token, issuedAt, expiresAt: issuedAt + response.expires_in * SECOND };
}

/**
 * An access token for a session's cookie, other than the one that was `refused`. A page that loads a hundred
 * files as its token runs out gets one new token for them all, which keeps it within its person's rate of writes.
 */
export async function cookieToken(
  services: Services,
  call: Call,
  session: Session,
  refused: string | undefined,
): Promise<CookieToken> {
  const recent = recentOf(services);
  const key = `${session.row.jti} ${session.person.revision}`;
  const known = recent.tokens.get(key);
  const until = known ? Math.min(known.issuedAt + SHARING_TIME, known.expiresAt - SECOND) : 0;
  if (known && known.token !== refused && services.clock.now() < until) return known;
  const issued = await recent.flights.share(key, call.background, () => issue(services, call, session));
  recent.tokens.set(key, issued);
  return issued;
}
