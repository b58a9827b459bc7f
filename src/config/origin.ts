import * as z from "zod/mini";
import { bindingName, claimPath, duration, headerName, oneOrMore, originUrl, plainPath } from "./values.ts";

const headerText = z.string().check(z.regex(/^[\x20-\x7e]*$/, "must be printable ASCII, on one line"));

const headerValue = z.union(
  [headerText, z.strictObject({ secret: bindingName, prefix: z._default(headerText, "") })],
  'must be text, or a table such as { secret = "NAME" }',
);

const originSettings = z.strictObject({
  url: z.optional(originUrl),
  binding: z.optional(bindingName),
  timeout: z.prefault(duration("1ms", "1h"), "30s"),
  assertion_secret: z.optional(bindingName),
  headers: z._default(z.record(headerName, headerValue), {}),
  rewrite: z._default(z.enum(["absolute", "all", "none"]), "absolute"),
  rewrite_origin: z.optional(z.boolean()),
});

const originTable = originSettings.check(
  z.refine(({ url, binding }) => url ?? binding, "needs a url or a binding"),
);

export const origin = z.pipe(
  z.union([originUrl, originTable], "must be a URL, or a table with a url or a binding"),
  z.transform((value) => (typeof value === "string" ? originTable.parse({ url: value }) : value)),
);

/** A wildcard needs a domain of one's own under it, so "https://*.com" is not one. */
const PAGE_ORIGIN =
  /^(\*|[a-z][a-z\d+.-]*:\/\/([a-z\d.:[\]-]+|\*\.(([a-z\d-]+\.)+[a-z\d-]+|localhost)(:\d+)?))$/;

const cors = z.strictObject({
  origins: oneOrMore(
    z
      .string()
      .check(
        z.regex(
          PAGE_ORIGIN,
          'must be "*" or an origin such as "https://app.example.com" or "https://*.example.com", in lower case with no final slash',
        ),
      ),
  ),
  credentials: z._default(z.boolean(), false),
  headers: z.optional(z.array(headerName)),
  expose: z._default(z.array(headerName), []),
  max_age: z.prefault(duration("0s"), "10m"),
});

const claimHeaders = z.record(headerName, claimPath);

const loginUrl = z
  .string()
  .check(
    z.regex(
      /^(https?:\/\/[a-z\d.:[\]-]+(?=[/?]|$)|\/(?!\/))(\{return\}|[\x21-\x5b\x5d-\x7a|~])*$/i,
      'must be a URL or a path in ASCII, such as "/login?next={return}", with no other placeholder',
    ),
  );

/** The keys that say how requests are forwarded. */
export const forwardingKeys = {
  /** Left out, it has neither a url nor a binding, and stands for the origin in the same Worker. */
  origin: z.pipe(
    z.optional(origin),
    z.transform((value) => value ?? originSettings.parse({})),
  ),
  forward_token: z._default(z.boolean(), true),
  headers: z._default(claimHeaders, {}),
  cors: z.optional(cors),
  request_id: z._default(z.enum(["new", "keep"]), "new"),
  require_https: z._default(z.boolean(), false),
  forward_auth: z._default(z.boolean(), false),
};

/** What a route may say of that for itself. */
export const routeForwardingKeys = {
  origin: z.optional(origin),
  strip_prefix: z.optional(z.union([z.boolean(), plainPath])),
  headers: z.optional(claimHeaders),
  cors: z.optional(
    z.union(
      [z.pipe(z.boolean(), z.literal(false, "must be false or a table")), cors],
      "must be false or a table",
    ),
  ),
  cache: z._default(z.boolean(), false),
  login_url: z.optional(loginUrl),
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
