import { type AuditRecord, auditQueries } from "../audit/trail.ts";
import { identifier } from "../config/claims.ts";
import type { Exchange } from "../http/endpoint.ts";
import { keyFor } from "../revocation/rules.ts";
import type { Query } from "../storage/database.ts";
import { claimsIn, type Resolved } from "../tokens/revoke.ts";
import type { Item } from "./revocation-effect.ts";

/** Keeps a page of the audit trail small, whatever the size of a batch. */
const MOST_CHARACTERS = 16_000;

/** A token is named by its jti where it has a row, and otherwise by its hash. */
function targetOf({ request, named, own }: Resolved): string {
  return request.selector === "token" && own && named === keyFor("token", own.hash)
    ? keyFor("jti", own.jti)
    : named;
}

/** Whose the token was. Another issuer's is taken at its word. */
function holderOf({ request, own }: Resolved): Record<string, unknown> {
  if (own) return { type: own.type, sub: own.sub, sid: own.sid ?? undefined, client_id: own.client_id };
  if (request.selector !== "token") return {};
  const claims = claimsIn(request.value);
  return Object.fromEntries(
    ["iss", "sub", "jti"].map((name) => [name, identifier(claims[name])?.slice(0, 1024)]),
  );
}

export function revocationRecord({ audit }: Exchange, [asked, person]: Item): Query {
  const { iss, block, reason, expires_at } = asked.request;
  const expiry = expires_at === undefined ? undefined : new Date(expires_at).toISOString();
  const details = { iss, block, expires_at: expiry, ...holderOf(asked), person: person?.request.value };
  return audit({ action: "revocation.created", target: targetOf(asked), reason, details });
}

/** One record for the batch. Items that do not fit in it follow in further records, with the same request_id. */
export function batchRecords(
  { services, call, actor }: Exchange,
  items: Item[],
  reason: string | undefined,
): Query[] {
  const parts: string[][] = [[]];
  let length = 0;
  for (const target of items.flat().map(targetOf)) {
    if (length + target.length > MOST_CHARACTERS) {
      parts.push([]);
      length = 0;
    }
    parts.at(-1)?.push(target);
    length += target.length + 3;
  }
  const common = { at: services.clock.now(), actor, reason, requestId: call.id };
  const records = parts.map(
    (part, index): AuditRecord =>
      index === 0
        ? {
            ...common,
            action: "revocation.batch",
            details: { count: items.length, parts: parts.length, items: part },
          }
        : { ...common, action: "revocation.batch_items", details: { part: index + 1, items: part } },
  );
  // The trail is read newest first.
  return auditQueries(records.toReversed());
}
