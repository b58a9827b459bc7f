import type { Services } from "../services.ts";
import { rowsOf } from "../storage/database.ts";
import { SEALED_COLUMNS } from "./chores.ts";

const BATCH = 500;

export interface VaultKeyStatus {
  id: string;
  values: number;
  /** `missing`: values need it, and it is not in `VAULT_KEYS`. */
  state: "current" | "in_use" | "removable" | "missing";
}

export interface VaultStatus {
  current: string;
  keys: VaultKeyStatus[];
  /** Values that are not yet under the current key. */
  pending: number;
}

export async function vaultStatus({ db, vault, keyring }: Services): Promise<VaultStatus> {
  const [censuses, { sealedBy }] = await Promise.all([
    db.batch(SEALED_COLUMNS.map((column) => column.census())),
    keyring.state(),
  ]);
  const counts = new Map(vault.tags.map((id) => [id, 0]));
  for (const { id, count } of [
    ...censuses.flatMap(rowsOf<{ id: string; count: number }>),
    ...sealedBy.map((id) => ({ id, count: 1 })),
  ]) {
    counts.set(id, (counts.get(id) ?? 0) + count);
  }
  const stateOf = (id: string, values: number): VaultKeyStatus["state"] => {
    if (id === vault.current) return "current";
    if (!vault.tags.includes(id)) return "missing";
    return values > 0 ? "in_use" : "removable";
  };
  const keys = [...counts].map(([id, values]) => ({ id, values, state: stateOf(id, values) }));
  const pending = keys.reduce((sum, { state, values }) => sum + (state === "current" ? 0 : values), 0);
  return { current: vault.current, keys, pending };
}

/** Moves the keyring and one batch of each column to the current vault key. Answers how many rows it moved. */
export async function resealBatch({ db, vault, keyring }: Services): Promise<number> {
  if (vault.tags.length === 1) return 0;
  let moved = 0;
  for (const column of SEALED_COLUMNS) moved += await column.reseal(db, vault, BATCH);
  // Last, so that a keyring that is out of reach holds up nothing else.
  await keyring.ask((ring, call) => ring.reseal(call));
  return moved;
}
