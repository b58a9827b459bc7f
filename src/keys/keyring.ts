import { DurableObject } from "cloudflare:workers";
import {
  calculateJwkThumbprint,
  exportJWK,
  exportPKCS8,
  generateKeyPair,
  importPKCS8,
  type JWTPayload,
  SignJWT,
} from "jose";
import type { SigningAlgorithm } from "../base/algorithms.ts";
import { textOf } from "../base/bytes.ts";
import { SECOND } from "../base/clock.ts";
import type { Env } from "../base/env.ts";
import { vaultRefusal } from "../storage/sealed.ts";
import { createVault, type Vault } from "../vault/vault.ts";
import { readKeySet } from "./public-keys.ts";
import {
  goneAt,
  type KeyChange,
  type KeyFacts,
  type KeyPolicy,
  nextAlarmAt,
  type Ring,
  rotated,
  rotationDueAt,
  type SigningKey,
  withChange,
  withoutPrivateHalf,
} from "./ring.ts";

/** Sent with every call: the keyring reads neither the configuration nor, but for its alarm, the time. */
export interface KeyringCall {
  policy: KeyPolicy;
  now: number;
}

export interface KeyringState extends Pick<Ring, "policy" | "retired" | "withdrawn" | "unrecorded"> {
  next: KeyFacts;
  active: KeyFacts;
  /** The vault key of each private key. */
  sealedBy: string[];
}

export type ChangeCause = Pick<KeyChange, "id" | "actor" | "reason">;

const REMEMBERED_ROTATIONS = 20;

const contextOf = (kid: string): { context: string } => ({ context: `keyring.private_key:${kid}` });

/** Makes, seals, rotates and uses the private signing keys. No method hands one out. */
export class Keyring extends DurableObject<Env> {
  #queue: Promise<unknown> = Promise.resolve();
  #opened: { kid: string; key: CryptoKey } | undefined;

  state(call: KeyringCall): Promise<KeyringState> {
    return this.#change(call, async (ring) => ring);
  }

  /** Throws where the active key cannot sign. */
  check(call: KeyringCall): Promise<KeyringState> {
    return this.#change(call, async (ring) => {
      await this.#unseal(ring.active);
      return ring;
    });
  }

  async sign(
    call: KeyringCall,
    typ: string,
    claims: JWTPayload & { exp: number },
  ): Promise<{ token: string; kid: string }> {
    let token = "";
    const { active } = await this.#change(call, async (ring) => {
      const { kid, alg, signedUntil = 0 } = ring.active;
      if (this.#opened?.kid !== kid)
        this.#opened = { kid, key: await importPKCS8(await this.#unseal(ring.active), alg) };
      token = await new SignJWT(claims).setProtectedHeader({ alg, typ, kid }).sign(this.#opened.key);
      const expiresAt = claims.exp * SECOND;
      return expiresAt <= signedUntil
        ? ring
        : { ...ring, active: { ...ring.active, signedUntil: expiresAt } };
    });
    return { token, kid: active.kid };
  }

  /** Does only what the clock calls for, so it can be called late, twice or not at all. */
  doWhatIsDue(call: KeyringCall): Promise<KeyringState> {
    const { now, policy } = call;
    return this.#change(call, async (stored) => {
      const retired = stored.retired.filter((key) => now < goneAt(key, policy));
      const pruned = retired.length < stored.retired.length ? { ...stored, retired } : stored;
      const ring = await this.#withNextAlgorithm(pruned, now);
      if (now < rotationDueAt(ring)) return ring;
      // With a vault key missing, rotating would drop a private key that putting it back could still open.
      await Promise.all([this.#unseal(ring.active), this.#unseal(ring.next)]);
      return this.#rotate(ring, now, { id: crypto.randomUUID(), actor: "schedule" });
    });
  }

  rotate(call: KeyringCall, cause: ChangeCause): Promise<KeyringState> {
    return this.#change(call, async (stored) => {
      if (stored.forced.includes(cause.id)) return stored;
      const ring = await this.#rotate(await this.#withNextAlgorithm(stored, call.now), call.now, cause);
      return { ...ring, forced: [...ring.forced, cause.id].slice(-REMEMBERED_ROTATIONS) };
    });
  }

  /** Takes those of `kids` that are its own out of the key set, replacing an active or next one. */
  withdraw(call: KeyringCall, kids: string[], cause: ChangeCause): Promise<KeyringState> {
    const { now, policy } = call;
    return this.#change(call, async (stored) => {
      let ring = stored;
      // The next key goes first, so that it is never promoted when both are withdrawn.
      for (const { kid } of [ring.next, ring.active, ...ring.retired].filter((key) =>
        kids.includes(key.kid),
      )) {
        if (kid === ring.next.kid) ring = { ...ring, next: await this.#makeKey(policy.algorithm, now) };
        if (kid === ring.active.kid) ring = rotated(ring, await this.#makeKey(policy.algorithm, now), now);
        ring = {
          ...ring,
          retired: ring.retired.filter((key) => key.kid !== kid),
          withdrawn: [...ring.withdrawn, kid],
        };
        ring = withChange(ring, {
          ...cause,
          id: `${cause.id}:${kid}`,
          at: now,
          action: "key.withdrawn",
          kid,
        });
      }
      return ring;
    });
  }

  /** Moves the private keys to the vault's current key. One whose vault key is gone stays as it is. */
  reseal(call: KeyringCall): Promise<KeyringState> {
    return this.#change(call, async (ring) => {
      const vault = this.#vault();
      const resealed = async (key: SigningKey): Promise<SigningKey> => {
        const tag = vault.tagOf(key.sealed);
        if (tag === vault.current || !vault.tags.includes(tag)) return key;
        return { ...key, sealed: await vault.encrypt(await this.#unseal(key), contextOf(key.kid)) };
      };
      const [next, active] = await Promise.all([resealed(ring.next), resealed(ring.active)]);
      return next === ring.next && active === ring.active ? ring : { ...ring, next, active };
    });
  }

  markRecorded(call: KeyringCall, ids: string[]): Promise<KeyringState> {
    return this.#change(call, async (ring) => ({
      ...ring,
      unrecorded: ring.unrecorded.filter(({ id }) => !ids.includes(id)),
    }));
  }

  /** Backs up cron, which has no delivery guarantee. */
  override async alarm(): Promise<void> {
    const ring = await this.ctx.storage.get<Ring>("ring");
    if (!ring) return;
    await this.doWhatIsDue({ policy: ring.policy, now: Date.now() });
    await this.#setAlarm((await this.ctx.storage.get<Ring>("ring")) ?? ring);
  }

  /** Runs one change at a time: calls would otherwise interleave while a key is being made. */
  #change({ policy, now }: KeyringCall, change: (ring: Ring) => Promise<Ring>): Promise<KeyringState> {
    const turn = this.#queue.then(async () => {
      const stored = await this.ctx.storage.get<Ring>("ring");
      const before = stored ?? (await this.#firstRing(policy, now));
      const isSamePolicy = JSON.stringify(before.policy) === JSON.stringify(policy);
      const ring = await change(isSamePolicy ? before : { ...before, policy });
      if (ring !== stored) await this.ctx.storage.put("ring", ring);
      if (!stored || nextAlarmAt(ring) !== nextAlarmAt(stored)) await this.#setAlarm(ring);
      const { next, active, retired, withdrawn, unrecorded } = ring;
      const vault = this.#vault();
      const sealedBy = [next, active].map(({ sealed }) => vault.tagOf(sealed));
      return {
        policy,
        next: withoutPrivateHalf(next),
        active: withoutPrivateHalf(active),
        retired,
        withdrawn,
        unrecorded,
        sealedBy,
      };
    });
    this.#queue = turn.catch(() => undefined);
    return turn;
  }

  #setAlarm(ring: Ring): Promise<void> {
    return this.ctx.storage.setAlarm(Math.max(nextAlarmAt(ring), Date.now() + SECOND));
  }

  async #firstRing(policy: KeyPolicy, now: number): Promise<Ring> {
    const active = { ...(await this.#makeKey(policy.algorithm, now)), activatedAt: now };
    const next = await this.#makeKey(policy.algorithm, now);
    return { format: 1, policy, next, active, retired: [], withdrawn: [], unrecorded: [], forced: [] };
  }

  /** The next key has signed nothing, so one of the wrong algorithm can simply be replaced. */
  async #withNextAlgorithm(ring: Ring, now: number): Promise<Ring> {
    const { algorithm } = ring.policy;
    return ring.next.alg === algorithm ? ring : { ...ring, next: await this.#makeKey(algorithm, now) };
  }

  async #rotate(ring: Ring, now: number, cause: ChangeCause): Promise<Ring> {
    const after = rotated(ring, await this.#makeKey(ring.policy.algorithm, now), now);
    return withChange(after, { ...cause, at: now, action: "key.rotated", kid: after.active.kid });
  }

  async #makeKey(alg: SigningAlgorithm, now: number): Promise<SigningKey> {
    const { publicKey, privateKey } = await generateKeyPair(alg, { extractable: true });
    const [published] = await readKeySet({ keys: [await exportJWK(publicKey)] });
    if (!published) throw new Error(`the runtime made an unusable ${alg} key`);
    const kid = await calculateJwkThumbprint(published.material);
    const sealed = await this.#vault().encrypt(await exportPKCS8(privateKey), contextOf(kid));
    return { kid, alg, material: published.material, createdAt: now, sealed };
  }

  async #unseal({ kid, sealed }: SigningKey): Promise<string> {
    try {
      return textOf(await this.#vault().decrypt(sealed, contextOf(kid)));
    } catch (error) {
      throw vaultRefusal("A signing key", error);
    }
  }

  #vault(): Vault {
    return createVault(this.env.VAULT_KEYS);
  }
}
