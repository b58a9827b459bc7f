import type { JWTPayload } from "jose";
import type { SigningAlgorithm } from "../base/algorithms.ts";
import { type Clock, pause, SECOND, within } from "../base/clock.ts";
import type { Env } from "../base/env.ts";
import { causeOf, isRetryable, Refusal } from "../base/errors.ts";
import type { Config } from "../config/schema.ts";
import type { Keyring, KeyringCall, KeyringState } from "./keyring.ts";
import type { PublicKey } from "./public-keys.ts";
import { type KeyFacts, type KeyPolicy, liveKeys } from "./ring.ts";

const PATIENCE = 5 * SECOND;
const RETRY_DELAYS = [20, 100];

export function allKeys(state: KeyringState): KeyFacts[] {
  return [...liveKeys(state), ...state.retired];
}

export function publicKeysOf(state: KeyringState): PublicKey[] {
  return allKeys(state).map(({ material, kid, alg }) => ({ material, kid, alg }));
}

/** Calls the one keyring, with a deadline and retries. Each of its methods is safe to repeat. */
export class KeyringClient {
  readonly #env: Env;
  readonly #clock: Clock;
  readonly #policy: KeyPolicy;

  constructor(env: Env, { keys, leeway }: Config, clock: Clock) {
    this.#env = env;
    this.#clock = clock;
    this.#policy = { algorithm: keys.algorithm, rotateEvery: keys.rotate_every, leeway };
  }

  async ask<Answer>(question: (keyring: Keyring, call: KeyringCall) => Promise<Answer>): Promise<Answer> {
    const { KEYRING } = this.#env;
    const deadline = Date.now() + PATIENCE;
    for (let attempt = 0; ; attempt++) {
      try {
        // A stub that has thrown may be broken, so each attempt makes its own.
        const stub = KEYRING.get(KEYRING.idFromName("keyring")) as unknown as Keyring;
        return await within(
          deadline - Date.now(),
          question(stub, { policy: this.#policy, now: this.#clock.now() }),
        );
      } catch (error) {
        const delay = RETRY_DELAYS[attempt];
        if (delay === undefined || !isRetryable(error)) {
          throw new Refusal("keys_unavailable", "The keyring is not available. The health route says why.", {
            reason: `keyring: ${causeOf(error)}`,
          });
        }
        await pause(delay);
      }
    }
  }

  state(): Promise<KeyringState> {
    return this.ask((keyring, call) => keyring.state(call));
  }

  async publicKeys(): Promise<PublicKey[]> {
    return publicKeysOf(await this.state());
  }

  /** `algorithm` is the one that an app wants for its ID tokens and logout tokens. */
  sign(
    typ: string,
    claims: JWTPayload & { exp: number },
    algorithm?: SigningAlgorithm | null,
  ): Promise<{ token: string; kid: string }> {
    return this.ask((keyring, call) => keyring.sign(call, typ, claims, algorithm));
  }
}
