import * as z from "zod/mini";
import { duration, nonEmpty, oneOrMore, secureUrl } from "./values.ts";

/** How an issuer's sign-out messages are addressed and signed. */
export const eventsTable = z.strictObject({
  audience: z.optional(oneOrMore(nonEmpty)),
  issuer: z.optional(nonEmpty),
  jwks_url: z.optional(secureUrl),
});

export type EventsConfig = z.output<typeof eventsTable>;

export const trustEventKeys = {
  events: z.optional(
    z.extend(eventsTable, {
      /** No token is accepted past this age, so what a message adds to the log can be swept then. */
      max_token_age: z.prefault(duration("1m"), "30d"),
      /** What a message that names both ends. "subject" is for an issuer whose access tokens have no `sid`. */
      ends: z._default(z.enum(["session", "subject"]), "session"),
    }),
  ),
};

const endConnections = z.enum(["never", "revoked", "revoked_or_expired"]);

export const revocationConnectionKeys = {
  end_connections: z._default(endConnections, "never"),
  /** What Cloudflare allows one invocation. A Worker cannot ask, so the defaults are the paid plan's. */
  connection_limits: z.prefault(
    z.strictObject({
      cpu: z.prefault(duration("10ms", "5m"), "30s"),
      subrequests: z._default(z.int().check(z.gte(10)), 1000),
    }),
    {},
  ),
};
export const routeConnectionKeys = { end_connections: z.optional(endConnections) };
