import { DurableObject } from "cloudflare:workers";
import {
  CompactSign,
  calculateJwkThumbprint,
  exportJWK,
  exportPKCS8,
  generateKeyPair,
  importPKCS8,
  type JWTPayload,
} from "jose";
import type { SigningAlgorithm } from "../base/algorithms.ts";
import { textOf, utf8 } from "../base/bytes.ts";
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
  liveKeys,
  nextAlarmAt,
  type Pair,
  type PairName,
  pairsOf,
  type Ring,
  rotated,
  rotationDueAt,
  type SigningKey,
  withChange,
  withoutPrivateHalf,
  withPair,
} from "./ring.ts";

/** Sent with every call: the keyring reads neither the configuration nor, but for its alarm, the time. */
export interface KeyringCall {
  policy: KeyPolicy;
  now: number;
}

export interface KeyringState extends Pick<Ring, "policy" | "retired" | "withdrawn" | "unrecorded"> {
  next: KeyFacts;
  active: KeyFacts;
  rsa?: Pair<KeyFacts> | undefined;
  /** The vault key of each private key. */
  sealedBy: string[];
}

export type ChangeCause = Pick<KeyChange, "id" | "actor" | "reason">;

const REMEMBERED_ROTATIONS = 20;

const contextOf = (kid: string): { context: string } => ({ context: `keyring.private_key:${kid}` });

function publicPair({ next, active }: Pair): Pair<KeyFacts> {
  return { next: withoutPrivateHalf(next), active: withoutPrivateHalf(active) };
}

/** Makes, seals, rotates and uses the private signing keys. No method hands one out. */
export class Keyring extends DurableObject<Env> {
  #queue: Promise<unknown> = Promise.resolve();
  readonly #opened: Partial<Record<PairName, { kid: string; key: CryptoKey }>> = {};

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

  /** Signs with the main pair, unless RS256 is asked for and that pair has another algorithm. */
  async sign(
    call: KeyringCall,
    typ: string,
    claims: JWTPayload & { exp: number },
    algorithm?: SigningAlgorithm | null,
  ): Promise<{ token: string; kid: string }> {
    let signed = { token: "", kid: "" };
    await this.#change(call, async (stored) => {
      const name = algorithm === "RS256" && stored.active.alg !== "RS256" ? "rsa" : "main";
      const ring = name === "rsa" ? await this.#withRsaPair(stored, call.now) : stored;
      const { next, active } = (name === "rsa" && ring.rsa) || ring;
      const { kid, alg, signedUntil = 0 } = active;
      let opened = this.#opened[name];
      if (opened?.kid !== kid) opened = { kid, key: await importPKCS8(await this.#unseal(active), alg) };
      this.#opened[name] = opened;
      signed = {
        token: await new CompactSign(utf8(JSON.stringify(claims)))
          .setProtectedHeader({ alg, typ, kid })
          .sign(opened.key),
        kid,
      };
      const expiresAt = claims.exp * SECOND;
      return expiresAt <= signedUntil
        ? ring
        : withPair(ring, name, { next, active: { ...active, signedUntil: expiresAt } });
    });
    return signed;
  }

  /** Makes the keys for RS256 ID tokens ahead of the first, so that they are in the key set by then. */
  prepareRsa(call: KeyringCall): Promise<KeyringState> {
    return this.#change(call, async (ring) =>
      ring.active.alg === "RS256" ? ring : this.#withRsaPair(ring, call.now),
    );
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
      await Promise.all(liveKeys(ring).map((key) => this.#unseal(key)));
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
    const { now } = call;
    return this.#change(call, async (stored) => {
      let ring = stored;
      // The next key goes first, so that it is never promoted when both are withdrawn.
      for (const { kid } of [...liveKeys(ring), ...ring.retired].filter((key) => kids.includes(key.kid))) {
        for (const [name, pair] of pairsOf(ring)) {
          if (kid !== pair.next.kid && kid !== pair.active.kid) continue;
          const fresh = await this.#makeKey(name, ring.policy, now);
          ring =
            kid === pair.next.kid
              ? withPair(ring, name, { ...pair, next: fresh })
              : rotated(ring, name, pair, fresh, now);
        }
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
      let after = ring;
      for (const [name, pair] of pairsOf(ring)) {
        const [next, active] = await Promise.all([resealed(pair.next), resealed(pair.active)]);
        if (next !== pair.next || active !== pair.active) after = withPair(after, name, { next, active });
      }
      return after;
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
      const { rsa, retired, withdrawn, unrecorded } = ring;
      const vault = this.#vault();
      const sealedBy = liveKeys(ring).map(({ sealed }) => vault.tagOf(sealed));
      return {
        policy,
        ...publicPair(ring),
        rsa: rsa && publicPair(rsa),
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

  async #firstPair(name: PairName, policy: KeyPolicy, now: number): Promise<Pair> {
    return {
      active: { ...(await this.#makeKey(name, policy, now)), activatedAt: now },
      next: { ...(await this.#makeKey(name, policy, now)), isFounding: true },
    };
  }

  async #firstRing(policy: KeyPolicy, now: number): Promise<Ring> {
    const pair = await this.#firstPair("main", policy, now);
    return { format: 1, policy, ...pair, retired: [], withdrawn: [], unrecorded: [], forced: [] };
  }

  async #withRsaPair(ring: Ring, now: number): Promise<Ring> {
    return ring.rsa ? ring : { ...ring, rsa: await this.#firstPair("rsa", ring.policy, now) };
  }

  /** The next key has signed nothing, so one of the wrong algorithm can simply be replaced. */
  async #withNextAlgorithm(ring: Ring, now: number): Promise<Ring> {
    const { next, policy } = ring;
    return next.alg === policy.algorithm ? ring : { ...ring, next: await this.#makeKey("main", policy, now) };
  }

  async #rotate(before: Ring, now: number, cause: ChangeCause): Promise<Ring> {
    let ring = before;
    for (const [name, pair] of pairsOf(before))
      ring = rotated(ring, name, pair, await this.#makeKey(name, ring.policy, now), now);
    return withChange(ring, { ...cause, at: now, action: "key.rotated", kid: ring.active.kid });
  }

  async #makeKey(pair: PairName, policy: KeyPolicy, now: number): Promise<SigningKey> {
    const alg = pair === "rsa" ? "RS256" : policy.algorithm;
    const { publicKey, privateKey } = await generateKeyPair(alg, { extractable: true });
    const [published] = await readKeySet({ keys: [await exportJWK(publicKey)] });
    if (!published) throw new Error(`the runtime made an unusable ${alg} key`);
    const kid = await calculateJwkThumbprint(published.material);
    const sealed = await this.#vault().encrypt(await exportPKCS8(privateKey), contextOf(kid));
    return {
      kid,
      alg,
      material: published.material,
      createdAt: now,
      sealed,
      ...(pair === "rsa" && { isForIdTokens: true }),
    };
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
