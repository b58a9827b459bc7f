import type { Exchange } from "../http/endpoint.ts";
import type { Query } from "../storage/database.ts";
import { type RevocationRequest, revoke } from "../tokens/revoke.ts";

export type Asker = Pick<Exchange, "services" | "call">;

/** Stores revocations, of which there may be none, with `alongside`. Either way the relays know the log's head afterwards. */
export async function writeDown(
  asker: Asker,
  endings: RevocationRequest[],
  alongside: Query[],
): Promise<void> {
  const { services } = asker;
  if (endings.length > 0) {
    await revoke(services, endings, alongside);
    return;
  }
  await services.db.batch(alongside);
  await services.enforcer.confirmHead();
}
