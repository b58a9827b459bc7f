import * as z from "zod";
import { revocationConnectionKeys } from "./events.ts";
import { duration } from "./values.ts";

/** The keys that say how soon a revocation holds everywhere. */
export const revocationKeys = {
  revocation: z
    .strictObject({
      max_staleness: duration("0s", "1h").prefault("5s"),
      outage_grace: duration("0s", "7d").prefault("0s"),
      ...revocationConnectionKeys,
    })
    .prefault({}),
};
