import * as z from "zod";
import { scopeName } from "./values.ts";

const host = z
  .string()
  .regex(/^(\*\.)?[a-z\d-]+(\.[a-z\d-]+)*$/i, 'must be a host such as "app.example.com" or "*.example.com"')
  .toLowerCase();

const sentence = z.string().regex(/^\P{Cc}{1,200}$/u, "must be one line of up to 200 characters");

const clients = z.strictObject({
  metadata_documents: z.boolean().default(false),
  registration: z.boolean().default(false),
  scopes: z
    .record(
      scopeName.refine((name) => !name.startsWith("gatehouse:"), "no outside app may have an admin scope"),
      sentence,
    )
    .default({}),
  hosts: z.array(host).min(1).optional(),
});

/** The keys that let outside apps in. */
export const clientsKeys = { clients: clients.optional() };

export type ClientsConfig = z.output<typeof clients>;

export function allowsHost({ hosts }: ClientsConfig, hostname: string): boolean {
  return (
    hosts?.some((entry) =>
      entry.startsWith("*.") ? hostname.endsWith(entry.slice(1)) : hostname === entry,
    ) ?? true
  );
}
