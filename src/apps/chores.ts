import type { Chores } from "../storage/chores.ts";
import { sweepUnusedApps } from "./apps.ts";
import { sweepDeviceRequests } from "./device-requests.ts";

export const appChores: Chores = {
  sweeps: {
    unused_apps: ({ db }, now, limit) => sweepUnusedApps(db, now, limit),
    device_requests: ({ db }, now, limit) => sweepDeviceRequests(db, now, limit),
  },
};
