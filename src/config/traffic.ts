import * as z from "zod/mini";

/** The keys that say what is recorded of traffic. */
export const trafficKeys = {
  access_log: z._default(z.boolean(), false),
  traffic: z.prefault(
    z.strictObject({ counts: z._default(z.boolean(), true), samples: z._default(z.boolean(), true) }),
    {},
  ),
};
