import { sha256 } from "../base/bytes.ts";
import { type Clock, HOUR, SECOND } from "../base/clock.ts";
import { type Env, namedBinding } from "../base/env.ts";
import { asTable } from "../config/load.ts";
import type { Config } from "../config/schema.ts";
import type { TrustConfig } from "../config/trust.ts";
import type { SharedCache } from "../storage/shared-cache.ts";
import { fetchIssuerKeys } from "./discovery.ts";
import { CachedKeySet, type KeyPicker, type KeySet } from "./key-set.ts";
import type { KeyringClient } from "./keyring-client.ts";
import { readKeySet } from "./public-keys.ts";
import { VerifyingKey } from "./verifying-key.ts";

/** Keys that the configuration itself gives. */
class FixedKeySet implements KeySet {
  readonly #keys: VerifyingKey[];

  constructor(keys: VerifyingKey[]) {
    this.#keys = keys;
  }

  isFresh(): boolean {
    return true;
  }

  async current(): Promise<VerifyingKey[]> {
    return this.#keys;
  }

  recent(): Promise<VerifyingKey[]> {
    return this.current();
  }

  async find(pick: KeyPicker): Promise<VerifyingKey[]> {
    return pick(this.#keys);
  }
}

/** Own keys serve however old they are: a leaked one is ended by the revocation log, not by this cache. */
export function ownKeySet(
  config: Config,
  keyring: KeyringClient,
  cache: SharedCache,
  clock: Clock,
): CachedKeySet {
  const source = {
    name: "self",
    cacheKey: `keys:${config.issuer}`,
    fetch: () => keyring.publicKeys(),
    freshFor: HOUR,
    maxStale: Number.MAX_SAFE_INTEGER,
    patience: 0,
  };
  return new CachedKeySet(source, cache, clock);
}

export async function trustedKeySet(
  trust: TrustConfig,
  env: Env,
  cache: SharedCache,
  clock: Clock,
): Promise<KeySet> {
  if (trust.secret)
    return new FixedKeySet([new VerifyingKey({ secret: namedBinding<string>(env, trust.secret) })]);
  if (trust.jwks)
    return new FixedKeySet((await readKeySet(asTable(trust.jwks))).map((key) => new VerifyingKey(key)));
  const source = {
    name: trust.name,
    // Hashed, since a URL may be longer than KV allows a key to be, or hold an API key.
    cacheKey: `issuer-keys:${await sha256(JSON.stringify([trust.issuer, trust.jwks_url]))}`,
    fetch: () => fetchIssuerKeys(trust),
    freshFor: trust.cache,
    maxStale: trust.max_stale,
    patience: SECOND,
  };
  return new CachedKeySet(source, cache, clock);
}
