import { MINUTE, SECOND, toSeconds } from "../base/clock.ts";
import type { TokenServices } from "../tokens/issuer.ts";
import type { EndedSession } from "./sessions.ts";

/** OpenID Connect Back-Channel Logout, section 2.4. */
export const LOGOUT_EVENT = "http://schemas.openid.net/event/backchannel-logout";
const TYPE = "logout+jwt";
const LIFE = 2 * MINUTE;
const PATIENCE = 5 * SECOND;

/** Each try gets a new token, so that one which is sent late is still in date. */
export async function signLogoutToken(
  { config, clock, keyring }: TokenServices,
  session: EndedSession,
): Promise<string> {
  const { client_id, sid, sub, algorithm, expires_at, ended_at } = session;
  const now = clock.now();
  const hasRunOut = expires_at > 0 && expires_at <= ended_at;
  const claims = {
    ...{ iss: config.issuer, aud: client_id, sid, jti: crypto.randomUUID() },
    // Some apps take a `sub` to mean all of a person's sessions, which an old one's running out must not end.
    sub: hasRunOut ? undefined : sub,
    iat: toSeconds(now),
    exp: toSeconds(now + LIFE),
    events: { [LOGOUT_EVENT]: {} },
  };
  return (await keyring.sign(TYPE, claims, algorithm)).token;
}

/** The status of the app's answer, or `undefined` where none came in time. A redirect is not followed. */
export async function postLogoutToken(uri: string, logout_token: string): Promise<number | undefined> {
  const deadline = new AbortController();
  const timer = setTimeout(() => deadline.abort(), PATIENCE);
  try {
    const response = await fetch(uri, {
      method: "POST",
      headers: { "content-type": "application/x-www-form-urlencoded", "user-agent": "Gatehouse" },
      body: new URLSearchParams({ logout_token }).toString(),
      redirect: "manual",
      signal: deadline.signal,
    });
    await response.body?.cancel().catch(() => undefined);
    return response.status;
  } catch {
    return undefined;
  } finally {
    clearTimeout(timer);
  }
}
