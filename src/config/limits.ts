import * as z from "zod";

/** What keeps D1 from filling up, and says how full it is. */
export const limitKeys = {
  limits: z
    .strictObject({
      write_burst: z.int().min(1).default(60),
      writes_per_minute: z.int().min(1).default(30),
      /** A Worker cannot ask which plan it is on. This is the paid plan's cap, and the free plan's is 500. */
      database_mb: z.int().min(1).default(10_000),
    })
    .prefault({}),
};
