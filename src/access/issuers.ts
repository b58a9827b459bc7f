import {
  ASYMMETRIC_ALGORITHMS,
  canonicalAlgorithm,
  HMAC_ALGORITHMS,
  SIGNING_ALGORITHMS,
} from "../base/algorithms.ts";
import type { Clock } from "../base/clock.ts";
import type { Env } from "../base/env.ts";
import { resourcesOf } from "../config/resources.ts";
import { type Config, endpointUrl, ownAudience } from "../config/schema.ts";
import { acceptedIssuers, TENANT_PLACEHOLDER, type TrustConfig } from "../config/trust.ts";
import { hasKeysByTenant } from "../keys/discovery.ts";
import { NO_KEYS, trustedKeySet } from "../keys/issuer-keys.ts";
import type { KeySet } from "../keys/key-set.ts";
import type { SharedCache } from "../storage/shared-cache.ts";
import { Introspector } from "./introspector.ts";

/** An `iss` that the gateway accepts. */
export interface Issuer {
  name: string;
  iss: string;
  /** What a revocation's `iss` may call it. */
  aliases: string[];
  /** Absent where any will do. */
  audience: string[] | undefined;
  /** The gateway's resources, for which any issuer may make tokens. */
  resources: string[];
  /** How the addresses begin to which sign-out messages are sent. */
  eventsUrl: string;
  algorithms: readonly string[];
  keys: KeySet;
  /** Absent for the gateway itself. */
  trust?: TrustConfig;
  /** The tenant that this stands for, where the issuer serves many, and whether `keys` are that tenant's alone. */
  tenant?: string | undefined;
  hasOwnKeys?: boolean;
  /** Where tenants have their own keys but one `iss`: the issuer for each of them. */
  tenants?: Map<string, Issuer>;
  introspector?: Introspector | undefined;
}

export interface NamedKeySet {
  name: string;
  tenant: string | undefined;
  keys: KeySet;
}

export interface Issuers {
  own: Issuer;
  byIss: Map<string, Issuer>;
  /** Those whose JWTs have no `iss`. */
  unnamed: Issuer[];
  /** Those that are asked about opaque tokens. */
  introspected: Issuer[];
  /** Each key set once, the gateway's own first. */
  keySets(): NamedKeySet[];
}

/** Google writes its `iss` in two ways. They are one issuer to routes, revocations and the origin. */
const GOOGLE = { iss: "https://accounts.google.com", alsoWritten: "accounts.google.com" };

function keySetsOf(all: Issuer[]): NamedKeySet[] {
  const sets = new Map<KeySet, NamedKeySet>();
  for (const { name, tenant, hasOwnKeys, keys } of all) {
    if (keys !== NO_KEYS) sets.set(keys, { name, tenant: hasOwnKeys ? tenant : undefined, keys });
  }
  return [...sets.values()];
}

/** Each issuer has a key set of its own, so one's key never verifies another's token. */
export async function loadIssuers(
  config: Config,
  ownKeys: KeySet,
  env: Env,
  cache: SharedCache,
  clock: Clock,
): Promise<Issuers> {
  const own: Issuer = {
    name: "self",
    iss: config.issuer,
    aliases: [config.issuer],
    audience: ownAudience(config),
    resources: resourcesOf(config).map(({ url }) => url),
    eventsUrl: endpointUrl(config, "/events/"),
    algorithms: SIGNING_ALGORITHMS,
    keys: ownKeys,
  };

  const all = [own];
  const byIss = new Map([[own.iss, own]]);
  for (const trust of config.trust) {
    const hasOwnKeys = hasKeysByTenant(trust);
    const shared = hasOwnKeys ? undefined : await trustedKeySet(trust, env, cache, clock);
    const algorithms = trust.algorithms ?? (trust.secret ? HMAC_ALGORITHMS : ASYMMETRIC_ALGORITHMS);
    const tenants = new Map<string, Issuer>();
    for (const { iss, tenant } of acceptedIssuers(trust)) {
      const issuer: Issuer = {
        ...own,
        name: trust.name,
        iss,
        aliases: [...new Set([iss, trust.issuer])],
        audience: trust.audience || undefined,
        algorithms: algorithms.map(canonicalAlgorithm),
        keys: shared ?? (await trustedKeySet(trust, env, cache, clock, tenant)),
        trust,
        tenant,
        hasOwnKeys,
        introspector: trust.introspection && new Introspector(trust, trust.introspection, env, clock),
      };
      all.push(issuer);
      if (tenant !== undefined && !trust.issuer.includes(TENANT_PLACEHOLDER)) {
        byIss.set(iss, { ...issuer, keys: NO_KEYS, tenants: tenants.set(tenant, issuer) });
      } else if (trust.hasIss) byIss.set(iss, issuer);
    }
  }
  const google = byIss.get(GOOGLE.iss);
  if (google && !byIss.has(GOOGLE.alsoWritten)) byIss.set(GOOGLE.alsoWritten, google);
  return {
    own,
    byIss,
    unnamed: all.filter(({ trust, keys }) => trust?.hasIss === false && keys !== NO_KEYS),
    introspected: all.filter(({ introspector }) => introspector),
    keySets: () => keySetsOf(all),
  };
}
