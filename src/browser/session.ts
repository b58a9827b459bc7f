import { Refusal } from "../base/errors.ts";
import { changePerson } from "../people/changes.ts";
import { findIdentity, unlinking } from "../people/identities.ts";
import type { Person } from "../people/person.ts";
import type { Via } from "../people/provider-sessions.ts";
import { endSession, type Session, sessionGrant } from "../people/sessions.ts";
import { findPerson } from "../people/table.ts";
import { mintTicket } from "../people/tickets.ts";
import type { Query } from "../storage/database.ts";
import { findOpaqueToken } from "../tokens/issuer.ts";
import { sessionOf, withCookie } from "./allowance.ts";
import { deviceName } from "./device.ts";
import { nextUrl, redirect } from "./onward.ts";
import { startAgain, suspended } from "./setback.ts";
import type { Visit } from "./visit.ts";

export function currentSession(visit: Visit): Promise<Session | undefined> {
  return sessionOf(visit, visit.browser.cookie("session"));
}

/** The audit record of something that a person did themselves. */
export function personRecord(
  { audit }: Pick<Visit, "audit">,
  action: string,
  id: string,
  details?: Record<string, unknown>,
): Query {
  return audit({ actor: `person:${id}`, action, target: id, details });
}

/** Answers false for a repeat. */
export function signOut(visit: Visit, sub: string, sid: string): Promise<boolean> {
  const record = personRecord(visit, "person.signed_out", sub, { sid });
  return endSession(visit, sid, "The person signed out.", record);
}

/** Signs out the session of the browser's cookie, even one that an admin has revoked: lifting that must not bring it back. */
export async function signOutBrowser(visit: Visit): Promise<void> {
  const { services, call, browser } = visit;
  const cookie = browser.cookie("session");
  await withCookie(visit, "sign-out", cookie, async (token) => {
    const row = await findOpaqueToken(services, "session", token, call.background);
    return (row?.sid && (await signOut(visit, row.sub, row.sid))) || undefined;
  });
}

/**
 * Starts a session for someone who has just proven to be `proven`, and sends them on their way.
 * It is written only if the person is unchanged, so a suspension, a reset or an unlinking that races it leaves
 * nothing alive. `signedInAt` is for a session that only takes the place of another.
 */
export async function signIn(
  visit: Visit,
  proven: Person,
  via: Via,
  { alongside = [], signedInAt }: { alongside?: Query[]; signedInAt?: number | undefined } = {},
): Promise<Response> {
  const { services, call, browser, onward } = visit;
  const { config, clock } = services;
  const ttl = config.tokens.refresh_ttl;
  const earlier = await currentSession(visit);
  const isSamePerson = earlier?.person.id === proven.id;
  if (earlier && !isSamePerson) await signOut(visit, earlier.person.id, earlier.sid);
  // Keeping the sid lets one logout also end the apps that were opened before.
  const sid = earlier && isSamePerson ? earlier.sid : crypto.randomUUID();

  let token = "";
  await changePerson(visit, async (isRetry) => {
    const before = await findPerson(visit, proven.id);
    if (before?.status === "suspended") throw suspended();
    if (!before || before.password !== proven.password || before.email !== proven.email) {
      throw startAgain("the person changed during the sign-in");
    }
    if (isRetry && via.identity && (await findIdentity(visit, via.identity))?.person_id !== before.id)
      throw startAgain("the identity was unlinked during the sign-in");
    const grant = sessionGrant(before.id, sid, signedInAt ?? clock.now(), via);
    const device = deviceName(call.headers.get("user-agent"));
    const session = await mintTicket(visit, "session", grant, ttl, [], device).catch((error: unknown) => {
      throw error instanceof Refusal && error.code === "conflict" ? suspended() : error;
    });
    token = session.token;
    const record = personRecord(visit, "person.signed_in", before.id, { provider: via.provider, sid });
    return {
      before,
      person: { ...before, last_sign_in_at: clock.now() },
      obstacle: via.identity ? unlinking(via.identity, before.id) : undefined,
      alongside: [session.insert, record, ...alongside],
    };
  });
  browser.set("session", token, ttl);
  browser.clear("access", "choose");
  // Made now, so that no two tabs race to make it for their forms.
  await browser.mark("form");
  return redirect(nextUrl(config, onward.next));
}
