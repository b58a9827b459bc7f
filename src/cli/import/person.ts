import { causeOf } from "../../base/errors.ts";
import { normalizeEmail, normalizeName } from "../../vault/normalize.ts";
import { essenceOf } from "../lists/findings.ts";
import { doubtAbout, MISREAD_TEXT, NOT_WESTERN, unguarded } from "../lists/values.ts";
import { quoted } from "../terminal.ts";
import {
  type DateOrder,
  flagIn,
  isAbsent,
  isActiveStatus,
  isUnusablePassword,
  itemsIn,
  looksLikeHash,
  timeIn,
} from "./cells.ts";
import type { Columns, Field } from "./columns.ts";
import type { Row } from "./records.ts";

/** The body of `POST /people`. */
export interface NewPerson {
  email: string;
  id?: string | undefined;
  email_verified?: boolean | undefined;
  password?: string | undefined;
  password_hash?: string | undefined;
  status?: "suspended" | undefined;
  roles?: string[] | undefined;
  identities?: { provider: string; uid: string }[] | undefined;
  created_at?: string | undefined;
  name?: string | undefined;
  given_name?: string | undefined;
  family_name?: string | undefined;
  picture?: string | undefined;
  locale?: string | undefined;
}

export interface RowRules {
  columns: Columns;
  dates: DateOrder | undefined;
  verbatim: boolean;
  isEncodingGuessed: boolean;
}

/** Why a row cannot be imported. It never quotes a password or a hash. */
export class RowProblem extends Error {}

/** One row's values, by field. */
class Values {
  readonly #row: Row;
  readonly #rules: RowRules;

  constructor(row: Row, rules: RowRules) {
    this.#row = row;
    this.#rules = rules;
  }

  refuse(field: Field, cause: string): never {
    throw new RowProblem(`${quoted(this.#rules.columns[field] ?? field)} ${cause}`);
  }

  /** As written, since a space can be part of a password. */
  all(field: Field): string[] {
    const name = this.#rules.columns[field];
    const written = name === undefined ? [] : (this.#row.values.get(essenceOf(name)) ?? []);
    return written.map(unguarded).filter((text) => !isAbsent(text));
  }

  one(field: Field): string | undefined {
    const [text, other] = this.all(field);
    if (other !== undefined) this.refuse(field, "holds several values, where one is expected.");
    return field === "password" ? text : text?.trim();
  }

  /** Text that a wrong encoding may have changed. */
  text(field: Field): string | undefined {
    const text = this.one(field);
    if (text === undefined || this.#rules.verbatim) return text;
    if (MISREAD_TEXT.test(text))
      this.refuse(field, "has been through the wrong encoding. Export the file again as UTF-8.");
    if (this.#rules.isEncodingGuessed && NOT_WESTERN.test(text.replaceAll("’", ""))) {
      this.refuse(field, "may not be in Windows-1252. Name the file's encoding with --encoding.");
    }
    return text;
  }

  /** As the gateway will store it. */
  normalized(field: Field, normalize: (text: string) => string): string | undefined {
    const text = this.text(field);
    try {
      return text && normalize(text);
    } catch (error) {
      return this.refuse(field, `is not usable. ${causeOf(error)}`);
    }
  }

  id(field: Field, text: string): string {
    const doubt = this.#rules.verbatim ? undefined : doubtAbout(text);
    return doubt
      ? this.refuse(field, `is ${quoted(text)}, which ${doubt} If it is right, add --verbatim.`)
      : text;
  }

  parsed<Value>(
    field: Field,
    read: (text: string) => Value | undefined,
    expected: string,
  ): Value | undefined {
    const text = this.one(field);
    if (text === undefined) return undefined;
    // In a row that has slipped, any column may hold the password.
    const shown = /^[\d\s:./T-]{1,30}$|^\p{L}{1,9}$/u.test(text) ? `is ${quoted(text)}, and ` : "";
    return read(text) ?? this.refuse(field, `${shown}must be ${expected}. --ignore leaves a column out.`);
  }

  flag(field: Field): boolean | undefined {
    return this.parsed(field, flagIn, "true or false");
  }
}

function passwordIn(values: Values): Pick<NewPerson, "password" | "password_hash"> {
  const [hash, password] = [values.one("password_hash"), values.text("password")].map((text) =>
    text !== undefined && isUnusablePassword(text) ? undefined : text,
  );
  if (password === undefined) return { password_hash: hash };
  if (hash !== undefined) values.refuse("password", "is filled in beside a hash. Keep one of the two.");
  return looksLikeHash(password) ? { password_hash: password.trim() } : { password };
}

function identitiesIn(values: Values): NewPerson["identities"] {
  const [providers, uids] = [values.all("provider"), values.all("provider_uid")];
  if (uids.length === 0) return undefined;
  if (providers.length !== uids.length) values.refuse("provider_uid", "needs a provider beside each value.");
  return uids.map((uid, index) => ({
    provider: providers[index]?.trim() ?? "",
    uid: values.id("provider_uid", uid.trim()),
  }));
}

/** The person that a row stands for. Throws a `RowProblem` where a value cannot be told for certain. */
export function personIn(row: Row, rules: RowRules): NewPerson {
  if (row.problem) throw new RowProblem(row.problem);
  const values = new Values(row, rules);
  const id = values.one("id");
  const roles = values.all("roles").flatMap(itemsIn);
  const isSuspended = [
    values.parsed("status", isActiveStatus, "active or suspended") === false,
    values.flag("suspended"),
    values.flag("active") === false,
  ].includes(true);
  const aTime = "a time with the year first, such as 2030-01-31 12:00, or in the order that --dates gives";
  const time = (text: string): string | undefined => timeIn(text, rules.dates);
  // Some libraries keep the time of the verification under this name.
  const flagOrTime = (text: string): boolean | undefined => flagIn(text) ?? (time(text) ? true : undefined);
  return {
    email: values.normalized("email", normalizeEmail) ?? values.refuse("email", "is empty."),
    id: id && values.id("id", id),
    email_verified:
      values.parsed("email_verified", flagOrTime, "true or false") ??
      values.parsed("verified_at", flagOrTime, aTime),
    ...passwordIn(values),
    status: isSuspended ? "suspended" : undefined,
    roles: roles.length > 0 ? [...new Set(roles)] : undefined,
    identities: identitiesIn(values),
    created_at: values.parsed("created_at", time, aTime),
    name: values.normalized("name", normalizeName),
    given_name: values.normalized("given_name", normalizeName),
    family_name: values.normalized("family_name", normalizeName),
    picture: values.one("picture"),
    locale: values.one("locale"),
  };
}
