import { LOGOUT_EVENT } from "../backchannel/logout-token.ts";
import { SECOND } from "../base/clock.ts";
import { type Claims, isObject } from "../config/claims.ts";
import { malformed } from "../tokens/jwt.ts";
import type { Message } from "./message.ts";
import { nameIn, readSubject, type Subject } from "./subject.ts";

/** What a message asks for, whichever specification it follows. */
export interface Signal {
  /** The event's URI, for the audit trail. */
  type: string;
  /** `undefined`: it is only recorded. */
  action: "sign_out" | "disable" | "enable" | undefined;
  subject: Subject;
  /** When it happened, on the sender's clock. What began later is left alone. */
  at: number;
}

const MOST_EVENTS = 10;
const EVENT_TYPE = /^https:\/\/schemas\.openid\.net\/secevent\/(caep|risc|oauth)\/event-type\/(.+)$/;

const ACTIONS: Record<string, Signal["action"]> = {
  "caep session-revoked": "sign_out",
  "caep credential-change": "sign_out",
  "risc sessions-revoked": "sign_out",
  "risc credential-compromise": "sign_out",
  "risc account-credential-change-required": "sign_out",
  "risc account-purged": "sign_out",
  "oauth tokens-revoked": "sign_out",
  "risc account-disabled": "disable",
  "risc account-enabled": "enable",
};

/** OpenID Connect Back-Channel Logout, section 2.6. */
export function logoutSignals({ claims, issuedAt }: Message): Signal[] {
  if (!isObject(claims.events) || !isObject(claims.events[LOGOUT_EVENT]))
    throw malformed("The token's events do not say that it is a logout token.");
  const subject = { sid: nameIn(claims.sid), sub: nameIn(claims.sub) };
  if (!subject.sid && !subject.sub) throw malformed("The token has neither a sub nor a sid.");
  return [{ type: LOGOUT_EVENT, action: "sign_out", subject, at: issuedAt }];
}

/** CAEP's `event_timestamp`, or RFC 8417's `toe`. The examples in CAEP's drafts count milliseconds, and so do some senders. */
function timeOfEvent(event: Claims, { claims, issuedAt }: Message): number {
  const time = event.event_timestamp ?? claims.toe;
  if (typeof time !== "number" || time <= 0) return issuedAt;
  return Math.min(Math.floor(time > 1e11 ? time : time * SECOND), issuedAt + SECOND - 1);
}

/** A security event token (RFC 8417). Its subject is in `sub_id`, or by older drafts in each event. */
export function eventSignals(message: Message): Signal[] {
  const { events, sub_id, sub } = message.claims;
  const entries = isObject(events) ? Object.entries(events) : [];
  if (entries.length === 0 || entries.length > MOST_EVENTS)
    throw malformed(`The token's events must hold 1 to ${MOST_EVENTS} events.`);
  return entries.map(([type, event]) => {
    if (!isObject(event) || !URL.canParse(type))
      throw malformed("An event must be an object, named by a URI.");
    if (type === LOGOUT_EVENT) throw malformed("A logout token must come in the form field logout_token.");
    const name = EVENT_TYPE.exec(type)?.slice(1).join(" ") ?? "";
    // Adding a passkey or a second factor puts no session in doubt.
    const isHarmless = name === "caep credential-change" && event.change_type === "create";
    const written = sub_id ?? event.subject;
    return {
      type: type.slice(0, 256),
      action: isHarmless || name === "" ? undefined : ACTIONS[name],
      subject: written ? readSubject(written, name === "caep session-revoked") : { sub: nameIn(sub) },
      at: timeOfEvent(event, message),
    };
  });
}

/** Global Token Revocation. Its first drafts called the field `subject`. */
export function revocationSignals({ claims, issuedAt }: Message, body: unknown): Signal[] {
  if (claims.exp === undefined) throw malformed("The token has no exp.");
  const subject = readSubject(isObject(body) ? (body.sub_id ?? body.subject) : undefined);
  return [{ type: "global-token-revocation", action: "sign_out", subject, at: issuedAt }];
}
