import type { Issuer } from "../access/issuers.ts";
import { ASYMMETRIC_ALGORITHMS, canonicalAlgorithm } from "../base/algorithms.ts";
import type { EventsConfig } from "../config/events.ts";
import { endpointUrl } from "../config/schema.ts";
import { type TrustConfig, trustedIssuer } from "../config/trust.ts";
import { trustedKeySet } from "../keys/issuer-keys.ts";
import type { Services } from "../services.ts";

const GOOGLE = "https://accounts.google.com";

/** A `trust` entry or a provider that has `events`. */
export interface Sender {
  name: string;
  /** Absent for a provider. */
  trust: TrustConfig | undefined;
  audience: string[];
  /** Whose keys may sign its messages, by their `iss`. */
  signers: Map<string, Issuer>;
  /** Whose subjects its messages may name: one issuer, or one for each tenant. */
  issuers: Issuer[];
}

/** Google ends the `iss` of its events with a slash, and leaves the scheme out of some tokens'. */
function spellings(iss: string): string[] {
  return iss === GOOGLE ? [GOOGLE, `${GOOGLE}/`, "accounts.google.com"] : [iss];
}

/** An issuer that the request path knows nothing of. */
async function issuerAt(services: Services, name: string, iss: string, jwks_url?: string): Promise<Issuer> {
  const trust = trustedIssuer.parse({ name, issuer: iss, audience: iss, jwks_url });
  const keys = await trustedKeySet(trust, services.env, services.cache, services.clock);
  const algorithms = ASYMMETRIC_ALGORITHMS.map(canonicalAlgorithm);
  return { ...services.issuers.own, name, iss, aliases: [iss], algorithms, keys, trust };
}

async function signersOf(
  services: Services,
  name: string,
  { issuer, jwks_url }: EventsConfig,
  issuers: Issuer[],
): Promise<Map<string, Issuer>> {
  const named = issuers.filter(({ iss }) => issuer === undefined || spellings(iss).includes(issuer));
  if (issuer !== undefined && named.length === 0)
    return new Map([[issuer, await issuerAt(services, name, issuer, jwks_url)]]);
  const signers = new Map<string, Issuer>();
  for (const each of named) {
    const signer = jwks_url ? await issuerAt(services, name, each.iss, jwks_url) : each;
    for (const iss of spellings(each.iss)) signers.set(iss, signer);
  }
  return signers;
}

async function loadSenders(services: Services, name: string): Promise<Sender[]> {
  const { config } = services;
  const senderOf = async (events: EventsConfig, issuers: Issuer[], trust?: TrustConfig): Promise<Sender> => ({
    name,
    trust,
    audience: [endpointUrl(config, `/events/${name}`), ...(events.audience ?? [])],
    signers: await signersOf(services, name, events, issuers),
    issuers,
  });
  const senders: Sender[] = [];
  const trust = config.trust.find((entry) => entry.name === name);
  if (trust?.events) {
    const issuers = [...new Set(services.issuers.byIss.values())].filter((issuer) => issuer.trust === trust);
    senders.push(await senderOf(trust.events, issuers, trust));
  }
  const provider = Object.hasOwn(config.providers, name) ? config.providers[name] : undefined;
  if (provider?.events) {
    const { events } = provider;
    const iss = provider.type === "google" ? GOOGLE : (provider.issuer ?? events.issuer ?? "");
    const audience = [...(provider.client_id ? [provider.client_id] : []), ...(events.audience ?? [])];
    senders.push(await senderOf({ ...events, audience }, [await issuerAt(services, name, iss)]));
  }
  return senders;
}

const loaded = new WeakMap<Services, Map<string, Sender[]>>();

/** Two, where a `trust` entry and a provider share the name. They are kept, and their keys with them. */
export async function sendersNamed(services: Services, name: string): Promise<Sender[]> {
  const byName = loaded.get(services) ?? new Map<string, Sender[]>();
  loaded.set(services, byName);
  const senders = byName.get(name) ?? (await loadSenders(services, name));
  if (senders.length > 0 && !byName.has(name)) byName.set(name, senders);
  return byName.get(name) ?? [];
}

/**
 * The issuer whose subject a message names, given who signed it and the `iss` beside the subject.
 * A tenant speaks for itself alone. A signer that is none of the issuers speaks for them all.
 */
export function subjectsIssuer(
  { issuers }: Sender,
  signer: Issuer,
  written: string | undefined,
): Issuer | undefined {
  const itself = issuers.filter(({ iss }) => iss === signer.iss);
  const candidates = itself.length > 0 ? itself : issuers;
  if (written === undefined || written === signer.iss)
    return candidates.length === 1 ? candidates[0] : undefined;
  return candidates.find(({ iss }) => spellings(iss).includes(written));
}
