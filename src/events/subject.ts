import { identifier, isObject } from "../config/claims.ts";

/** Whom a message is about. With none of `sid`, `sub` and `email`, it is in a form that the gateway cannot use. */
export interface Subject {
  sid?: string | undefined;
  sub?: string | undefined;
  email?: string | undefined;
  /** The issuer that `sub` is said to belong to. */
  iss?: string | undefined;
  /** An id that the sender does not call a session's or a person's. It stands in both `sid` and `sub`. */
  isAmbiguous?: boolean;
}

/** As for an admin's revocation. A longer one would only swell the log. */
const LONGEST_NAME = 1024;

export function nameIn(value: unknown): string | undefined {
  const name = identifier(value);
  return name && name.length <= LONGEST_NAME && name.isWellFormed() ? name : undefined;
}

/** RFC 9493's `format`. Google keeps to RISC's first draft, with `subject_type` and a dash. */
function formatOf(written: Record<string, unknown>): string {
  return identifier(written.format ?? written.subject_type ?? "complex")?.replace("-", "_") ?? "";
}

function simpleSubject(written: unknown): Subject {
  if (!isObject(written)) return {};
  switch (formatOf(written)) {
    case "iss_sub":
    case "id_token_claims":
      return { iss: nameIn(written.iss), sub: nameIn(written.sub), email: nameIn(written.email) };
    case "opaque":
      return { sub: nameIn(written.id), isAmbiguous: true };
    case "email":
      return { email: nameIn(written.email) };
    default:
      return {};
  }
}

/** Of several names for one subject, an id is surer than an address. */
function bestOf(written: unknown): Subject {
  const isList = isObject(written) && formatOf(written) === "aliases" && Array.isArray(written.identifiers);
  const names = (isList ? (written.identifiers as unknown[]) : [written]).map(simpleSubject);
  return (
    names.find(({ iss }) => iss) ?? names.find(({ sub }) => sub) ?? names.find(({ email }) => email) ?? {}
  );
}

/** Reads a subject identifier. In an event that is about a session, a bare id may be that session's. */
export function readSubject(written: unknown, isAboutSession = false): Subject {
  if (isObject(written) && formatOf(written) === "complex") {
    const session = bestOf(written.session);
    const user = bestOf(written.user);
    return { ...user, iss: user.iss ?? session.iss, sid: session.sub, isAmbiguous: false };
  }
  const subject = bestOf(written);
  return isAboutSession && subject.isAmbiguous
    ? { ...subject, sid: subject.sub }
    : { ...subject, isAmbiguous: false };
}
