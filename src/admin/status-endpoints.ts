import type { Config } from "../config/schema.ts";
import { consoleEndpoint } from "../console/endpoint.ts";
import type { Endpoint } from "../http/endpoint.ts";

/** The console's page, and the routes that show what the gateway is doing. */
export function monitoringEndpoints(_config: Config): Endpoint[] {
  return [consoleEndpoint];
}
