import { type Bytes, copyBytes, type StoredBytes } from "../bytes.ts";
import { refuseValue } from "../errors.ts";
import {
  checkText,
  normalizeAddress,
  normalizeEmail,
  normalizeName,
  normalizePostcode,
  normalizeUrl,
} from "../normalize.ts";
import { hashPassword, verifyPassword } from "../password.ts";
import type { DecryptOptions, EncryptOptions, Vault } from "../vault.ts";
import { createField, type Field, type FieldType } from "./field.ts";
import { normalizeIpAddress } from "./ip-address.ts";
import { sanitizeHtml, sanitizePlainText } from "./markup.ts";
import { decimal, float, integer } from "./numbers.ts";
import { phoneNormalizer } from "./phone.ts";
import { type Json, json, listOf } from "./structures.ts";
import { date, dateTime, localDateTime, time } from "./times.ts";

export interface FieldsOptions {
  /** The ISO 3166 code of the country whose phone numbers may be written without a country code. */
  country?: string;
}

/** A password is hashed and the hash is encrypted, so it can be checked but never read. */
export interface PasswordField {
  encrypt(password: string, options?: EncryptOptions): Promise<Bytes>;
  /** With nothing stored it does the same hashing, and answers false. */
  verify(
    password: string,
    stored: StoredBytes | null | undefined,
    options?: DecryptOptions,
  ): Promise<boolean>;
}

export interface Fields {
  text: Field<string>;
  bytes: Field<Bytes, Uint8Array | ArrayBuffer>;
  integer: Field<number, number | bigint | string>;
  float: Field<number, number | string>;
  decimal: Field<string, string | number | bigint>;
  date: Field<string>;
  time: Field<string>;
  dateTime: Field<string, string | Date>;
  localDateTime: Field<string>;
  json: Field<Json, unknown>;
  email: Field<string>;
  name: Field<string>;
  address: Field<string>;
  postcode: Field<string>;
  phone: Field<string>;
  url: Field<string>;
  ipAddress: Field<string>;
  plainText: Field<string>;
  html: Field<string>;
  password: PasswordField;
  list<Value, Input>(item: Field<Value, Input>): Field<Value[], readonly Input[]>;
}

const bytes: FieldType<Bytes> = {
  name: "bytes",
  format: "bytes",
  normalize: (value) => copyBytes(value) ?? refuseValue("Bytes must be a Uint8Array or an ArrayBuffer."),
};

const anyText = (value: unknown): string => checkText(value, "Text");

export function createFields(vault: Vault, { country }: FieldsOptions = {}): Fields {
  // Read back as stored: a value that another system or an older rule let in must stay readable.
  const checkedOnWrite = (
    normalize: (value: unknown) => string,
    canonical?: (value: string) => string,
  ): Field<string> =>
    createField(vault, { name: "UTF-8 text", format: "text", normalize, restore: anyText, canonical });
  // Filtered on reading too: it is about to be shown, whoever wrote it.
  const filtered = (normalize: (value: unknown) => string): Field<string> =>
    createField(vault, { name: "UTF-8 text", format: "text", normalize });
  const text = checkedOnWrite(anyText);

  return {
    text,
    bytes: createField(vault, bytes),
    integer: createField(vault, integer),
    float: createField(vault, float),
    decimal: createField(vault, decimal),
    date: createField(vault, date),
    time: createField(vault, time),
    dateTime: createField(vault, dateTime),
    localDateTime: createField(vault, localDateTime),
    json: createField(vault, json),
    email: checkedOnWrite(normalizeEmail),
    name: checkedOnWrite(normalizeName),
    address: checkedOnWrite(normalizeAddress),
    postcode: checkedOnWrite(normalizePostcode, (postcode) => postcode.replace(/[ -]/g, "")),
    phone: checkedOnWrite(phoneNormalizer(country)),
    url: checkedOnWrite(normalizeUrl),
    ipAddress: checkedOnWrite(normalizeIpAddress),
    plainText: filtered(sanitizePlainText),
    html: filtered(sanitizeHtml),
    password: {
      async encrypt(password, options) {
        if (password === "") refuseValue("A password must not be empty.");
        return text.encrypt(await hashPassword(password), options);
      },
      verify: async (password, stored, options) =>
        verifyPassword(password, stored ? await text.decrypt(stored, options) : undefined),
    },
    list: (item) => createField(vault, listOf(item.type)),
  };
}
