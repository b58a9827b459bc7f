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

/** The keyring's whole state. It is stored as one value, so a change is either all there or not at all. */
export interface Ring {
  format: 1;
  /** The policy last seen, for the alarm, which has no configuration to read. */
  policy: KeyPolicy;
  next: SigningKey;
  active: SigningKey;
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

/** A retired key signs nothing more, so its private half is dropped. */
export function rotated(ring: Ring, fresh: SigningKey, now: number): Ring {
  return {
    ...ring,
    next: fresh,
    active: { ...ring.next, activatedAt: now },
    retired: [{ ...withoutPrivateHalf(ring.active), retiredAt: now }, ...ring.retired],
  };
}

export function withChange(ring: Ring, change: KeyChange): Ring {
  return { ...ring, unrecorded: [...ring.unrecorded, change].slice(-MOST_UNRECORDED) };
}

const MOST_UNRECORDED = 200;
