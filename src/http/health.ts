import * as z from "zod";
import { SECOND } from "../base/clock.ts";
import { causeOf } from "../base/errors.ts";
import type { Fault } from "../config/bindings.ts";
import type { Services } from "../services.ts";
import { Flights } from "../storage/flights.ts";
import { missingTablesProblem } from "../storage/tables.ts";
import { type Endpoint, endpoint } from "./endpoint.ts";

/** Anyone may ask, so storage is asked no more often than this. */
const CHECK_INTERVAL = SECOND;

export function healthResponse(faults: Fault[]): Response {
  const headers = { "cache-control": "no-store" };
  if (faults.length === 0) return Response.json({ status: "ok", faults }, { headers });
  return Response.json(
    { status: "failing", faults },
    { status: 503, headers: { ...headers, "retry-after": "1" } },
  );
}

async function findFaults({ db, cache, keyring }: Services): Promise<Fault[]> {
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

export function healthEndpoint(): Endpoint {
  const flights = new Flights<Fault[]>();
  let last = { faults: [] as Fault[], at: -Infinity };
  return endpoint({
    method: "GET",
    path: "/health",
    summary: "Say whether the gateway can work, and which part is missing or broken if not",
    statuses: [200, 503],
    answer: z.object({
      status: z.enum(["ok", "failing"]),
      faults: z.array(z.object({ part: z.string(), problem: z.string() })),
    }),
    async handle({ services, call }) {
      if (services.clock.now() - last.at >= CHECK_INTERVAL) {
        last = {
          faults: await flights.share("check", call.background, () => findFaults(services)),
          at: services.clock.now(),
        };
      }
      return healthResponse(last.faults);
    },
  });
}
