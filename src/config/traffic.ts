import * as z from "zod";

/** The keys that say what is recorded of traffic. */
export const trafficKeys = {
  access_log: z.boolean().default(false),
  traffic: z.strictObject({ samples: z.boolean().default(true) }).prefault({}),
};
