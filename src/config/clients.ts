import * as z from "zod/mini";
import { scopeName } from "./values.ts";

const host = z
  .string()
  .check(
    z.regex(
      /^(\*\.)?[a-z\d-]+(\.[a-z\d-]+)*$/i,
      'must be a host such as "app.example.com" or "*.example.com"',
    ),
    z.toLowerCase(),
  );

const sentence = z.string().check(z.regex(/^\P{Cc}{1,200}$/u, "must be one line of up to 200 characters"));

const clients = z.strictObject({
  metadata_documents: z._default(z.boolean(), false),
  registration: z._default(z.boolean(), false),
  scopes: z._default(
    z.record(
      scopeName.check(
        z.refine((name) => !name.startsWith("gatehouse:"), "no outside app may have an admin scope"),
      ),
      sentence,
    ),
    {},
  ),
  hosts: z.optional(z.array(host).check(z.minLength(1))),
});

/** The keys that let outside apps in. */
export const clientsKeys = { clients: z.optional(clients) };

export type ClientsConfig = z.output<typeof clients>;

export function allowsHost({ hosts }: ClientsConfig, hostname: string): boolean {
  return (
    hosts?.some((entry) =>
      entry.startsWith("*.") ? hostname.endsWith(entry.slice(1)) : hostname === entry,
    ) ?? true
  );
}
