import type { SigningAlgorithm } from "../base/algorithms.ts";
import { MINUTE } from "../base/clock.ts";
import type { PublicKey } from "./public-keys.ts";

export interface KeyPolicy {
  algorithm: SigningAlgorithm;
  rotateEvery: number;
  leeway: number;
}

/** A key as the keyring shows it: everything but its private half. */
export interface KeyFacts {
  kid: string;
  alg: SigningAlgorithm;
  material: PublicKey["material"];
  createdAt: number;
  activatedAt?: number;
  retiredAt?: number;
  /** When the last token that it signed expires. */
  signedUntil?: number;
  /** Of the `rsa` pair. */
  isForIdTokens?: boolean;
  /** Published together with the key before it, so that whoever has that one has this one too. */
  isFounding?: boolean;
}

export interface SigningKey extends KeyFacts {
  sealed: Uint8Array;
}

/** A rotation or withdrawal, kept in the keyring until the audit trail has it. */
export interface KeyChange {
  id: string;
  at: number;
  action: "key.rotated" | "key.withdrawn";
  kid: string;
  actor: string;
  reason?: string | undefined;
}

/** The key that signs, and the one that is published ahead of its turn. */
export interface Pair<Key = SigningKey> {
  next: Key;
  active: Key;
}

/** The keyring's whole state. It is stored as one value, so a change is either all there or not at all. */
export interface Ring extends Pair {
  format: 1;
  /** The policy last seen, for the alarm, which has no configuration to read. */
  policy: KeyPolicy;
  /** For ID tokens, once an app has asked for RS256 and the main pair has another algorithm. */
  rsa?: Pair | undefined;
  retired: KeyFacts[];
  withdrawn: string[];
  unrecorded: KeyChange[];
  /** The latest forced rotations, so that a retried call rotates once. */
  forced: string[];
}

/** The next key has been published for a whole period by then. */
export function rotationDueAt({ next, policy }: Pick<Ring, "policy"> & { next: KeyFacts }): number {
  return next.createdAt + policy.rotateEvery;
}

/** How long others may keep the key set. Well inside a rotation period, so that they have the next key before it is used. */
export function keySetCaching(rotateEvery: number): number {
  return Math.min(5 * MINUTE, rotateEvery / 2);
}

export function goneAt(key: KeyFacts, policy: KeyPolicy): number {
  return Math.max(key.retiredAt ?? 0, (key.signedUntil ?? 0) + policy.leeway);
}

/** Removing a retired key is never urgent, so the alarm leaves cron a minute to do it. */
export function nextAlarmAt(ring: Ring): number {
  return Math.min(rotationDueAt(ring), ...ring.retired.map((key) => goneAt(key, ring.policy) + MINUTE));
}

export function withoutPrivateHalf({ sealed: _, ...facts }: SigningKey): KeyFacts {
  return facts;
}

export type PairName = "main" | "rsa";

export function pairsOf<Key>(ring: Pair<Key> & { rsa?: Pair<Key> | undefined }): [PairName, Pair<Key>][] {
  const main: [PairName, Pair<Key>] = ["main", { next: ring.next, active: ring.active }];
  return ring.rsa ? [main, ["rsa", ring.rsa]] : [main];
}

/** The keys that still have a private half. */
export function liveKeys<Key>(ring: Pair<Key> & { rsa?: Pair<Key> | undefined }): Key[] {
  return pairsOf(ring).flatMap(([, { next, active }]) => [next, active]);
}

export function withPair(ring: Ring, name: PairName, pair: Pair): Ring {
  return name === "main" ? { ...ring, ...pair } : { ...ring, rsa: pair };
}

/** A retired key signs nothing more, so its private half is dropped. */
export function rotated(ring: Ring, name: PairName, pair: Pair, fresh: SigningKey, now: number): Ring {
  const retired = [{ ...withoutPrivateHalf(pair.active), retiredAt: now }, ...ring.retired];
  return withPair({ ...ring, retired }, name, { next: fresh, active: { ...pair.next, activatedAt: now } });
}

export function withChange(ring: Ring, change: KeyChange): Ring {
  return { ...ring, unrecorded: [...ring.unrecorded, change].slice(-MOST_UNRECORDED) };
}

const MOST_UNRECORDED = 200;
