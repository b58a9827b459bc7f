import * as z from "zod";
import { duration, nonEmpty, oneOrMore, secureUrl } from "./values.ts";

/** How an issuer's sign-out messages are addressed and signed. */
export const eventsTable = z.strictObject({
  audience: oneOrMore(nonEmpty).optional(),
  issuer: nonEmpty.optional(),
  jwks_url: secureUrl.optional(),
});

export type EventsConfig = z.output<typeof eventsTable>;

export const trustEventKeys = {
  events: eventsTable
    .extend({
      /** No token is accepted past this age, so what a message adds to the log can be swept then. */
      max_token_age: duration("1m").prefault("30d"),
      /** What a message that names both ends. "subject" is for an issuer whose access tokens have no `sid`. */
      ends: z.enum(["session", "subject"]).default("session"),
    })
    .optional(),
};

const endConnections = z.enum(["never", "revoked", "revoked_or_expired"]);

export const revocationConnectionKeys = {
  end_connections: endConnections.default("never"),
  /** What Cloudflare allows one invocation. A Worker cannot ask, so the defaults are the paid plan's. */
  connection_limits: z
    .strictObject({
      cpu: duration("10ms", "5m").prefault("30s"),
      subrequests: z.int().min(10).default(1000),
    })
    .prefault({}),
};
export const routeConnectionKeys = { end_connections: endConnections.optional() };
