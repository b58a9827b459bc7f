import type { Command } from "commander";
import { counted, indented } from "../terminal.ts";
import type { AdminClient } from "./admin-client.ts";
import { type Context, examples, remoteAction } from "./command.ts";
import type { Configuration } from "./configuration.ts";
import {
  type Counted,
  figure,
  labelOf,
  type PeriodOptions,
  periodOf,
  trafficOf,
  warnOfGaps,
  withPeriod,
} from "./counts.ts";
import { EXIT } from "./output.ts";

/** What enforcing one route would do. */
interface Trial {
  route: string;
  /** Those that got through. Of one that failed, the counts do not say what the rules made of it. */
  requests: number;
  failed: number;
  would_refuse: number;
  by: Record<string, Counted[]>;
}

const BREAKDOWNS = { code: "Why", client: "Apps", sub: "Subjects, from a sample" };
const MOST_NAMED = 5;

async function trialOf(client: AdminClient, period: PeriodOptions, counts: Counted): Promise<Trial> {
  const { key: route, passed, failed, would_refuse } = counts;
  const trial: Trial = { route, requests: passed + would_refuse, failed, would_refuse, by: {} };
  for (const by of would_refuse > 0 ? Object.keys(BREAKDOWNS) : []) {
    const { items } = await trafficOf(client, { ...period, mode: "report", route, by });
    trial.by[by] = items
      .filter((item) => item.would_refuse > 0)
      .sort((a, b) => b.would_refuse - a.would_refuse);
  }
  return trial;
}

function linesOf({ route: name, requests, failed, would_refuse, by }: Trial): string[] {
  const seen = failed > 0 ? `${counted(failed, "request")} failed and none got through` : "no requests";
  if (requests === 0) return [`${name}: ${seen}, so nothing is known yet.`];
  if (would_refuse === 0) return [`${name}: none of ${counted(requests, "request")} would be refused.`];
  const share = (would_refuse / requests).toLocaleString("en", {
    style: "percent",
    maximumSignificantDigits: 3,
  });
  const causes = Object.entries(BREAKDOWNS).flatMap(([kind, heading]) => {
    const items = by[kind] ?? [];
    const named = items.slice(0, MOST_NAMED).map((item) => `${labelOf(item)} ${figure(item.would_refuse)}`);
    return named.length > 0 ? `${heading}: ${named.join(", ")}${items.length > MOST_NAMED ? ", …" : ""}` : [];
  });
  return [
    `${name}: ${figure(would_refuse)} of ${counted(requests, "request")} would be refused (${share}).`,
    ...indented(causes),
  ];
}

async function report({ since = "24h", until }: PeriodOptions, { output, connect }: Context): Promise<void> {
  const client = await connect();
  const traffic = await trafficOf(client, { since, until, mode: "report", by: "route" });
  const configuration = await client.call<Configuration>("GET", "/configuration");
  // A route that has been switched over since is no longer in question, and an open one refuses nobody.
  // Routes that share a path share a name, which is in question for as long as any of them is.
  const isSettled = (key: string): boolean => {
    const named = configuration.routes.filter(({ name }) => name === key);
    return named.length > 0 && named.every(({ mode, auth }) => mode !== "report" || auth === "none");
  };
  const routes: Trial[] = [];
  for (const counts of traffic.items) {
    if (!isSettled(counts.key)) routes.push(await trialOf(client, { since, until }, counts));
  }
  const { unreachable } = traffic;
  output.result(
    { since: traffic.since, until: traffic.until, routes, unreachable },
    routes.length > 0
      ? [`${periodOf(traffic)}:`, ...routes.flatMap(linesOf)]
      : ["No route is in report mode."],
  );
  warnOfGaps(output, unreachable);
  if (routes.some(({ would_refuse }) => would_refuse > 0)) process.exitCode = EXIT.no;
}

export function addReportCommand(program: Command): void {
  const command = withPeriod(program.command("report"), "24h")
    .summary("see whether it is safe to enforce the routes in report mode")
    .description(
      "For each route in report mode, show the share of requests that would be refused, why, and whose. Exits with 2 if any would be.",
    )
    .addHelpText("after", examples("gatehouse report", "gatehouse report --since 7d"));
  remoteAction(command, report);
}
