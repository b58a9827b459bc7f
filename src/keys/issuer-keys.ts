import { sha256 } from "../base/bytes.ts";
import { type Clock, HOUR, SECOND } from "../base/clock.ts";
import { type Env, namedBinding } from "../base/env.ts";
import type { Config } from "../config/schema.ts";
import { keySourcesOf, secretBytes, type TrustConfig } from "../config/trust.ts";
import { isSecureUrl } from "../config/values.ts";
import type { SharedCache } from "../storage/shared-cache.ts";
import { fetchIssuerKeys } from "./discovery.ts";
import { CachedKeySet, type KeyPicker, type KeySet, type KeySetState } from "./key-set.ts";
import type { KeyringClient } from "./keyring-client.ts";
import { inlineKeys } from "./public-keys.ts";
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

  state(): KeySetState {
    return { keys: this.#keys.length, fetchedAt: undefined, failure: undefined };
  }
}

/** For an issuer that has only opaque tokens. */
export const NO_KEYS: KeySet = new FixedKeySet([]);

/** Own keys serve however old they are: a leaked one is ended by the revocation log, not by this cache. */
export function ownKeySet(
  config: Config,
  keyring: KeyringClient,
  cache: SharedCache,
  clock: Clock,
): CachedKeySet {
  const source = {
    name: "self",
    cacheKey: async () => `keys:${config.issuer}`,
    fetch: () => keyring.publicKeys(),
    freshFor: HOUR,
    maxStale: Number.MAX_SAFE_INTEGER,
    patience: 0,
  };
  return new CachedKeySet(source, cache, clock);
}

function secretKeys({ secret = [], secret_encoding }: TrustConfig, env: Env): VerifyingKey[] {
  return secret
    .flatMap((name) => secretBytes(namedBinding<string>(env, name), secret_encoding) ?? [])
    .map((bytes) => new VerifyingKey({ secret: bytes }));
}

/** An entry's keys. Give `tenant` only where each tenant has its own. */
export async function trustedKeySet(
  trust: TrustConfig,
  env: Env,
  cache: SharedCache,
  clock: Clock,
  tenant?: string,
): Promise<KeySet> {
  if (trust.secret) return new FixedKeySet(secretKeys(trust, env));
  if (trust.jwks || trust.public_key)
    return new FixedKeySet((await inlineKeys(trust)).map((key) => new VerifyingKey(key)));
  if (keySourcesOf(trust).length === 0 && !isSecureUrl(trust.issuer)) return NO_KEYS;
  const place = [trust.issuer, trust.jwks_url, ...(tenant === undefined ? [] : [tenant])];
  const source = {
    name: tenant === undefined ? trust.name : `${trust.name} (${tenant})`,
    // Hashed, since a URL may be longer than KV allows a key to be, or hold an API key.
    cacheKey: async () => `issuer-keys:${await sha256(JSON.stringify(place))}`,
    fetch: () => fetchIssuerKeys(trust, tenant),
    freshFor: trust.cache,
    maxStale: trust.max_stale,
    patience: SECOND,
  };
  return new CachedKeySet(source, cache, clock);
}
