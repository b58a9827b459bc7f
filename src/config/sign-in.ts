import * as z from "zod/mini";
import { normalizeEmail } from "../vault/normalize.ts";
import { type EventsConfig, eventsTable } from "./events.ts";
import { bindingName, claimPath, duration, issuerUrl, nonEmpty, oneOrMore, scopeName } from "./values.ts";

/** An address, or an `@domain`, spelt as people's addresses are when they are compared with it. */
function spelling(hint: string, isDomainAllowed: boolean): z.ZodMiniType<string, string> {
  return z.pipe(
    z.string(),
    z.transform((text, context) => {
      try {
        const isDomain = isDomainAllowed && text.startsWith("@");
        return isDomain ? normalizeEmail(`a${text}`).slice(1) : normalizeEmail(text);
      } catch {
        context.issues.push({ code: "custom", message: hint, input: text });
        return z.NEVER;
      }
    }),
  );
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
  label: z.optional(nonEmpty.check(z.maxLength(60))),
  allow: z._default(
    z.union([
      z.pipe(z.string(), z.enum(["invited", "anyone"])),
      z.array(spelling('must be an address, or a domain such as "@example.com"', true)),
    ]),
    "invited",
  ),
  issuer: z.optional(issuerUrl),
  client_id: z.optional(nonEmpty),
  client_secret: z.optional(bindingName),
  scopes: z.optional(z.array(scopeName)),
  parameters: z.optional(z.record(nonEmpty, z.string())),
  trust_email: z.optional(z.boolean()),
  email_claim: z.optional(nonEmpty),
  roles: z.optional(providerRoles),
  recheck: z.optional(duration("1s")),
  events: z.optional(
    z.pipe(
      z.union([z.boolean(), eventsTable]),
      z.transform((events): EventsConfig | undefined => (events === true ? {} : events || undefined)),
    ),
  ),
});

export type ProviderConfig = z.output<typeof provider>;

const providers = z.record(
  z
    .string()
    .check(
      z.regex(/^[a-z][a-z\d_-]{0,31}$/, "must be up to 32 small letters, digits, dashes and underscores"),
    ),
  provider,
);

const mail = z.strictObject({
  from: spelling('must be an address such as "no-reply@example.com"', false),
  name: z.optional(z.string().check(z.regex(/^\P{Cc}{1,60}$/u, "must be one line of up to 60 characters"))),
});

/** The keys that say how people sign in. */
export const signInKeys = {
  providers: z._default(providers, {}),
  mail: z.optional(mail),
  personal_details_scope: z.optional(scopeName),
};
