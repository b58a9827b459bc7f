import { causeOf } from "../base/errors.ts";
import { createVault } from "../vault/vault.ts";
import { originsOf } from "./origin-problems.ts";
import type { Config } from "./schema.ts";
import { isBase64Key, trustBindings } from "./trust-bindings.ts";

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

function hasMethod(name: string): (value: unknown) => boolean {
  // A binding that speaks RPC is a function to `typeof`.
  return (value) =>
    (typeof value === "object" || typeof value === "function") &&
    value !== null &&
    typeof Reflect.get(value, name) === "function";
}

const KINDS = {
  "a KV namespace": hasMethod("getWithMetadata"),
  "a D1 database": hasMethod("prepare"),
  "a Durable Object namespace": hasMethod("idFromName"),
  "a service, VPC or mTLS binding": hasMethod("fetch"),
  "a rate limit binding": hasMethod("limit"),
  "a send_email binding": hasMethod("send"),
  "a secret": (value: unknown) => typeof value === "string" && value !== "",
  // Space around it, such as the newline that `echo` adds, is dropped when it is sent.
  "a secret of printable ASCII on one line": (value: unknown) =>
    typeof value === "string" && /^[\x20-\x7e]+$/.test(value.trim()),
  // RFC 7518, section 3.2, asks this much of an HMAC key.
  "a secret of 32 characters or more": (value: unknown) =>
    typeof value === "string" && value.length >= SHORTEST_SECRET,
  "a secret of 32 bytes or more, in base64": isBase64Key,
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

  for (const [{ binding, assertion_secret, headers }, at] of originsOf(config)) {
    if (binding) yield { name: binding, kind: "a service, VPC or mTLS binding", namedBy: `${at}.binding` };
    if (assertion_secret)
      yield { name: assertion_secret, kind: strongSecret, namedBy: `${at}.assertion_secret` };
    for (const [header, value] of Object.entries(headers)) {
      if (typeof value !== "string")
        yield {
          name: value.secret,
          kind: "a secret of printable ASCII on one line",
          namedBy: `${at}.headers.${header}`,
        };
    }
  }
  for (const [index, route] of config.routes.entries()) {
    const kind = "a rate limit binding";
    if (route.rate_limit) yield { name: route.rate_limit, kind, namedBy: `routes[${index}].rate_limit` };
    for (const [place, { rate_limit }] of route.choose.entries())
      if (rate_limit)
        yield { name: rate_limit, kind, namedBy: `routes[${index}].choose[${place}].rate_limit` };
  }
  yield* trustBindings(config);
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
