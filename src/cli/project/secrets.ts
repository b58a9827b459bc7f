import { randomBytes } from "node:crypto";
import { type NeededBinding, neededBindings } from "../../config/bindings.ts";
import { originsOf } from "../../config/origin-problems.ts";
import type { Config } from "../../config/schema.ts";
import type { Project } from "./project.ts";

/** The secrets that a gateway with this configuration reads. */
export function neededSecrets(config: Config | undefined): NeededBinding[] {
  return [...neededBindings(config)].filter(({ kind }) => kind.startsWith("a secret"));
}

/** Where `[secrets] required` is set, wrangler takes no other secret from .dev.vars. */
export function isDeclared({ worker }: Project, name: string): boolean {
  return Object.hasOwn(worker.vars, name) || (worker.secrets?.required.includes(name) ?? true);
}

/** Those whose value is the gateway's to choose. The rest come from an issuer or a provider. */
export function ownSecrets(config: Config | undefined): string[] {
  const assertionSecrets = [...(config ? originsOf(config) : [])].flatMap(
    ([origin]) => origin.assertion_secret ?? [],
  );
  return [...new Set(["ADMIN_TOKEN", "VAULT_KEYS", ...assertionSecrets])];
}

export function randomSecret(): string {
  return randomBytes(32).toString("hex");
}

export function makeSecrets(names: string[]): Record<string, string> {
  const make = (name: string): string =>
    name === "VAULT_KEYS" ? `k1:${randomBytes(32).toString("base64")}` : randomSecret();
  return Object.fromEntries(names.map((name) => [name, make(name)]));
}
