import { causeOf } from "../base/errors.ts";
import { createVault } from "../vault/vault.ts";
import type { Config } from "./schema.ts";

/** Something missing or broken. `part` is `config`, or the name of a binding or secret. */
export interface Fault {
  part: string;
  problem: string;
}

export interface NeededBinding {
  name: string;
  kind: keyof typeof KINDS;
  /** The configuration key that names it, where one does. */
  namedBy?: string;
}

const SHORTEST_SECRET = 32;

const hasMethod = (name: string) => (value: unknown) => typeof Object(value)[name] === "function";

const KINDS = {
  "a KV namespace": hasMethod("getWithMetadata"),
  "a D1 database": hasMethod("prepare"),
  "a Durable Object namespace": hasMethod("idFromName"),
  "a service binding": hasMethod("fetch"),
  "a rate limit binding": hasMethod("limit"),
  "a send_email binding": hasMethod("send"),
  "a secret": (value: unknown) => typeof value === "string" && value !== "",
  // RFC 7518, section 3.2, asks this much of an HMAC key.
  "a secret of 32 characters or more": (value: unknown) =>
    typeof value === "string" && value.length >= SHORTEST_SECRET,
};

/** Every binding and secret that a gateway with this configuration needs. */
export function* neededBindings(config: Config | undefined): Generator<NeededBinding> {
  const strongSecret = "a secret of 32 characters or more";
  yield { name: "KEYS", kind: "a KV namespace" };
  yield { name: "DB", kind: "a D1 database" };
  yield { name: "KEYRING", kind: "a Durable Object namespace" };
  yield { name: "ADMIN_TOKEN", kind: strongSecret };
  yield { name: "VAULT_KEYS", kind: "a secret" };
  if (!config) return;

  const routes = config.routes.map((route, index) => ({ ...route, at: `routes[${index}].` }));
  for (const { origin, rate_limit, at } of [
    { origin: config.origin, rate_limit: undefined, at: "" },
    ...routes,
  ]) {
    if (origin?.binding)
      yield { name: origin.binding, kind: "a service binding", namedBy: `${at}origin.binding` };
    if (origin?.assertion_secret) {
      yield { name: origin.assertion_secret, kind: strongSecret, namedBy: `${at}origin.assertion_secret` };
    }
    if (rate_limit) yield { name: rate_limit, kind: "a rate limit binding", namedBy: `${at}rate_limit` };
  }
  for (const [index, { secret }] of config.trust.entries()) {
    if (secret) yield { name: secret, kind: strongSecret, namedBy: `trust[${index}].secret` };
  }
  for (const [name, { client_secret }] of Object.entries(config.providers)) {
    if (client_secret)
      yield { name: client_secret, kind: "a secret", namedBy: `providers.${name}.client_secret` };
  }
  if (config.mail) yield { name: "EMAIL", kind: "a send_email binding" };
}

function faultOf({ name, kind, namedBy }: NeededBinding, value: unknown): Fault | undefined {
  if (KINDS[kind](value)) return undefined;
  const problem = value === undefined ? `is not set; it must be ${kind}` : `must be ${kind}`;
  // Someone may have written a secret's value where its name belongs, so only a likely name is repeated.
  const isLikelyName = !kind.startsWith("a secret") || /^[A-Z][A-Z_]*\d{0,2}(_[A-Z\d]{1,12})*$/.test(name);
  if (!isLikelyName) return { part: "config", problem: `${namedBy}: names a secret that ${problem}` };
  return { part: name, problem: `${name}${namedBy ? `, named by ${namedBy},` : ""} ${problem}` };
}

export function bindingFaults(config: Config | undefined, env: object): Fault[] {
  const faults = [...neededBindings(config)].flatMap(
    (needed) => faultOf(needed, Reflect.get(env, needed.name)) ?? [],
  );
  if (faults.some(({ part }) => part === "VAULT_KEYS")) return faults;
  try {
    createVault(Reflect.get(env, "VAULT_KEYS"));
  } catch (error) {
    faults.push({ part: "VAULT_KEYS", problem: `VAULT_KEYS is not usable: ${causeOf(error)}` });
  }
  return faults;
}
