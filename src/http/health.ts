import * as z from "zod/mini";
import { SECOND } from "../base/clock.ts";
import type { Background } from "../base/env.ts";
import { causeOf } from "../base/errors.ts";
import type { Fault } from "../config/bindings.ts";
import { relayItem, relayStatus } from "../relay/status.ts";
import type { Services } from "../services.ts";
import { Flights } from "../storage/flights.ts";
import { missingTablesProblem } from "../storage/tables.ts";
import { upkeepReport, upkeepState } from "../upkeep/state.ts";
import { type Endpoint, endpoint } from "./endpoint.ts";

/** Anyone may ask, so storage is asked no more often than this. A recovery shows sooner. */
const CHECK_INTERVAL = 3 * SECOND;
const RECHECK_INTERVAL = SECOND;

/** What health shows beside its verdict is read no more often than this. */
const DETAILS_INTERVAL = 5 * SECOND;

const details = z.object({
  ...z.partial(z.pick(upkeepReport, { warnings: true, backlog: true, database: true })).shape,
  relays: z
    .optional(z.array(relayItem))
    .check(z.describe("Those of the regions in use. One that is down is no fault.")),
});
type Details = z.output<typeof details>;

export function healthResponse(faults: Fault[], shown: Details = {}): Response {
  const headers = { "cache-control": "no-store" };
  if (faults.length === 0) return Response.json({ status: "ok", faults, ...shown }, { headers });
  return Response.json(
    { status: "failing", faults, ...shown },
    { status: 503, headers: { ...headers, "retry-after": "1" } },
  );
}

export async function findFaults({ db, cache, keyring }: Services): Promise<Fault[]> {
  const checks: Record<string, Promise<unknown>> = {
    DB: missingTablesProblem(db),
    KEYS: cache.check(),
    KEYRING: keyring.ask((ring, call) => ring.check(call)),
  };
  const outcomes = await Promise.all(
    Object.entries(checks).map(async ([part, check]) => ({ part, problem: await check.catch(causeOf) })),
  );
  return outcomes.filter((outcome): outcome is Fault => typeof outcome.problem === "string");
}

async function readDetails(services: Services): Promise<Details & { faults: Fault[] }> {
  const [relays, upkeep] = await Promise.all([
    services.relays && relayStatus(services, { onlyInUse: true }),
    // `findFaults` says why the database cannot be read.
    upkeepState(services).catch(() => undefined),
  ]);
  const { faults = [], warnings, backlog, database } = upkeep ?? {};
  return { faults, warnings, backlog, database, relays: relays?.items };
}

/** Reads at most once in each interval, however many ask. */
function spaced<Value>(
  intervalAfter: (value: Value) => number,
  read: (services: Services) => Promise<Value>,
): (services: Services, background: Background) => Promise<Value> {
  const flights = new Flights<Value>();
  let last: { value: Value; at: number } | undefined;
  return async (services, background) => {
    if (!last || services.clock.now() - last.at >= intervalAfter(last.value))
      last = {
        value: await flights.share("read", background, () => read(services)),
        at: services.clock.now(),
      };
    return last.value;
  };
}

export function healthEndpoint(): Endpoint {
  const faultsOf = spaced(
    (faults: Fault[]) => (faults.length > 0 ? RECHECK_INTERVAL : CHECK_INTERVAL),
    findFaults,
  );
  const detailsOf = spaced(() => DETAILS_INTERVAL, readDetails);
  return endpoint({
    method: "GET",
    path: "/health",
    summary: "Say whether the gateway can work, and which part is missing or broken if not",
    statuses: [200, 503],
    answer: z.object({
      status: z.enum(["ok", "failing"]),
      faults: z.array(z.object({ part: z.string(), problem: z.string() })),
      ...details.shape,
    }),
    async handle({ services, call }) {
      const [found, { faults, ...shown }] = await Promise.all([
        faultsOf(services, call.background),
        detailsOf(services, call.background),
      ]);
      return healthResponse([...found, ...faults], shown);
    },
  });
}
