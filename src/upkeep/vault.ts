import type { Services } from "../services.ts";
import { rowsOf } from "../storage/database.ts";
import { Note } from "../storage/notes.ts";
import { SEALED_COLUMNS } from "./chores.ts";

const BATCH = 500;
/** A batch counts this many values under a key in each table, and estimates the rest. */
const MOST_COUNTED = 1000;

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
  /** Whether some of the counts are estimates. One that is 0 never is. */
  estimated?: boolean | undefined;
}

interface Count {
  id: string;
  count: number;
}

/** What was last reported of a migration, so that the next batch can count down from it without reading every row. */
const progress = new Note<Pick<VaultStatus, "current" | "keys">>("vault");

async function statusOf({ vault, keyring }: Services, found: Count[]): Promise<VaultStatus> {
  const { sealedBy } = await keyring.state();
  const counts = new Map(vault.tags.map((id) => [id, 0]));
  for (const { id, count } of [...found, ...sealedBy.map((id) => ({ id, count: 1 }))])
    counts.set(id, (counts.get(id) ?? 0) + count);
  const stateOf = (id: string, values: number): VaultKeyStatus["state"] => {
    if (id === vault.current) return "current";
    if (!vault.tags.includes(id)) return "missing";
    return values > 0 ? "in_use" : "removable";
  };
  return withPending(
    vault.current,
    [...counts].map(([id, values]) => ({ id, values, state: stateOf(id, values) })),
  );
}

function withPending(current: string, keys: VaultKeyStatus[]): VaultStatus {
  const pending = keys.reduce((sum, { state, values }) => sum + (state === "current" ? 0 : values), 0);
  return { current, keys, pending };
}

/** Counts every sealed value, which reads an index entry for each. */
export async function vaultStatus(services: Services): Promise<VaultStatus> {
  const { db } = services;
  const censuses = await db.batch(SEALED_COLUMNS.map((column) => column.census()));
  const status = await statusOf(services, censuses.flatMap(rowsOf<Count>));
  if (status.pending > MOST_COUNTED) await db.run(progress.write(status));
  return status;
}

/** The status after a batch that took `taken` values from the older keys. Its cost does not grow with the tables. */
export async function statusAfterBatch(services: Services, taken: number): Promise<VaultStatus> {
  const { db, vault } = services;
  const [note, ...censuses] = await db.batch([
    progress.read(),
    ...SEALED_COLUMNS.map((column) => column.roughCensus(MOST_COUNTED)),
  ]);
  const found = censuses.flatMap(rowsOf<Count & { most: number }>);
  const least = await statusOf(services, found);
  const large = found.filter(({ count, most }) => count < most);
  if (large.length === 0) return least;

  const last = progress.valueIn(note);
  let left = taken;
  const keys = least.keys.map((key) => {
    const uncounted = large.reduce((sum, { id, count, most }) => sum + (id === key.id ? most - count : 0), 0);
    const before =
      last?.current === vault.current ? last.keys.find(({ id }) => id === key.id)?.values : undefined;
    if (before === undefined) return { ...key, values: key.values + uncounted };
    const expected = key.state === "current" ? before + taken : before - left;
    const values = Math.min(Math.max(expected, key.values), key.values + uncounted);
    if (key.state !== "current") left = Math.max(0, left - Math.max(0, before - values));
    return { ...key, values };
  });
  const status = withPending(vault.current, keys);
  await db.run(progress.write(status));
  return { ...status, estimated: true };
}

/** Moves the keyring and one batch of each column to the current vault key. Answers how many values it moved. */
export async function resealBatch({ db, vault, keyring }: Services): Promise<number> {
  if (vault.tags.length === 1) return 0;
  let moved = 0;
  for (const column of SEALED_COLUMNS) moved += await column.reseal(db, vault, BATCH);
  // Last, so that a keyring that is out of reach holds up nothing else.
  const before = await keyring.state();
  const after = await keyring.ask((ring, call) => ring.reseal(call));
  return moved + after.sealedBy.filter((tag, index) => tag !== before.sealedBy[index]).length;
}
