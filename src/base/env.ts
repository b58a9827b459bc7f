/** The Worker's bindings. Secrets, service bindings and rate limits that the configuration names join them. */
export interface Env {
  KEYS: KVNamespace;
  DB: D1Database;
  KEYRING: DurableObjectNamespace;
  /** Without it, isolates read D1 themselves and traffic is not counted. */
  RELAY?: DurableObjectNamespace;
  GATEWAY?: unknown;
  /** Set by `gatehouse start` alone: keys that replace those of the configuration, as JSON. */
  GATEWAY_LOCAL?: string;
  ADMIN_TOKEN: string;
  VAULT_KEYS: string;
  EMAIL?: SendEmail;
  AUTH_LIMIT?: RateLimit;
}

/** A binding that the configuration names. Start-up has checked that it is there, and of this kind. */
export function namedBinding<Binding>(env: Env, name: string): Binding {
  return Reflect.get(env, name) as Binding;
}

/** The part of a request's context that keeps work alive after the response, or after the caller has gone. */
export type Background = Pick<ExecutionContext, "waitUntil">;
