import { timestamp } from "../base/clock.ts";
import { type Database, type Page, type PageRequest, type Query, sql } from "../storage/database.ts";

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

/** `action` matches a whole name, or its part before the dot. */
export async function listAudit(
  db: Database,
  filter: AuditFilter,
  request: PageRequest,
): Promise<Page<AuditItem>> {
  const { items, next_cursor } = await db.page<AuditRow>(
    "audit",
    "number",
    {
      "actor = ?": filter.actor,
      "instr(action || '.', ? || '.') = 1": filter.action,
      "target = ?": filter.target,
      "created_at >= ?": filter.since,
      "created_at <= ?": filter.until,
    },
    request,
  );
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
