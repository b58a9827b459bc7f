import { evictDurableObject, runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { type Fault, intercepted } from "./storage.ts";

/** The real relays, with their calls to D1 and their background work in the test's sight. */
export function createRelays(worldFaults) {
  // `reset` leaves the storage of an evicted object, so each world has objects of its own.
  const world = crypto.randomUUID();
  const stubOf = (region: string) => env.RELAY.get(env.RELAY.idFromName(`${world} ${region}`));
  let backgroundWork = 0;
  const relays = {
    /** Each call that a relay made to D1, as "REGION sql". */
    calls: [] as string[],
    /** By region, a fault between that relay and D1. The world's fault for `DB` applies too. */
    faults: {} as Record<string, Fault>,
    /** Each location hint that was given, by region. */
    hints: {},

    binding: (intercept) => ({
      idFromName: (region) => region,
      get(region, { locationHint }) {
        relays.hints[region] = locationHint;
        const call =
          (method) =>
          (...values) =>
            intercept("RELAY", `${region} ${method}`, () => relays.call(region, method, values));
        return new Proxy({}, { get: (_, method) => call(method) });
      },
    }),

    call: (region, method, values) =>
      runInDurableObject(stubOf(region), async (relay, { storage }) => {
        const { DB } = intercepted((_, what, real) => {
          relays.calls.push(`${region} ${what}`);
          const fault = relays.faults[region] ?? worldFaults().DB;
          return fault ? fault(real, what) : real();
        });
        const waitUntil = (work) => {
          backgroundWork++;
          work.finally(() => backgroundWork--);
        };
        Object.assign(relay, { env: { DB }, ctx: { storage, waitUntil } });
        return structuredClone(await relay[method](...structuredClone(values)));
      }),

    /** A promise of one object cannot be awaited in another, so this polls. */
    async settle() {
      while (backgroundWork > 0) await scheduler.wait(1);
    },
    evict: (region) => evictDurableObject(stubOf(region)).catch(() => undefined),
    rows: (region, query) =>
      runInDurableObject(stubOf(region), (_, { storage }) => storage.sql.exec(query).toArray()),
  };
  return relays;
}
