import { auditQuery } from "../audit/trail.ts";
import type { Background } from "../base/env.ts";
import type { Keyring, KeyringCall, KeyringState } from "../keys/keyring.ts";
import { allKeys, publicKeysOf } from "../keys/keyring-client.ts";
import { findRevocation, keyFor } from "../revocation/rules.ts";
import type { Services } from "../services.ts";

/** Has the keyring make a change, then tells KV and the audit trail. What either misses, the next cron run brings. */
export async function changeKeys(
  services: Services,
  change: (keyring: Keyring, call: KeyringCall) => Promise<KeyringState>,
): Promise<KeyringState> {
  const { keyring, ownKeys, db, clock } = services;
  const askedAt = clock.now();
  const state = await keyring.ask(change);
  await ownKeys.publish(publicKeysOf(state), askedAt);
  if (state.unrecorded.length === 0) return state;
  try {
    await db.batch(state.unrecorded.map(({ kid, ...record }) => auditQuery({ ...record, target: kid })));
    await keyring.ask((ring, call) =>
      ring.markRecorded(
        call,
        state.unrecorded.map(({ id }) => id),
      ),
    );
  } catch {
    // The keyring keeps the records until the audit trail has them.
  }
  return state;
}

/** Sees that the key set has a key for RS256 ID tokens. Once it has, this costs nothing. */
export async function prepareRsaKeys(services: Services, background: Background): Promise<void> {
  const { config, ownKeys } = services;
  const algorithms = (await ownKeys.current(background)).map(({ published }) => published?.alg);
  const isReady =
    config.keys.algorithm === "RS256"
      ? algorithms.every((alg) => alg === "RS256")
      : algorithms.includes("RS256");
  if (!isReady) await changeKeys(services, (ring, call) => ring.prepareRsa(call));
}

/** Rotates when due, and withdraws a key that was revoked while the keyring was out of reach. */
export async function tendKeys(services: Services): Promise<void> {
  const { config, clock, revocations } = services;
  const kids = allKeys(await changeKeys(services, (ring, call) => ring.doWhatIsDue(call))).map(
    ({ kid }) => kid,
  );
  const { entriesOf } = await revocations.ask(kids.map((kid) => keyFor("kid", kid)));
  const revoked = kids.filter((kid) =>
    findRevocation(
      [{ keys: [keyFor("kid", kid)], issuers: [config.issuer], position: 0 }],
      entriesOf,
      clock.now(),
    ),
  );
  const cause = { id: crypto.randomUUID(), actor: "schedule" };
  if (revoked.length > 0) await changeKeys(services, (ring, call) => ring.withdraw(call, revoked, cause));
}
