import { toSeconds } from "../base/clock.ts";

export const SELECTORS = ["token", "jti", "sub", "sid", "client_id", "tenant", "kid"] as const;
export type Selector = (typeof SELECTORS)[number];

/** A row of the log, as far as decisions need it. */
export interface Entry {
  seq: number;
  /** `selector:value`. */
  key: string;
  iss: string | null;
  only_client: string | null;
  block: number;
  /** On a lifting, the `seq` that it lifts. */
  lifts: number | null;
  created_at: number;
  expires_at: number | null;
}

/** What a revocation can know a token by. */
export interface Traits {
  keys: string[];
  /** Its `iss`, and the configured form too where that stands for many tenants. */
  issuers: string[];
  /** Own tokens: the log's head when it was issued. */
  position?: number | undefined;
  /** Other issuers' tokens: its `iat`. */
  iat?: number | undefined;
}

export function keyFor(selector: Selector, value: string): string {
  return `${selector}:${value}`;
}

export function splitKey(key: string): [Selector, string] {
  const colon = key.indexOf(":");
  return [key.slice(0, colon) as Selector, key.slice(colon + 1)];
}

export function keysFor(values: { [Name in Selector]?: string | null | undefined }): string[] {
  const keys: string[] = [];
  for (const selector of SELECTORS) {
    const value = values[selector];
    if (value) keys.push(keyFor(selector, value));
  }
  return keys;
}

/** These outlive their tokens and get new ones, so revoking one ends only what was issued before. */
export function endsOnlyEarlierTokens(selector: Selector): boolean {
  return selector === "sub" || selector === "client_id" || selector === "tenant";
}

const OWN_MARK = "own ";

/** How the log names the gateway. Its opaque tokens outlive a change of `issuer`, so their revocations must too. */
export function markedAsOwn(issuer: string): string {
  return OWN_MARK + issuer;
}

/** A row's `iss`, as tokens wrote it then. */
export function unmarked(iss: string): string {
  return iss.startsWith(OWN_MARK) ? iss.slice(OWN_MARK.length) : iss;
}

function isFromIssuer({ issuers, position }: Traits, iss: string): boolean {
  return (position !== undefined && iss.startsWith(OWN_MARK)) || issuers.includes(unmarked(iss));
}

/** Whether a revocation filed under one of the token's keys ends it. `time` is now, less the leeway. */
export function ends(entry: Entry, traits: Traits, time: number): boolean {
  if (entry.iss !== null && !isFromIssuer(traits, entry.iss)) return false;
  if (entry.only_client !== null && !traits.keys.includes(keyFor("client_id", entry.only_client)))
    return false;
  const [selector] = splitKey(entry.key);
  const { position, iat } = traits;
  const isEarlier =
    position === undefined
      ? iat === undefined || Math.floor(iat) <= toSeconds(entry.created_at)
      : position < entry.seq;
  const isNamed = isEarlier || !endsOnlyEarlierTokens(selector);

  // `expires_at` stands in for a lifetime that the gateway cannot know. It never revives a token whose lifetime is known.
  if (isNamed && (position !== undefined || selector === "token")) return true;
  const hasLapsed = entry.expires_at !== null && time >= entry.expires_at;
  return !hasLapsed && (isNamed || entry.block === 1);
}

export type EntriesOf = (key: string) => readonly Entry[] | undefined;

/** The first revocation that ends a token, or a token that it was exchanged for. */
export function findRevocation(lineage: Traits[], entriesOf: EntriesOf, time: number): Entry | undefined {
  for (const traits of lineage) {
    for (const key of traits.keys) {
      const entry = entriesOf(key)?.find((candidate) => ends(candidate, traits, time));
      if (entry) return entry;
    }
  }
  return undefined;
}
