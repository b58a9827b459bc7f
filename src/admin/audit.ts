import * as z from "zod/mini";
import { type AuditItem, listAudit } from "../audit/trail.ts";
import { type Endpoint, type Exchange, endpoint } from "../http/endpoint.ts";
import { name, pageOf, paging, text, timeText } from "../http/fields.ts";
import { rangeOf, timeRange } from "../http/time-range.ts";
import type { Page, PageRequest } from "../storage/database.ts";
import { namesFor } from "./audit-names.ts";

/** One answer stays within an invocation's memory, and the free plan's 50 queries. */
const EXPORT = { pageSize: 1000, mostPages: 10, mostCharacters: 8_000_000 };

const filters = z.strictObject({
  cursor: paging.cursor,
  actor: z.optional(name),
  action: z.optional(
    name.check(z.describe('A whole action, such as "key.rotated", or its first part, such as "key".')),
  ),
  target: z.optional(text(2048)),
  ...timeRange,
});

const record = z.object({
  id: z.string(),
  created_at: timeText,
  actor: z.string(),
  actor_name: z.nullable(z.string()).check(z.describe("The name that the key, app or person has now.")),
  action: z.string(),
  target: z.nullable(z.string()),
  target_name: z.nullable(z.string()),
  reason: z.nullable(z.string()),
  details: z.record(z.string(), z.unknown()),
  request_id: z.nullable(z.string()),
});

async function readPage(
  exchange: Exchange<z.output<typeof filters>>,
  request: PageRequest,
): Promise<Page<z.output<typeof record>>> {
  const { services, query } = exchange;
  const filter = { ...query, ...rangeOf(query, services.clock.now()) };
  const { items, next_cursor } = await listAudit(services.db, filter, request);
  const nameOf = await namesFor(
    exchange,
    items.flatMap(({ actor, target }) => [actor, target ?? ""]),
  );
  const named = (item: AuditItem) => ({
    ...item,
    actor_name: nameOf(item.actor),
    target_name: nameOf(item.target ?? ""),
  });
  return { items: items.map(named), next_cursor };
}

export const auditEndpoints: Endpoint[] = [
  endpoint({
    method: "GET",
    path: "/admin/audit",
    summary: "List the audit trail",
    admin: "read",
    query: z.extend(filters, { limit: paging.limit }),
    answer: pageOf(record),
    handle: (exchange) => readPage(exchange, exchange.query),
  }),

  endpoint({
    method: "GET",
    path: "/admin/audit/export",
    summary: "Export the audit trail as JSON lines. Where there is more, X-Next-Cursor says how to go on",
    admin: "read",
    query: filters,
    async handle(exchange) {
      const { call, query } = exchange;
      let lines = "";
      let cursor = query.cursor;
      for (let page = 0; page < EXPORT.mostPages && lines.length < EXPORT.mostCharacters; page++) {
        const { items, next_cursor } = await readPage(exchange, { limit: EXPORT.pageSize, cursor });
        lines += items.map((item) => `${JSON.stringify(item)}\n`).join("");
        cursor = next_cursor === null ? undefined : Number(next_cursor);
        if (cursor === undefined) break;
      }
      const headers = new Headers({ "content-type": "application/jsonl; charset=utf-8" });
      if (cursor !== undefined) {
        const next = new URLSearchParams(call.query);
        next.set("cursor", String(cursor));
        headers.set("x-next-cursor", String(cursor));
        headers.set("link", `<${call.path}?${next}>; rel="next"`);
      }
      return new Response(lines, { headers });
    },
  }),
];
