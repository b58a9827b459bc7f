import type { Command } from "commander";
import { table } from "../terminal.ts";
import { type Context, remoteAction } from "./command.ts";
import { overviewOf, type PeriodOptions, trafficOf, warnOfGaps, withPeriod } from "./counts.ts";
import { RequestFailure } from "./http.ts";
import { EXIT, shortTime } from "./output.ts";

interface Status {
  status: "ok" | "degraded" | "failing";
  parts: { kind: string; name: string; state: string; title: string; detail: string; at: string | null }[];
}

/** Names the worst parts, since an origin that is down is no fault of the gateway's. */
function verdictOf({ status, parts }: Status): string[] {
  if (status === "ok") return ["The gateway is working."];
  return parts.filter(({ state }) => state === status).map(({ title }) => `${title}.`);
}

async function show({ since, until }: PeriodOptions, { output, connect }: Context): Promise<void> {
  const client = await connect();
  const status = await client.call<Status>("GET", "/status");
  // The parts matter most when there are no counts.
  const traffic = await trafficOf(client.withoutRetries(), { since, until }).catch((error: unknown) => {
    if (!(error instanceof RequestFailure) || error.code === "request_invalid") throw error;
    output.tell(`Traffic is not shown. ${error.message}`);
  });
  const parts = status.parts.map(({ state, kind, name, detail, at }) => [
    state === "ok" || state === "idle" ? state : state.toUpperCase(),
    kind,
    name,
    at ? `${detail} (${shortTime(at)})` : detail,
  ]);
  output.result({ ...status, traffic: traffic ?? null }, [
    ...verdictOf(status),
    "",
    ...table(parts),
    ...(traffic ? ["", ...overviewOf(traffic)] : []),
  ]);
  warnOfGaps(output, traffic?.unreachable);
  if (status.status === "failing") process.exitCode = EXIT.no;
}

export function addStatusCommand(program: Command): void {
  const command = withPeriod(program.command("status"), "1h")
    .summary("see whether the gateway is working")
    .description(
      "Show the state of each origin, issuer and relay, of storage and of cron, and the recent traffic. Exits with 2 if a part is failing.",
    );
  remoteAction(command, show);
}
