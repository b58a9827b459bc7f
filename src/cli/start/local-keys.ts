import { asTable } from "../../config/load.ts";
import type { Config } from "../../config/schema.ts";
import type { Project } from "../project/project.ts";

// The Worker lays these keys over its configuration, wherever that is written. So the rest of
// wrangler.toml stays wrangler's to read, and an edit to it applies without a restart.

/** `secretName` signs the assertions where the configuration names no secret of its own. */
export function replacedOrigin(written: unknown, url: string, secretName?: string): object {
  const { binding: _, ...kept } = asTable(asTable(written)?.origin) ?? {};
  return { origin: { assertion_secret: secretName, ...kept, url } };
}

/** A gateway with no way to sign in gets one to try: anyone may sign up, and the mail stays on this machine. */
export function trialSignIn({ worker }: Project, config: Config | undefined): object | undefined {
  const canMail = worker.send_email.some(({ name }) => name === "EMAIL");
  if (!config || !canMail || Object.keys(config.providers).length > 0) return undefined;
  return {
    providers: { password: { type: "password", allow: "anyone" } },
    mail: config.mail ?? { from: "gatehouse@example.com" },
  };
}
