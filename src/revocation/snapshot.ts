import { textOf, utf8 } from "../base/bytes.ts";
import { DAY, SECOND } from "../base/clock.ts";
import type { Database } from "../storage/database.ts";
import type { SharedCache } from "../storage/shared-cache.ts";
import { Filter } from "./filter.ts";
import { countAfter, type Head, readKeys, START } from "./log.ts";

/** A filter that holds the key of every revocation that was live at `head`. */
export interface Snapshot {
  head: Head;
  /** Keys added since it was last built from nothing, which was at `builtAt`. */
  keyCount: number;
  builtAt: number;
  filter: Filter;
}

const NAME = "revocations:filter:1";
const READ_PATIENCE = 5 * SECOND;
/** A million rows in 20 pages, each of them a few megabytes. */
const PAGE = 50_000;
/** A tail shorter than this is cheaper to follow than a new filter is to write and load. */
export const SHORT_TAIL = 500;
const HEADROOM = 1.5;

/** The stored form is a line of JSON, then the filter's bits. */
export async function loadSnapshot(cache: SharedCache): Promise<Snapshot | undefined> {
  const bytes = await cache.get(NAME, READ_PATIENCE);
  if (!bytes) return undefined;
  const end = bytes.indexOf(0x0a);
  return { ...JSON.parse(textOf(bytes.subarray(0, end))), filter: new Filter(bytes.subarray(end + 1)) };
}

async function storeSnapshot(cache: SharedCache, { filter, ...facts }: Snapshot): Promise<void> {
  const bytes = await new Blob([utf8(`${JSON.stringify(facts)}\n`), filter.bits]).bytes();
  if (!(await cache.put(NAME, bytes))) throw new Error("KV did not take the revocation filter");
}

/** Adds all that follows the snapshot's head. Each page checks that the one before came from the same history. */
async function extend(db: Database, snapshot: Snapshot): Promise<Snapshot> {
  let { head, keyCount } = snapshot;
  for (let after = head.seq; ; ) {
    const page = await readKeys(db, head, after, PAGE);
    if (!page.isContinuous)
      throw new Error("the database was restored while the revocation filter was being built");
    for (const { key } of page.rows) snapshot.filter.add(key);
    head = page.head;
    keyCount += page.rows.length;
    if (page.rows.length < PAGE) return { ...snapshot, head, keyCount };
    after = page.rows.at(-1)?.seq ?? after;
  }
}

/** Brings the filter in KV up to date where that is worth a write, and says what it did. */
export async function maintainSnapshot(
  db: Database,
  cache: SharedCache,
  now: number,
): Promise<"current" | "extended" | "built"> {
  const stored = await loadSnapshot(cache);
  if (stored) {
    const { isContinuous, count } = await countAfter(db, stored.head);
    // Keys cannot be taken out of a filter, so a daily build is what drops swept and lifted ones.
    const isSound =
      isContinuous && now - stored.builtAt < DAY && !stored.filter.isOutgrownBy(stored.keyCount + count);
    if (isSound && count < SHORT_TAIL) return "current";
    if (isSound) {
      await storeSnapshot(cache, await extend(db, stored));
      return "extended";
    }
  }
  const { count } = await countAfter(db, START);
  const empty = { head: START, keyCount: 0, builtAt: now, filter: Filter.withRoomFor(count * HEADROOM) };
  await storeSnapshot(cache, await extend(db, empty));
  return "built";
}
