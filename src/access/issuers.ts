import {
  ASYMMETRIC_ALGORITHMS,
  canonicalAlgorithm,
  HMAC_ALGORITHMS,
  SIGNING_ALGORITHMS,
} from "../base/algorithms.ts";
import type { Clock } from "../base/clock.ts";
import type { Env } from "../base/env.ts";
import { resourcesOf } from "../config/resources.ts";
import { type Config, ownAudience } from "../config/schema.ts";
import { acceptedIssuers, type TrustConfig } from "../config/trust.ts";
import { trustedKeySet } from "../keys/issuer-keys.ts";
import type { KeySet } from "../keys/key-set.ts";
import type { SharedCache } from "../storage/shared-cache.ts";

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
  algorithms: readonly string[];
  keys: KeySet;
  /** Absent for the gateway itself. */
  trust?: TrustConfig;
  /** The tenant that `iss` names, where the issuer serves many. */
  tenant?: string | undefined;
}

export interface Issuers {
  own: Issuer;
  byIss: Map<string, Issuer>;
}

/** Google writes its `iss` in two ways. They are one issuer to routes, revocations and the origin. */
const GOOGLE = { iss: "https://accounts.google.com", alsoWritten: "accounts.google.com" };

/** Each issuer has a key set of its own, so one's key never verifies another's token. */
export async function loadIssuers(
  config: Config,
  ownKeys: KeySet,
  env: Env,
  cache: SharedCache,
  clock: Clock,
): Promise<Issuers> {
  const iss = config.issuer;
  const resources = resourcesOf(config).map(({ url }) => url);
  const own = {
    name: "self",
    iss,
    aliases: [iss],
    audience: ownAudience(config),
    resources,
    algorithms: SIGNING_ALGORITHMS,
    keys: ownKeys,
  };
  const byIss = new Map<string, Issuer>([[iss, own]]);
  for (const trust of config.trust) {
    const keys = await trustedKeySet(trust, env, cache, clock);
    const algorithms = (trust.algorithms ?? (trust.secret ? HMAC_ALGORITHMS : ASYMMETRIC_ALGORITHMS)).map(
      canonicalAlgorithm,
    );
    for (const { iss, tenant } of acceptedIssuers(trust)) {
      const aliases = [...new Set([iss, trust.issuer])];
      byIss.set(iss, {
        name: trust.name,
        iss,
        aliases,
        audience: trust.audience,
        resources,
        algorithms,
        keys,
        trust,
        tenant,
      });
    }
  }
  const google = byIss.get(GOOGLE.iss);
  if (google && !byIss.has(GOOGLE.alsoWritten)) byIss.set(GOOGLE.alsoWritten, google);
  return { own, byIss };
}
