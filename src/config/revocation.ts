import * as z from "zod";
import { revocationConnectionKeys } from "./events.ts";
import { duration } from "./values.ts";

/** The location hints at which Cloudflare runs Durable Objects. */
const SERVED_REGIONS = ["wnam", "enam", "weur", "eeur", "apac", "apac-ne", "apac-se", "oc"] as const;
/** The last three are accepted as hints, but their objects are placed in a neighbouring region. */
export const REGIONS = [...SERVED_REGIONS, "sam", "afr", "me"] as const;
export type Region = (typeof REGIONS)[number];

/** The keys that say how soon a revocation holds everywhere. */
export const revocationKeys = {
  revocation: z
    .strictObject({
      max_staleness: duration("0s", "1h").prefault("5s"),
      outage_grace: duration("0s", "7d").prefault("0s"),
      regions: z
        .array(z.enum(REGIONS))
        .min(1, "must name a region; to run without relays, remove the RELAY binding")
        .refine((regions) => new Set(regions).size === regions.length, "must name each region once")
        .default([...SERVED_REGIONS]),
      lease: duration("0s", "1d").prefault("15m"),
      ...revocationConnectionKeys,
    })
    .prefault({}),
};
