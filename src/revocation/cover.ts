import type { SharedCache } from "../storage/shared-cache.ts";
import { type Head, type LogSource, START } from "./log.ts";
import { Coverage, MOST_TAIL_ENTRIES, type Replica } from "./replica.ts";
import { loadSnapshot } from "./snapshot.ts";

export interface Covering {
  replica: Replica;
  source: LogSource;
  /** Moves the replica to the log's present head. */
  follow(): Promise<unknown>;
}

/** The replica moves while the tail is read, so it is read on until both stand at one head. */
async function bringLevel(
  { replica, source, follow }: Covering,
  coverage: Coverage,
  start: Head,
): Promise<boolean> {
  let since = start;
  for (let attempt = 0; attempt < 4; attempt++) {
    const { head, tail, isContinuous } = await source.read({ since, room: MOST_TAIL_ENTRIES, keys: [] });
    if (!isContinuous || !tail || !coverage.add(tail)) return false;
    if (head.seq > replica.head.seq) await follow();
    if (head.id === replica.head.id) {
      replica.coverage = coverage;
      return true;
    }
    since = head;
  }
  return false;
}

/** Gives a replica the filter and the tail that follows it. Without a usable filter, a short enough log will do. */
export async function cover(covering: Covering, cache: SharedCache): Promise<void> {
  const snapshot = await loadSnapshot(cache);
  for (const base of snapshot ? [snapshot, undefined] : [undefined]) {
    if (await bringLevel(covering, new Coverage(base?.filter), base?.head ?? START)) return;
  }
}
