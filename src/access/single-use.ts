import { auditQuery } from "../audit/trail.ts";
import type { Call } from "../base/call.ts";
import { Refusal } from "../base/errors.ts";
import { Lru } from "../base/lru.ts";
import { perIsolate } from "../base/per-isolate.ts";
import type { Database } from "../storage/database.ts";
import type { TokenServices } from "../tokens/issuer.ts";
import { isSpent, spend, unspend } from "../tokens/spent.ts";
import { markUnused, markUsed } from "../tokens/table.ts";
import { invalidProof, type Proof } from "./dpop.ts";
import type { Identity } from "./identity.ts";

const keyOf = (hash: string): string => `token:${hash}`;

function used(): Refusal {
  return new Refusal("token_used", "The token can be used once, and has been.");
}

/** One record for each thing replayed, however often it is. */
function recordReplay(
  { db, clock }: TokenServices,
  call: Call,
  key: string,
  action: string,
  target: string | undefined,
): void {
  const record = auditQuery({
    id: `replay:${key}`,
    at: clock.now(),
    actor: "gateway",
    action,
    target,
    requestId: call.id,
  });
  call.background.waitUntil(db.run(record).catch(() => undefined));
}

/** The proofs that an isolate has seen replayed, so that whoever overheard one cannot load D1 with it. */
const replayedProofsOf = perIsolate((_: Database) => new Lru<true>(1000));

export async function spendProof(services: TokenServices, proof: Proof, call: Call): Promise<void> {
  const { db } = services;
  const replayed = replayedProofsOf(db);
  if (!replayed.get(proof.key)) {
    if (await spend(db, proof.key, proof.expiresAt, call.id)) return;
    replayed.set(proof.key, true);
    recordReplay(services, call, proof.key, "replay.proof", proof.jkt);
  }
  throw invalidProof("The DPoP proof has been used before.");
}

export async function spendToken(services: TokenServices, identity: Identity, call: Call): Promise<void> {
  if (identity.isSpent) throw used();
  const { db, clock } = services;
  const hash = await identity.hash();
  const key = keyOf(hash);
  const expiresAt = identity.expiresAt < Number.MAX_SAFE_INTEGER ? Math.ceil(identity.expiresAt) : null;
  const inJtiTable = identity.issuer.trust ? [] : [markUsed(hash, call.id, clock.now())];
  try {
    if (await spend(db, key, expiresAt, call.id, inJtiTable)) return;
  } catch (error) {
    // The write may have been committed all the same, and this request is not going to pass.
    const undoing = unspend(db, key, call.id, [markUnused(hash, call.id)]);
    call.background.waitUntil(undoing.catch(() => undefined));
    throw error;
  }
  identity.isSpent = true;
  recordReplay(services, call, key, "replay.one_time", identity.jti);
  throw used();
}

/** Refuses as `spendToken` would, and uses nothing up. */
export async function checkUnspent({ db }: TokenServices, identity: Identity): Promise<void> {
  if (await isSpent(db, keyOf(await identity.hash()))) throw used();
}
