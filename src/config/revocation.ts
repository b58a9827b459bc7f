import * as z from "zod/mini";
import { revocationConnectionKeys } from "./events.ts";
import { duration } from "./values.ts";

/** The location hints at which Cloudflare runs Durable Objects. */
const SERVED_REGIONS = ["wnam", "enam", "weur", "eeur", "apac", "apac-ne", "apac-se", "oc"] as const;
/** The last three are accepted as hints, but their objects are placed in a neighbouring region. */
export const REGIONS = [...SERVED_REGIONS, "sam", "afr", "me"] as const;
export type Region = (typeof REGIONS)[number];

/** The keys that say how soon a revocation holds everywhere. */
export const revocationKeys = {
  revocation: z.prefault(
    z.strictObject({
      max_staleness: z.prefault(duration("0s", "1h"), "5s"),
      outage_grace: z.prefault(duration("0s", "7d"), "0s"),
      regions: z._default(
        z.array(z.enum(REGIONS)).check(
          z.minLength(1, "must name a region; to run without relays, remove the RELAY binding"),
          z.refine((regions) => new Set(regions).size === regions.length, "must name each region once"),
        ),
        [...SERVED_REGIONS],
      ),
      lease: z.prefault(duration("0s", "1d"), "15m"),
      ...revocationConnectionKeys,
    }),
    {},
  ),
};
