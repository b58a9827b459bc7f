import { timestamp } from "../base/clock.ts";
import {
  type Database,
  jsonChunks,
  type Page,
  type PageRequest,
  type Query,
  sql,
} from "../storage/database.ts";

/** Who did what, when and why. It names people by id alone, and never holds a token or a secret. */
export interface AuditRecord {
  /** Give one where the same event may be reported twice. */
  id?: string;
  at: number;
  actor: string;
  action: string;
  target?: string | undefined;
  reason?: string | undefined;
  details?: Record<string, unknown> | undefined;
  requestId?: string | undefined;
}

export interface AuditFilter {
  actor?: string | undefined;
  action?: string | undefined;
  target?: string | undefined;
  since?: number | undefined;
  until?: number | undefined;
}

interface AuditRow {
  number: number;
  id: string;
  created_at: number;
  actor: string;
  action: string;
  target: string | null;
  reason: string | null;
  details: string | null;
  request_id: string | null;
}

export type AuditItem = Omit<AuditRow, "number" | "created_at" | "details"> & {
  created_at: string;
  details: Record<string, unknown>;
};

/** The query that writes a record. Run it in the batch of the change that it describes. */
export function auditQuery({
  id,
  at,
  actor,
  action,
  target,
  reason,
  details,
  requestId,
}: AuditRecord): Query {
  return sql(
    `INSERT OR IGNORE INTO audit (id, created_at, actor, action, target, reason, details, request_id)
     VALUES (?, ?, ?, ?, ?, ?, ?, ?)`,
    id ?? crypto.randomUUID(),
    at,
    actor,
    action,
    target,
    reason,
    details && JSON.stringify(details),
    requestId,
  );
}

/** As `auditQuery`, for more records than a batch has room for queries. */
export function auditQueries(records: AuditRecord[]): Query[] {
  return jsonChunks(records.map((record) => ({ id: crypto.randomUUID(), ...record }))).map((chunk) =>
    sql(
      `INSERT OR IGNORE INTO audit (id, created_at, actor, action, target, reason, details, request_id)
       SELECT value ->> 'id', value ->> 'at', value ->> 'actor', value ->> 'action', value ->> 'target',
         value ->> 'reason', value -> 'details', value ->> 'requestId' FROM json_each(?)`,
      chunk,
    ),
  );
}

/** The part of an action before its dot, spelt as the index `audit_by_topic` has it. */
const TOPIC = "substr(action, 1, instr(action || '.', '.') - 1)";

/** Newest first by time, since each index ends in that. `action` matches a whole name, or its part before the dot. */
export async function listAudit(
  db: Database,
  { actor, action, target, since = 0, until = Number.MAX_SAFE_INTEGER }: AuditFilter,
  { limit, cursor }: PageRequest,
): Promise<Page<AuditItem>> {
  const byAction = [action?.includes(".") ? "action" : TOPIC, action];
  // A few actors and actions account for most records. "+" keeps SQLite off every index but the narrowest filter's.
  const isCommonActor = actor === "admin" || actor === "anonymous";
  const filters = [
    ["target", target],
    ...(isCommonActor ? [byAction, ["actor", actor]] : [["actor", actor], byAction]),
  ].filter(([, value]) => value !== undefined);
  const conditions = filters.map(
    ([column], index) => `${index === 0 ? "" : "+"}${column} = ?${index + 5} AND `,
  );
  const last = "(SELECT created_at FROM audit WHERE number = ?3)";
  const upTo = cursor === undefined ? "?2" : `min(?2, ${last}) AND (created_at < ${last} OR number < ?3)`;
  const rows = await db.all<AuditRow>(
    sql(
      `SELECT * FROM audit WHERE ${conditions.join("")}created_at >= ?1 AND created_at <= ${upTo}
       ORDER BY created_at DESC, number DESC LIMIT ?4`,
      ...[since, until, cursor, limit + 1, ...filters.map(([, value]) => value)],
    ),
  );
  const items = rows.slice(0, limit);
  const next_cursor = rows.length > limit ? String(items.at(-1)?.number) : null;
  const shown = ({ number: _, ...row }: AuditRow): AuditItem => ({
    ...row,
    created_at: timestamp(row.created_at),
    details: JSON.parse(row.details ?? "{}"),
  });
  return { items: items.map(shown), next_cursor };
}

export function sweepAudit(db: Database, before: number, limit: number): Promise<number> {
  return db.run(
    sql(
      "DELETE FROM audit WHERE number IN (SELECT number FROM audit WHERE created_at < ? LIMIT ?)",
      before,
      limit,
    ),
  );
}
