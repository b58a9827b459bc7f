import { Failure } from "../failure.ts";
import { essenceOf } from "../lists/findings.ts";
import { quoted } from "../terminal.ts";

/** What can be imported, with the names that other systems' exports give it. */
const OTHER_NAMES = {
  email: "email_address mail primary_email primary_email_address user_email profile.email",
  id: "user_id sub uid uuid local_id",
  email_verified: "verified is_verified email_confirmed confirmed",
  verified_at: "email_verified_at email_confirmed_at confirmed_at",
  password_hash: "hash hashed_password encrypted_password password_digest crypted_password user_pass",
  password: "",
  roles: "role",
  status: "",
  suspended: "blocked disabled banned is_blocked is_disabled is_suspended",
  active: "is_active enabled is_enabled account_enabled",
  name: "full_name display_name",
  given_name: "first_name profile.first_name",
  family_name: "last_name surname profile.last_name",
  picture: "avatar avatar_url photo_url",
  locale: "",
  created_at: "created date_joined inserted_at user_registered",
  provider: "identities.provider",
  provider_uid: "identities.uid identities.user_id",
};

export type Field = keyof typeof OTHER_NAMES;
/** The column that holds each field, as the file spells it. */
export type Columns = Partial<Record<Field, string>>;

const FIELDS = Object.keys(OTHER_NAMES) as Field[];

export interface ColumnOptions {
  /** Each is `FIELD=NAME`. */
  column?: string[] | undefined;
  ignore?: string[] | undefined;
}

function chosenColumns({ column = [] }: ColumnOptions): Columns {
  const chosen: Columns = {};
  for (const pair of column) {
    const [, written = "", name] = /^([^=]*)=(.+)$/s.exec(pair) ?? [];
    const field = FIELDS.find((each) => essenceOf(each) === essenceOf(written));
    if (!field) throw new Failure(`--column must be FIELD=NAME, where FIELD is one of ${FIELDS.join(", ")}.`);
    if (chosen[field]) throw new Failure(`--column gives ${field} twice.`);
    chosen[field] = name;
  }
  return chosen;
}

const usualNames = (field: Field): string[] => [field, ...OTHER_NAMES[field].split(" ").filter(Boolean)];

/** The names by which the column of addresses, and so the header, is found. */
export function emailNames(options: ColumnOptions): string[] {
  const { email } = chosenColumns(options);
  return email ? [email] : usualNames("email");
}

export function noEmailColumn(options: ColumnOptions, found: string[]): Failure {
  const has = found.length > 0 ? ` The file has ${found.slice(0, 20).map(quoted).join(", ")}.` : "";
  return new Failure(
    `No column is named ${quoted(emailNames(options)[0] ?? "")}.${has} Add a header, or name the column with --column email=NAME.`,
  );
}

/** Decides which of a file's columns holds each field. Where two could, it asks. */
export function matchColumns(names: string[], options: ColumnOptions): Columns {
  const named = (wanted: string[]): string[] =>
    names.filter((name) => wanted.some((each) => essenceOf(each) === essenceOf(name)));
  const chosen = chosenColumns(options);
  const given = [...Object.values(chosen), ...(options.ignore ?? [])];
  const absent = given.find((name) => named([name]).length === 0);
  if (absent !== undefined) {
    throw new Failure(
      `No column is named ${quoted(absent)}. The file has ${names.slice(0, 20).map(quoted).join(", ")}.`,
    );
  }
  const taken = named(given);
  const columns: Columns = {};
  for (const field of FIELDS) {
    const choice = chosen[field];
    const [name, other] = choice
      ? named([choice])
      : named(usualNames(field)).filter((each) => !taken.includes(each));
    if (name !== undefined && other !== undefined) {
      const remedy =
        essenceOf(name) === essenceOf(other) ? "Rename one." : `Choose with --column ${field}=NAME.`;
      throw new Failure(`Both ${quoted(name)} and ${quoted(other)} could be the ${field}. ${remedy}`);
    }
    if (name !== undefined) columns[field] = name;
  }
  if (!columns.email) throw noEmailColumn(options, names);
  return columns;
}
