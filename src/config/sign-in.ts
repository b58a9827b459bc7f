import * as z from "zod";
import { normalizeEmail } from "../vault/normalize.ts";
import { type EventsConfig, eventsTable } from "./events.ts";
import { bindingName, claimPath, duration, issuerUrl, nonEmpty, oneOrMore, scopeName } from "./values.ts";

/** An address, or an `@domain`, spelt as people's addresses are when they are compared with it. */
function spelling(hint: string, isDomainAllowed: boolean): z.ZodType<string, string> {
  return z.string().transform((text, context) => {
    try {
      const isDomain = isDomainAllowed && text.startsWith("@");
      return isDomain ? normalizeEmail(`a${text}`).slice(1) : normalizeEmail(text);
    } catch {
      context.addIssue(hint);
      return z.NEVER;
    }
  });
}

/** Entra's addresses for many tenants at once. Anyone can make a tenant, so what one says of its users proves little. */
export function isSharedEntraIssuer(issuer: string): boolean {
  return /^https?:\/\/[^/]+\/(common|organizations|consumers)(\/v2\.0)?\/?$/i.test(issuer);
}

/** Which of a claim's values stand for which roles. */
const providerRoles = z.strictObject({
  claim: claimPath,
  map: z.record(nonEmpty, oneOrMore(z.union([nonEmpty, z.int()]))),
});

const provider = z.strictObject({
  type: z.enum(["google", "github", "oidc", "password", "custom"]),
  label: nonEmpty.max(60).optional(),
  allow: z
    .union([
      z.string().pipe(z.enum(["invited", "anyone"])),
      z.array(spelling('must be an address, or a domain such as "@example.com"', true)),
    ])
    .default("invited"),
  issuer: issuerUrl.optional(),
  client_id: nonEmpty.optional(),
  client_secret: bindingName.optional(),
  scopes: z.array(scopeName).optional(),
  parameters: z.record(nonEmpty, z.string()).optional(),
  trust_email: z.boolean().optional(),
  email_claim: nonEmpty.optional(),
  roles: providerRoles.optional(),
  recheck: duration("1s").optional(),
  events: z
    .union([z.boolean(), eventsTable])
    .transform((events): EventsConfig | undefined => (events === true ? {} : events || undefined))
    .optional(),
});

export type ProviderConfig = z.output<typeof provider>;

const providers = z.record(
  z
    .string()
    .regex(/^[a-z][a-z\d_-]{0,31}$/, "must be up to 32 small letters, digits, dashes and underscores"),
  provider,
);

const mail = z.strictObject({
  from: spelling('must be an address such as "no-reply@example.com"', false),
  name: z
    .string()
    .regex(/^\P{Cc}{1,60}$/u, "must be one line of up to 60 characters")
    .optional(),
});

/** The keys that say how people sign in. */
export const signInKeys = {
  providers: providers.default({}),
  mail: mail.optional(),
  personal_details_scope: scopeName.optional(),
};
