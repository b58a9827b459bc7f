import { HOUR, SECOND } from "../base/clock.ts";
import { LEASES, type Lease } from "../revocation/commit.ts";
import type { Services } from "../services.ts";
import type { Chores } from "../storage/chores.ts";
import { sql } from "../storage/database.ts";

/** A visit may fetch thousands of the region's API keys again. */
const VISIT_PATIENCE = 60 * SECOND;

/** Renews the leases of the relays in use, which also brings them any write whose push was lost. */
async function tendRelays({ db, relays, clock }: Services): Promise<void> {
  const regions = (await db.all<Lease>(LEASES)).map(({ region }) => region);
  const visits = (await relays?.each((relay, terms) => relay.tend(terms), regions, VISIT_PATIENCE)) ?? [];
  const unused = regions.filter((_, index) => {
    const visit = visits[index];
    return !visit || ("value" in visit && !visit.value);
  });
  if (unused.length > 0) {
    // The hour lets a few more visits sweep the last of a region's samples.
    const forget =
      "DELETE FROM relay_leases WHERE region IN (SELECT value FROM json_each(?)) AND lease_until < ?";
    await db.run(sql(forget, JSON.stringify(unused), clock.now() - HOUR));
  }
  const failures = visits.flatMap((visit) => ("failure" in visit ? `${visit.region}: ${visit.failure}` : []));
  if (failures.length > 0) throw new Error(failures.join("; "));
}

export const relayChores: Chores = { jobs: { relays: tendRelays } };
