import { Refusal } from "../base/errors.ts";
import { sealedHashKeys } from "../keys/hash-keys.ts";
import type { ChangeCause } from "../keys/keyring.ts";
import { erasePeople } from "../people/changes.ts";
import { type PeopleContext, sealedPeople } from "../people/table.ts";
import type { Services } from "../services.ts";
import { type Query, rowsOf } from "../storage/database.ts";
import { deleteOpaqueTokens } from "../tokens/table.ts";
import { SEALED_COLUMNS } from "./chores.ts";
import { changeKeys } from "./keys.ts";

const BATCH = 2000;
/** Erasing a person takes several statements. */
const PEOPLE_BATCH = 100;

export interface Abandonment {
  /** The id of a vault key that is lost. */
  key: string;
  erasesPeople: boolean;
  cause: ChangeCause;
  /** Makes the audit record of one step. */
  record(details: Record<string, unknown>): Query;
}

/** A retired key's private half is dropped, so tokens that the lost keys signed go on passing. */
async function replaceSigningKeys(services: Services, { key, cause }: Abandonment): Promise<void> {
  for (const turn of [1, 2]) {
    if (!(await services.keyring.state()).sealedBy.includes(key)) return;
    await changeKeys(services, (ring, call) => ring.rotate(call, { ...cause, id: `${cause.id}:${turn}` }));
  }
}

/** Deletes one batch of what a lost vault key has made useless. It can be repeated, and says when nothing is left. */
export async function abandonBatch(
  context: PeopleContext & { services: Services },
  abandonment: Abandonment,
): Promise<{ removed: number; done: boolean }> {
  const { services } = context;
  const { db, vault, keyring, keyedHash } = services;
  const { key, erasesPeople, record } = abandonment;
  if (vault.tags.includes(key))
    throw new Refusal(
      "conflict",
      "That key is in VAULT_KEYS. Only one that is lost, and has been taken out, can be abandoned.",
    );
  const [{ sealedBy }, found] = await Promise.all([
    keyring.state(),
    db.batch(SEALED_COLUMNS.map((column) => column.idsUnder(key, 1))),
  ]);
  const harmed = SEALED_COLUMNS.filter((_, index) => rowsOf(found[index]).length > 0);
  if (harmed.length === 0 && !sealedBy.includes(key))
    throw new Refusal("not_found", "Nothing is sealed by a vault key with that id.");

  // A person keeps their id and roles unless they are erased, since other systems know them by that id.
  const deletions = harmed
    .filter((column) => column !== sealedPeople && column !== sealedHashKeys)
    .map((column) => column.deleteUnder(key, BATCH));
  // An opaque token's checksum depends on the hash key.
  if (harmed.includes(sealedHashKeys)) deletions.push(deleteOpaqueTokens(BATCH));
  const [, ...results] = await db.batch([record({ tables: harmed.map(({ table }) => table) }), ...deletions]);
  const counts = results.map(({ meta }) => meta.changes);
  let done = counts.every((count) => count < BATCH);
  if (erasesPeople && harmed.includes(sealedPeople)) {
    const ids = (await db.all<{ id: string }>(sealedPeople.idsUnder(key, PEOPLE_BATCH))).map(({ id }) => id);
    if (ids.length > 0) await erasePeople(context, ids, record({ people_erased: ids.length }));
    counts.push(ids.length);
    done &&= ids.length < PEOPLE_BATCH;
  }
  if (done) {
    await replaceSigningKeys(services, abandonment);
    // Last, since new tokens can be made from here on, and the batches above would delete those too.
    counts.push(await db.run(sealedHashKeys.deleteUnder(key, BATCH)));
    keyedHash.forget();
  }
  return { removed: counts.reduce((sum, count) => sum + count, 0), done };
}
