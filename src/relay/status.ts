import * as z from "zod/mini";
import { SECOND, timestamp } from "../base/clock.ts";
import { type Commit, lastCommit } from "../revocation/commit.ts";
import type { Services } from "../services.ts";
import { type Database, REQUEST_PATIENCE, rowsOf, sql } from "../storage/database.ts";
import type { RelayState } from "./relay.ts";
import type { RegionOutcome } from "./relays.ts";

const MOST_COUNTED = 10_000;
/** Long enough to throw a large copy away and read D1 again. */
const SYNC_PATIENCE = 10 * SECOND;

export const relayItem = z.object({
  region: z.string(),
  state: z
    .enum(["current", "behind", "idle", "unreachable"])
    .check(z.describe("An idle relay holds no lease, and reads D1 before it answers.")),
  position: z.nullable(z.int()).check(z.describe("The head of its copy of the log.")),
  behind: z.nullable(z.int()).check(z.describe("How many rows it lacks, counted up to 10,000.")),
  lease_until: z.nullable(z.string()),
  last_asked_at: z.nullable(z.string()),
});

export const relayReport = z.object({
  enabled: z.boolean().check(z.describe("Whether this Worker has the RELAY binding.")),
  head: z.nullable(z.int()).check(z.describe("The head of the log in D1. Null while D1 is down.")),
  items: z.array(relayItem),
});

type RelayItem = z.output<typeof relayItem>;
export type RelayReport = z.output<typeof relayReport>;

async function rowsAfter(db: Database, position: number, head: number): Promise<number | null> {
  const count =
    "SELECT count(*) AS count FROM (SELECT 1 FROM revocations WHERE seq > ? AND seq <= ? LIMIT ?)";
  const results = await db
    .batch([sql(count, position, head, MOST_COUNTED)], REQUEST_PATIENCE)
    .catch(() => []);
  return rowsOf<{ count: number }>(results[0])[0]?.count ?? null;
}

async function describe(
  { db, clock }: Services,
  outcome: RegionOutcome<RelayState>,
  last: Commit | undefined,
): Promise<RelayItem> {
  const { region } = outcome;
  if ("failure" in outcome) {
    // What D1 granted is what a revocation would have to wait out.
    const granted = last?.leases.find((lease) => lease.region === region)?.lease_until ?? 0;
    const lease_until = granted > clock.now() ? timestamp(granted) : null;
    return { region, state: "unreachable", position: null, behind: null, lease_until, last_asked_at: null };
  }
  const { position, isLeased, isPartial, leaseUntil, askedAt } = outcome.value;
  const head = last?.step.head.seq;
  const isBehind = head !== undefined && position < head;
  const known = isLeased && head !== undefined ? 0 : null;
  return {
    region,
    state: !isLeased ? "idle" : isBehind || isPartial ? "behind" : "current",
    position,
    behind: isLeased && isBehind ? await rowsAfter(db, position, head) : known,
    lease_until: timestamp(leaseUntil),
    last_asked_at: timestamp(askedAt),
  };
}

async function report(
  services: Services,
  last: Commit | undefined,
  outcomes: RegionOutcome<RelayState>[] | undefined,
): Promise<RelayReport> {
  // Without the binding, a lease that an earlier deploy's relay took is still one to know of.
  const live = last?.leases.filter(({ lease_until }) => lease_until > services.clock.now()) ?? [];
  const listed = outcomes ?? live.map(({ region }) => ({ region, failure: "no RELAY binding" }));
  return {
    enabled: outcomes !== undefined,
    head: last?.step.head.seq ?? null,
    items: await Promise.all(listed.map((outcome) => describe(services, outcome, last))),
  };
}

/** A region that the configuration no longer names may still hold a lease. */
function allRegions({ config }: Services, last: Commit | undefined): string[] {
  return [...new Set([...config.revocation.regions, ...(last?.leases ?? []).map(({ region }) => region)])];
}

/** Where each relay stands. It answers while D1 is down, too. With `onlyInUse`, regions that have no traffic are left asleep. */
export async function relayStatus(services: Services, { onlyInUse = false } = {}): Promise<RelayReport> {
  const last = await lastCommit(services.db, REQUEST_PATIENCE).catch(() => undefined);
  const regions = onlyInUse && last ? last.leases.map(({ region }) => region) : allRegions(services, last);
  return report(services, last, await services.relays?.each((relay, terms) => relay.state(terms), regions));
}

/** Has every region start again from D1. D1 is read first, so that no copy is thrown away while it is down. */
export async function syncRelays(services: Services): Promise<RelayReport> {
  const last = await lastCommit(services.db);
  const regions = allRegions(services, last);
  const outcomes = await services.relays?.each(
    (relay, terms) => relay.startAgain(terms),
    regions,
    SYNC_PATIENCE,
  );
  return report(services, last, outcomes);
}
