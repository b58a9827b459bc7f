import * as z from "zod/mini";

/** What keeps D1 from filling up, and says how full it is. */
export const limitKeys = {
  limits: z.prefault(
    z.strictObject({
      write_burst: z._default(z.int().check(z.gte(1)), 60),
      writes_per_minute: z._default(z.int().check(z.gte(1)), 30),
      /** A Worker cannot ask which plan it is on. This is the paid plan's cap, and the free plan's is 500. */
      database_mb: z._default(z.int().check(z.gte(1)), 10_000),
    }),
    {},
  ),
};
