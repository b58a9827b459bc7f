import { type Endpoint, endpoint } from "../http/endpoint.ts";
import { relayReport, relayStatus, syncRelays } from "../relay/status.ts";

export const relayEndpoints: Endpoint[] = [
  endpoint({
    method: "GET",
    path: "/admin/relays",
    summary: "Show each relay's position and lease",
    admin: "read",
    answer: relayReport,
    handle: ({ services }) => relayStatus(services),
  }),

  endpoint({
    method: "POST",
    path: "/admin/relays/sync",
    summary: "Have every relay start again from D1",
    admin: "revoke",
    answer: relayReport,
    async handle({ services, audit }) {
      const report = await syncRelays(services);
      const unreachable = report.items
        .filter(({ state }) => state === "unreachable")
        .map(({ region }) => region);
      if (report.enabled)
        await services.db.batch([audit({ action: "relays.synced", details: { unreachable } })]);
      return report;
    },
  }),
];
