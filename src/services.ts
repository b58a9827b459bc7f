import { ApiKeys } from "./access/api-keys.ts";
import { Gate } from "./access/gate.ts";
import { Identifier } from "./access/identifier.ts";
import { type Issuers, loadIssuers } from "./access/issuers.ts";
import { loadRouter, type Router } from "./access/router.ts";
import { TokenMemory } from "./access/token-memory.ts";
import { Verifier } from "./access/verifier.ts";
import type { Clock } from "./base/clock.ts";
import type { Env } from "./base/env.ts";
import { Roles } from "./config/roles.ts";
import type { Config } from "./config/schema.ts";
import { KeyedHash } from "./keys/hash-keys.ts";
import { ownKeySet } from "./keys/issuer-keys.ts";
import type { CachedKeySet } from "./keys/key-set.ts";
import { KeyringClient } from "./keys/keyring-client.ts";
import type { PasswordHashes } from "./people/imported/matching.ts";
import type { SessionContext } from "./people/sessions.ts";
import { Nearby } from "./relay/nearby.ts";
import { Relays } from "./relay/relays.ts";
import { Enforcer } from "./revocation/enforcer.ts";
import { RevocationView } from "./revocation/view.ts";
import type { Strategies } from "./signin/providers/strategy.ts";
import { Database } from "./storage/database.ts";
import { SharedCache } from "./storage/shared-cache.ts";
import { readTableNames, TableCheck } from "./storage/tables.ts";
import type { Grant } from "./tokens/grant.ts";
import type { TokenServices } from "./tokens/issuer.ts";
import { TrafficCounter } from "./traffic/counter.ts";
import { createVault } from "./vault/vault.ts";

/** All that one isolate holds between requests. Making it does no I/O. */
export interface Services extends TokenServices {
  env: Env;
  roles: Roles;
  cache: SharedCache;
  tables: TableCheck;
  /** Both are there only with the RELAY binding. */
  relays: Relays | undefined;
  traffic: TrafficCounter | undefined;
  strategies: Strategies;
  passwordHashes: PasswordHashes | undefined;
  /** Whether a grant's provider still vouches for its person. Its code is loaded when one is first due. */
  recheck(context: SessionContext, grant: Grant): Promise<boolean>;
  ownKeys: CachedKeySet;
  issuers: Issuers;
  router: Router;
  verifier: Verifier;
  identifier: Identifier;
  gate: Gate;
}

export async function createServices(
  config: Config,
  env: Env,
  clock: Clock,
  strategies: Strategies = {},
  passwordHashes?: PasswordHashes,
): Promise<Services> {
  const vault = createVault(env.VAULT_KEYS);
  const db = new Database(env);
  const cache = new SharedCache(env, vault);
  const keyring = new KeyringClient(env, config, clock);
  const keyedHash = new KeyedHash(db, vault);
  const relays = env.RELAY && new Relays(env, config, clock);
  const nearby = relays && new Nearby(relays, db, clock);
  const checksums = nearby ? new KeyedHash(db, vault, nearby.hashKey) : keyedHash;
  const memory = new TokenMemory();
  const revocations = new RevocationView({ db, cache, config, clock }, nearby, () => {
    // What was read from a database that has since been restored may no longer be there.
    memory.clear();
    keyedHash.forget();
    checksums.forget();
  });
  const enforcer = new Enforcer(db, revocations, config, clock, relays?.push);
  const tokenServices = { config, clock, db, vault, keyring, keyedHash, revocations, enforcer };

  const roles = new Roles(config.roles);
  const ownKeys = ownKeySet(config, keyring, cache, clock);
  const issuers = await loadIssuers(config, ownKeys, env, cache, clock);
  const apiKeys = new ApiKeys({ db, vault, revocations, keyedHash: checksums }, nearby);
  const verifier = new Verifier(tokenServices, issuers, roles, apiKeys);
  const identifier = new Identifier(tokenServices, verifier, memory);
  return {
    ...tokenServices,
    env,
    roles,
    cache,
    tables: new TableCheck(nearby?.tableNames ?? (() => readTableNames(db)), clock),
    relays,
    traffic:
      relays &&
      new TrafficCounter(config, clock, (batch) =>
        relays.call(relays.region, (relay, terms) => relay.count(terms, batch)),
      ),
    strategies,
    passwordHashes,
    recheck: async (context, grant) =>
      (await import("./signin/providers/recheck.ts")).recheck(context, grant),
    ownKeys,
    issuers,
    router: await loadRouter(config, roles),
    verifier,
    identifier,
    gate: new Gate(tokenServices, identifier, env),
  };
}
