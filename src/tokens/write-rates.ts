import { type Database, rowsOf, sql } from "../storage/database.ts";

/** Adds `cost` milliseconds of writes to a subject's account, and answers until when all isolates' writes have it in debt. */
export async function reportWrites(db: Database, sub: string, cost: number, now: number): Promise<number> {
  const [, account] = await db.batch([
    sql(
      `INSERT INTO write_rates (sub, paid_until, reported_by) VALUES (?1, ?2 + ?3, ?4)
       ON CONFLICT (sub) DO UPDATE SET paid_until = max(paid_until, ?2) + ?3, reported_by = ?4 WHERE reported_by != ?4`,
      ...[sub, now, Math.floor(cost), crypto.randomUUID()],
    ),
    sql("SELECT paid_until FROM write_rates WHERE sub = ?", sub),
  ]);
  return rowsOf<{ paid_until: number }>(account)[0]?.paid_until ?? now;
}

export function sweepWriteRates(db: Database, now: number, limit: number): Promise<number> {
  return db.run(
    sql(
      "DELETE FROM write_rates WHERE sub IN (SELECT sub FROM write_rates WHERE paid_until <= ? LIMIT ?)",
      now,
      limit,
    ),
  );
}
