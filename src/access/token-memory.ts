import { Lru } from "../base/lru.ts";
import { detached } from "../tokens/jwt.ts";
import type { Identity } from "./identity.ts";

const ACCEPTED_BYTES = 12 * 1024 * 1024;
const REFUSED_BYTES = 2 * 1024 * 1024;

/** An entry's place on the heap: the token, its parsed claims, its revocation keys and its headers. */
function weigh(identity: Identity | false, token: string): number {
  if (!identity) return 300;
  return 1500 + 4 * (token.length + (identity.key ? 0 : JSON.stringify(identity.claims).length));
}

/** Verifications, by whole token. Refused tokens are kept apart, so that a flood of them pushes out no good one. */
export class TokenMemory {
  readonly #accepted = new Lru<Identity>(ACCEPTED_BYTES, weigh);
  readonly #refused = new Lru<Identity | false>(REFUSED_BYTES, weigh);

  accepted(token: string): Identity | undefined {
    return this.#accepted.get(token);
  }

  /** `false` is an API key that has no row. */
  refused(token: string): Identity | false | undefined {
    return this.#refused.size === 0 ? undefined : this.#refused.get(token);
  }

  accept(token: string, identity: Identity): void {
    this.#accepted.set(identity.jwt ?? detached(token), identity);
  }

  refuse(token: string, identity: Identity | false): void {
    this.#accepted.delete(token);
    this.#refused.set(detached(token), identity);
  }

  forget(token: string): void {
    this.#accepted.delete(token);
    this.#refused.delete(token);
  }

  clear(): void {
    this.#accepted.clear();
    this.#refused.clear();
  }
}
