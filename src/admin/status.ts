import * as z from "zod/mini";
import { within } from "../base/clock.ts";
import { causeOf } from "../base/errors.ts";
import { type Endpoint, endpoint } from "../http/endpoint.ts";
import { findFaults } from "../http/health.ts";
import { relayStatus } from "../relay/status.ts";
import type { Services } from "../services.ts";
import { upkeepState } from "../upkeep/state.ts";
import { issuerParts } from "./status-issuers.ts";
import { counted, PATIENCE, type Part, part, partSchema, spanText } from "./status-part.ts";
import { trafficParts } from "./status-traffic.ts";

const BINDINGS: Record<string, string> = { DB: "Database", KEYRING: "Keyring", KEYS: "Cache" };

async function bindingParts(services: Services): Promise<Part[]> {
  const faults = await findFaults(services);
  return [...new Set([...Object.keys(BINDINGS), ...faults.map((fault) => fault.part)])].map((name) => {
    const problems = faults.flatMap((fault) => (fault.part === name ? fault.problem : [])).join(" ");
    return part(
      "binding",
      name,
      BINDINGS[name] ?? name,
      problems ? "failing" : "ok",
      problems || `Bound as ${name}`,
    );
  });
}

/** Regions without traffic share one part. */
async function relayParts(services: Services): Promise<Part[]> {
  const { enabled, items } = await relayStatus(services);
  const now = services.clock.now();
  const [idle, busy] = [
    items.filter(({ state }) => state === "idle"),
    items.filter(({ state }) => state !== "idle"),
  ];
  const parts = busy.map(({ region, state, position, behind, lease_until, last_asked_at }) => {
    const lease = lease_until
      ? `Its lease ends in ${spanText(Date.parse(lease_until) - now)}.`
      : "It holds no lease.";
    const place =
      state === "unreachable"
        ? "It does not answer."
        : `At position ${position}${behind ? `, ${counted(behind, "row")} behind` : ""}.`;
    const askedAt = last_asked_at ? Date.parse(last_asked_at) : null;
    // A relay that is down costs speed, and never a wrong answer.
    return part(
      "relay",
      region,
      `Relay ${region}`,
      state === "current" ? "ok" : "degraded",
      `${place} ${lease}`,
      askedAt,
    );
  });
  if (!enabled)
    return [
      ...parts,
      { ...part("relay", "none", "", "idle", "The binding RELAY is missing."), title: "There are no relays" },
    ];
  if (idle.length === 0) return parts;
  const regions = idle.map(({ region }) => region).join(", ");
  const title = `${counted(idle.length, "relay")} ${idle.length === 1 ? "is" : "are"} idle`;
  return [
    ...parts,
    { ...part("relay", regions, "", "idle", "They have had no traffic lately, and hold no lease."), title },
  ];
}

function megabytes(bytes: number): string {
  return `${(bytes / 1e6).toLocaleString("en", { maximumFractionDigits: 1 })} MB`;
}

async function upkeepParts(services: Services): Promise<Part[]> {
  const { last_run_at, backlog, database, warnings, faults } = await upkeepState(services);
  const judged = (kind: Part["kind"], name: string, subject: string, facts: string[], at?: number): Part => {
    const problems = warnings.flatMap((warning) => (warning.part === name ? warning.problem : []));
    return part(
      kind,
      name,
      subject,
      problems.length > 0 ? "degraded" : "ok",
      [...problems, ...facts].join(" "),
      at,
    );
  };
  const ranAt = Date.parse(last_run_at ?? "");
  const size = `D1 holds ${megabytes(database.bytes)} of ${megabytes(database.cap_bytes)}.`;
  const overdue =
    backlog.rows > 0 ? `The backlog is at least ${counted(backlog.rows, "row")}.` : "No row is overdue.";
  const vault = judged("storage", "VAULT_KEYS", "Vault", []);
  return [
    ranAt
      ? judged("cron", "cron", "Cron", [`It last ran ${spanText(services.clock.now() - ranAt)} ago.`], ranAt)
      : part("cron", "cron", "Cron", "idle", "It has not run yet."),
    judged("storage", "DB", "Storage", [size, overdue]),
    ...(vault.state === "ok" ? [] : [vault]),
    ...faults.map((fault) => part("binding", fault.part, fault.part, "failing", fault.problem)),
  ];
}

/** What could not be read is reported as such, and never left out. */
function orUnknown(kind: Part["kind"], subject: string, parts: Promise<Part[]>): Promise<Part[]> {
  return within(PATIENCE, parts).catch((error: unknown) => [
    { ...part(kind, kind, "", "degraded", causeOf(error)), title: `The state of ${subject} is not known` },
  ]);
}

export const statusEndpoint: Endpoint = endpoint({
  method: "GET",
  path: "/admin/status",
  summary: "Give the state of each origin, key set and relay, of storage and of cron",
  admin: "read",
  answer: z.object({ status: z.enum(["ok", "degraded", "failing"]), parts: z.array(partSchema) }),
  async handle({ services, call }) {
    const found = await Promise.all([
      trafficParts(services),
      issuerParts(services, call.background),
      relayParts(services),
      orUnknown("cron", "cron", upkeepParts(services)),
      orUnknown("binding", "the bindings", bindingParts(services)),
    ]);
    const parts = found.flat();
    const worst = (["failing", "degraded"] as const).find((state) =>
      parts.some((one) => one.state === state),
    );
    return { status: worst ?? ("ok" as const), parts };
  },
});
