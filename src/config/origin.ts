import * as z from "zod";
import { bindingName, claimPath, duration, headerName, oneOrMore, originUrl, plainPath } from "./values.ts";

const originTable = z
  .strictObject({
    url: originUrl.optional(),
    binding: bindingName.optional(),
    timeout: duration("1ms", "1h").prefault("30s"),
    assertion_secret: bindingName.optional(),
  })
  .refine(({ url, binding }) => url ?? binding, "needs a url or a binding");

export const origin = z
  .union([originUrl, originTable], "must be a URL, or a table with a url or a binding")
  .transform((value) => (typeof value === "string" ? originTable.parse({ url: value }) : value));

const cors = z.strictObject({
  origins: oneOrMore(
    z
      .string()
      .regex(
        /^(\*|[a-z][a-z\d+.-]*:\/\/[a-z\d.:[\]-]+)$/,
        'must be "*" or an origin such as "https://app.example.com", in lower case with no final slash',
      ),
  ),
  credentials: z.boolean().default(false),
  headers: z.array(headerName).optional(),
  expose: z.array(headerName).default([]),
  max_age: duration("0s").prefault("10m"),
});

/** The keys that say how requests are forwarded. */
export const forwardingKeys = {
  origin,
  forward_token: z.boolean().default(true),
  headers: z.record(headerName, claimPath).default({}),
  cors: cors.optional(),
};

/** What a route may say of that for itself. */
export const routeForwardingKeys = {
  origin: origin.optional(),
  strip_prefix: z.union([z.boolean(), plainPath]).optional(),
};

export type OriginConfig = z.output<typeof origin>;
export type CorsConfig = z.output<typeof cors>;
