import * as z from "zod/mini";
import { HOUR, timestamp } from "../base/clock.ts";
import { causeOf } from "../base/errors.ts";
import type { Fault } from "../config/bindings.ts";
import { sealedHashKeys } from "../keys/hash-keys.ts";
import type { Services } from "../services.ts";
import { type Query, REQUEST_PATIENCE, rowsOf, sql } from "../storage/database.ts";
import { Note } from "../storage/notes.ts";
import type { StoredBytes } from "../storage/sealed.ts";
import { SEALED_COLUMNS } from "./chores.ts";

/** A row is overdue, and cron is late, after this long. */
const PATIENCE = HOUR;
/** For each table, since anyone may ask for health. */
const MOST_COUNTED = 1000;
const NEARLY_FULL = 0.8;
const MEGABYTE = 1_000_000;

export const lastRun = new Note<{ at: number; failed: string[]; unfinished: string[] }>("cron");

const time = z.nullable(z.string().check(z.meta({ format: "date-time" })));
const findings = z.array(z.object({ part: z.string(), problem: z.string() }));

export const upkeepReport = z.object({
  last_run_at: time.check(z.describe("When cron last ran.")),
  failed_jobs: z.array(z.string()),
  backlog: z.object({
    rows: z
      .int()
      .check(z.describe("Rows that were due for the sweep an hour ago, counted up to 1000 in each table.")),
    since: time.check(z.describe("When the oldest of them was due.")),
    unfinished: z.array(z.string()).check(z.describe("The sweeps that the last run had no time to finish.")),
  }),
  database: z.object({ bytes: z.int(), cap_bytes: z.int() }),
  faults: findings.check(z.describe("What keeps the gateway from working.")),
  warnings: findings,
});

export type UpkeepReport = z.output<typeof upkeepReport>;

/** The tables that grow with use, each with the column by which a row is due and how long it is kept past that. */
function overdueQueries({ config: { leeway, audit }, clock }: Services): Query[] {
  const tables = [
    ["tokens", "expires_at", leeway],
    ["spent", "expires_at", leeway],
    ["revocations", "keep_until", leeway],
    ["audit", "created_at", audit.retention],
  ] as const;
  return tables.map(([table, column, kept]) =>
    sql(
      `SELECT count(*) AS count, min(${column}) + ?2 AS since
       FROM (SELECT ${column} FROM ${table} WHERE ${column} < ?1 - ?2 ORDER BY ${column} LIMIT ${MOST_COUNTED})`,
      clock.now() - PATIENCE,
      kept,
    ),
  );
}

interface HashKeyRow {
  id: string;
  sealed: StoredBytes;
  sealed_by: string;
}

async function hashKeyFaults({ vault }: Services, rows: HashKeyRow[]): Promise<Fault[]> {
  for (const { id, sealed, sealed_by } of rows) {
    try {
      await sealedHashKeys.open(vault, id, sealed);
    } catch (error) {
      const remedy = vault.tags.includes(sealed_by)
        ? `Put the right key back under the id "${sealed_by}". If it is lost, give the new one another id`
        : `Put "${sealed_by}" back in VAULT_KEYS. If it is lost`;
      const problem = `API keys, refresh tokens and people cannot be made or used. ${causeOf(error)} ${remedy}, run "gatehouse vault abandon ${sealed_by}".`;
      return [{ part: "VAULT_KEYS", problem }];
    }
  }
  return [];
}

function warningsOf(
  report: Omit<UpkeepReport, "warnings">,
  isLate: boolean,
  lost: { table: string; id: string }[],
): Fault[] {
  const { failed_jobs, backlog, database } = report;
  const share = database.bytes / database.cap_bytes;
  const warnings: [boolean, string, string][] = [
    [isLate, "cron", "Cron has not run for over an hour. Check the Worker's cron trigger."],
    [
      failed_jobs.length > 0,
      "cron",
      `These jobs failed in the last run: ${failed_jobs.join(", ")}. The log says why.`,
    ],
    [
      backlog.rows > 0 || backlog.unfinished.length > 0,
      "DB",
      "The sweep is behind, so expired rows are piling up.",
    ],
    [
      share >= NEARLY_FULL,
      "DB",
      `The database is at ${Math.floor(share * 100)}% of limits.database_mb. A full one can neither issue nor revoke.`,
    ],
    ...lost.map(({ table, id }): [boolean, string, string] => [
      true,
      "VAULT_KEYS",
      `Values in ${table} need the vault key "${id}", which is not in VAULT_KEYS.`,
    ]),
  ];
  return warnings.flatMap(([applies, part, problem]) => (applies ? [{ part, problem }] : []));
}

/** How cron and the database are doing, from one batch of short reads. */
export async function upkeepState(services: Services): Promise<UpkeepReport> {
  const { db, vault, config, clock } = services;
  const overdue = overdueQueries(services);
  const [note, hashKeys, ...rest] = await db.batch(
    [
      lastRun.read(),
      sql("SELECT * FROM hash_keys"),
      ...overdue,
      ...SEALED_COLUMNS.map((column) => column.keysInUse()),
    ],
    REQUEST_PATIENCE,
  );
  const run = lastRun.valueIn(note);
  const late = rest
    .splice(0, overdue.length)
    .flatMap(rowsOf<{ count: number; since: number }>)
    .filter(({ count }) => count > 0);
  const lost = SEALED_COLUMNS.flatMap(({ table }, index) =>
    rowsOf<{ id: string }>(rest[index]).flatMap(({ id }) => (vault.tags.includes(id) ? [] : [{ table, id }])),
  );
  const report = {
    last_run_at: timestamp(run?.at),
    failed_jobs: run?.failed ?? [],
    backlog: {
      rows: late.reduce((sum, { count }) => sum + count, 0),
      since: late.length > 0 ? timestamp(Math.min(...late.map(({ since }) => since))) : null,
      unfinished: run?.unfinished ?? [],
    },
    database: { bytes: note?.meta.size_after ?? 0, cap_bytes: config.limits.database_mb * MEGABYTE },
    faults: await hashKeyFaults(services, rowsOf<HashKeyRow>(hashKeys)),
  };
  return {
    ...report,
    warnings: warningsOf(report, run !== undefined && clock.now() - run.at > PATIENCE, lost),
  };
}
