import * as z from "zod/mini";
import { causeOf } from "../base/errors.ts";
import { checkText, normalizeEmail, normalizeName, normalizeUrl } from "../vault/normalize.ts";

export const SHORTEST_PASSWORD = 10;
export const LONGEST_PASSWORD = 1024;

function normalizeLocale(value: unknown): string {
  try {
    const [locale] = Intl.getCanonicalLocales(checkText(value, "A locale", 64).trim().replaceAll("_", "-"));
    if (locale) return locale;
  } catch {
    // The runtime's own message would quote the value.
  }
  throw new Error('A locale must be a language tag such as "en" or "pt-BR".');
}

function checkPassword(value: unknown): string {
  const password = checkText(value, "A password", LONGEST_PASSWORD);
  const characters = [...password];
  if (characters.length < SHORTEST_PASSWORD) {
    throw new Error(`A password must be at least ${SHORTEST_PASSWORD} characters long.`);
  }
  if (new Set(characters).size < 4) throw new Error("A password must have at least 4 different characters.");
  return password;
}

function normalized(normalize: (value: unknown) => string): z.ZodMiniType<string, string> {
  return z.pipe(
    z.string(),
    z.transform((value, context) => {
      try {
        return normalize(value);
      } catch (error) {
        context.issues.push({ code: "custom", message: causeOf(error), input: value });
        return z.NEVER;
      }
    }),
  );
}

export const emailField = normalized(normalizeEmail);
export const passwordField = normalized(checkPassword);
export const nameField = normalized(normalizeName);

/** Corrections to a profile. `null` clears a field. The names are OpenID Connect's. */
export const profileChanges = z.strictObject({
  name: z.nullish(nameField),
  given_name: z.nullish(nameField),
  family_name: z.nullish(nameField),
  picture: z.nullish(normalized(normalizeUrl)),
  locale: z.nullish(normalized(normalizeLocale)),
});

export const PROFILE_FIELDS = z.keyof(profileChanges).options;
export type ProfileField = (typeof PROFILE_FIELDS)[number];
export type Profile = { [Field in ProfileField]?: string | undefined };
export type Corrections = z.output<typeof profileChanges>;

/** What of a provider's word is usable. A bad picture or locale is no reason to keep someone out. */
export function usableProfile(info: { [Field in ProfileField]?: unknown }): Profile {
  return Object.fromEntries(
    PROFILE_FIELDS.flatMap((field) => {
      const value = profileChanges.shape[field].safeParse(info[field]).data;
      return value ? [[field, value]] : [];
    }),
  );
}
