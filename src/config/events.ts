import * as z from "zod";
import { nonEmpty, oneOrMore, secureUrl } from "./values.ts";

/** How an issuer's sign-out messages are addressed and signed. */
export const eventsTable = z.strictObject({
  audience: oneOrMore(nonEmpty).optional(),
  issuer: nonEmpty.optional(),
  jwks_url: secureUrl.optional(),
});

export const trustEventKeys = { events: eventsTable.optional() };

const endConnections = z.enum(["never", "revoked", "revoked_or_expired"]);

export const revocationConnectionKeys = { end_connections: endConnections.default("never") };
export const routeConnectionKeys = { end_connections: endConnections.optional() };
