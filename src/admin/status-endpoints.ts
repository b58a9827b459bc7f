import type { Config } from "../config/schema.ts";
import { consoleEndpoint } from "../console/endpoint.ts";
import type { Endpoint } from "../http/endpoint.ts";
import { configurationEndpoint } from "./configuration.ts";
import { refusalsEndpoint } from "./refusals.ts";
import { statusEndpoint } from "./status.ts";
import { metricsEndpoint, trafficEndpoint } from "./traffic.ts";

/** The console's page, and the routes that show what the gateway is doing. */
export function monitoringEndpoints(_config: Config): Endpoint[] {
  return [
    statusEndpoint,
    trafficEndpoint,
    refusalsEndpoint,
    metricsEndpoint,
    configurationEndpoint,
    consoleEndpoint,
  ];
}
