import * as z from "zod";
import { bindingName, claimPath, duration, headerName, oneOrMore, originUrl, plainPath } from "./values.ts";

const headerText = z.string().regex(/^[\x20-\x7e]*$/, "must be printable ASCII, on one line");

const headerValue = z.union(
  [headerText, z.strictObject({ secret: bindingName, prefix: headerText.default("") })],
  'must be text, or a table such as { secret = "NAME" }',
);

const originSettings = z.strictObject({
  url: originUrl.optional(),
  binding: bindingName.optional(),
  timeout: duration("1ms", "1h").prefault("30s"),
  assertion_secret: bindingName.optional(),
  headers: z.record(headerName, headerValue).default({}),
  rewrite: z.enum(["absolute", "all", "none"]).default("absolute"),
  rewrite_origin: z.boolean().optional(),
});

const originTable = originSettings.refine(({ url, binding }) => url ?? binding, "needs a url or a binding");

export const origin = z
  .union([originUrl, originTable], "must be a URL, or a table with a url or a binding")
  .transform((value) => (typeof value === "string" ? originTable.parse({ url: value }) : value));

/** A wildcard needs a domain of one's own under it, so "https://*.com" is not one. */
const PAGE_ORIGIN =
  /^(\*|[a-z][a-z\d+.-]*:\/\/([a-z\d.:[\]-]+|\*\.(([a-z\d-]+\.)+[a-z\d-]+|localhost)(:\d+)?))$/;

const cors = z.strictObject({
  origins: oneOrMore(
    z
      .string()
      .regex(
        PAGE_ORIGIN,
        'must be "*" or an origin such as "https://app.example.com" or "https://*.example.com", in lower case with no final slash',
      ),
  ),
  credentials: z.boolean().default(false),
  headers: z.array(headerName).optional(),
  expose: z.array(headerName).default([]),
  max_age: duration("0s").prefault("10m"),
});

const claimHeaders = z.record(headerName, claimPath);

const loginUrl = z
  .string()
  .regex(
    /^(https?:\/\/[a-z\d.:[\]-]+(?=[/?]|$)|\/(?!\/))(\{return\}|[\x21-\x5b\x5d-\x7a|~])*$/i,
    'must be a URL or a path in ASCII, such as "/login?next={return}", with no other placeholder',
  );

/** The keys that say how requests are forwarded. */
export const forwardingKeys = {
  /** Left out, it has neither a url nor a binding, and stands for the origin in the same Worker. */
  origin: origin.optional().transform((value) => value ?? originSettings.parse({})),
  forward_token: z.boolean().default(true),
  headers: claimHeaders.default({}),
  cors: cors.optional(),
  request_id: z.enum(["new", "keep"]).default("new"),
  require_https: z.boolean().default(false),
  forward_auth: z.boolean().default(false),
};

/** What a route may say of that for itself. */
export const routeForwardingKeys = {
  origin: origin.optional(),
  strip_prefix: z.union([z.boolean(), plainPath]).optional(),
  headers: claimHeaders.optional(),
  cors: z
    .union([z.boolean().pipe(z.literal(false, "must be false or a table")), cors], "must be false or a table")
    .optional(),
  cache: z.boolean().default(false),
  login_url: loginUrl.optional(),
};

export type OriginConfig = z.output<typeof origin>;
export type CorsConfig = z.output<typeof cors>;

/** Whether `origins` names a page's origin, exactly or by a wildcard. `"*"` names nobody. */
export function listsOrigin({ origins }: CorsConfig, page: string): boolean {
  return origins.some((listed) => {
    const star = listed.indexOf("://*.") + "://".length;
    if (star < "://".length) return listed === page && listed !== "*";
    const domain = listed.slice(star + 1);
    return (
      page.startsWith(listed.slice(0, star)) &&
      page.endsWith(domain) &&
      /^[a-z\d_-]+(\.[a-z\d_-]+)*$/.test(page.slice(star, -domain.length))
    );
  });
}
