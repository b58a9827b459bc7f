import type { Config } from "../config/schema.ts";
import type { Endpoint } from "../http/endpoint.ts";

/** Where issuers say that someone has been signed out. */
export function eventEndpoints(_config: Config): Endpoint[] {
  return [];
}
