import * as z from "zod/mini";
import { timestamp } from "../base/clock.ts";
import { Refusal } from "../base/errors.ts";
import { type Endpoint, endpoint } from "../http/endpoint.ts";
import { flag, name, paging, timeText } from "../http/fields.ts";
import { rangeOf, timeRange } from "../http/time-range.ts";
import { newestFirst, placeOf, SAMPLES_KEPT_FOR } from "../traffic/sample-store.ts";
import { askRegions } from "./traffic-regions.ts";

export const refusalsEndpoint: Endpoint = endpoint({
  method: "GET",
  path: "/admin/refusals",
  summary: "List a sample of recent refusals and failures",
  admin: "read",
  query: z.strictObject({
    ...timeRange,
    limit: paging.limit,
    cursor: z.optional(
      z.string().check(z.regex(/^\d{13}\..{1,256}\.[01]$/, "must be the next_cursor of an earlier answer")),
    ),
    request_id: z.optional(name),
    code: z.optional(name),
    sub: z.optional(name),
    iss: z.optional(name),
    client_id: z.optional(name),
    route: z.optional(name),
    would_refuse: z.optional(flag),
  }),
  answer: z.object({
    items: z.array(
      z.object({
        at: timeText,
        request_id: z.string(),
        method: z.string(),
        route: z.nullable(z.string()),
        status: z.int(),
        code: z.string(),
        reason: z.string(),
        would_refuse: z.boolean(),
        region: z.string(),
        sub: z.optional(z.string()),
        iss: z.optional(z.string()),
        client_id: z.optional(z.string()),
      }),
    ),
    next_cursor: z.nullable(z.string()),
    unreachable: z.array(z.string()),
  }),
  async handle({ services, query }) {
    if (!services.config.traffic.samples)
      throw new Refusal("not_found", "No refusals are kept, because traffic.samples is false.");
    const { limit, cursor, since: _since, until: _until, ...only } = query;
    const now = services.clock.now();
    const { since = 0, until = Number.MAX_SAFE_INTEGER - 1 } = rangeOf(query, now);
    const { answers, unreachable } = await askRegions(services, {
      kind: "samples",
      since: Math.max(since, now - SAMPLES_KEPT_FOR),
      until: until + 1,
      only,
      limit: limit + 1,
      before: cursor,
    });
    const found = [...answers]
      .flatMap(([region, samples]) => samples.map((sample) => ({ ...sample, region })))
      .sort(newestFirst);
    const last = found.length > limit && found[limit - 1];
    return {
      items: found.slice(0, limit).map((sample) => ({ ...sample, at: timestamp(sample.at) })),
      next_cursor: last ? placeOf(last) : null,
      unreachable,
    };
  },
});
