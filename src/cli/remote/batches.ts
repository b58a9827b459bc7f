import type { Selector } from "../../revocation/rules.ts";
import type { AdminClient } from "./admin-client.ts";
import type { Effect } from "./effect.ts";

export const MOST_ITEMS = 10_000;
/** The gateway's 4 MiB, less room for the reason and the brackets. */
const MOST_BYTES = 4 * 1024 * 1024 - 4096;

/** What all of a command's revocations have in common. */
export interface Terms {
  iss?: string | undefined;
  reason?: string | undefined;
  expires_at?: string | undefined;
  block?: boolean | undefined;
}

export interface BatchAnswer extends Effect {
  count: number;
  created: number;
}

export type Item = Partial<Record<Selector, string>> & Terms;

/** The reason is sent once for a batch. */
export function itemOf(by: Selector, value: string, { iss, expires_at, block }: Terms): Item {
  return { [by]: value, iss, expires_at, block };
}

/** Groups items so that no batch is over either of the gateway's limits. */
export async function* inBatches(items: AsyncIterable<Item>, mostItems: number): AsyncGenerator<Item[]> {
  let batch: Item[] = [];
  let bytes = 0;
  for await (const item of items) {
    const size = Buffer.byteLength(JSON.stringify(item)) + 1;
    if (batch.length === mostItems || bytes + size > MOST_BYTES) {
      yield batch;
      batch = [];
      bytes = 0;
    }
    batch.push(item);
    bytes += size;
  }
  if (batch.length > 0) yield batch;
}

export function sendBatch(
  client: AdminClient,
  items: Item[],
  { reason }: Terms,
  wait: boolean | undefined,
): Promise<BatchAnswer> {
  return client.call("POST", "/revocations/batch", {
    query: { wait: wait || undefined },
    body: { items, reason },
  });
}
