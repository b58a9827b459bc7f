import * as z from "zod/mini";
import { sha256 } from "../base/bytes.ts";
import { typed } from "../browser/visit.ts";
import type { Question } from "./consent-pages.ts";

/** The fields of a form that asks a person. */
export const answerFields = {
  decision: z.optional(z.enum(["allow", "deny"])),
  shown: typed.check(
    z.describe("Stands for what the page showed. Where that has changed since, the person is asked again."),
  ),
};

export type Answer = z.output<z.ZodMiniObject<typeof answerFields>>;

/** An answer counts only for the account, the app and the access that the page showed. */
export function fingerprintOf({ app, person, scopes, audience }: Question, place: string): Promise<string> {
  return sha256(JSON.stringify([person.id, app.client_id, app.name, scopes, audience, place]));
}
