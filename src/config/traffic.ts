import * as z from "zod";

/** The keys that say what is recorded of traffic. */
export const trafficKeys = {
  access_log: z.boolean().default(false),
  traffic: z
    .strictObject({ counts: z.boolean().default(true), samples: z.boolean().default(true) })
    .prefault({}),
};
