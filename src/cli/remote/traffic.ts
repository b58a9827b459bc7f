import { type Command, Option } from "commander";
import { counted } from "../terminal.ts";
import { type Context, examples, remoteAction } from "./command.ts";
import { countsTable, overviewOf, type PeriodOptions, trafficOf, warnOfGaps, withPeriod } from "./counts.ts";

interface TrafficOptions extends PeriodOptions {
  by: string;
  route?: string;
  code?: string;
  clientId?: string;
  issuer?: string;
  region?: string;
  mode?: string;
}

const MOST_ROWS = 50;

async function show(options: TrafficOptions, { output, connect }: Context): Promise<void> {
  const { since, until, by, route, code, clientId, issuer, region, mode } = options;
  const traffic = await trafficOf(await connect(), {
    since,
    until,
    by,
    route,
    code,
    client_id: clientId,
    issuer,
    region,
    mode,
  });
  const { items } = traffic;
  const rows = items.length > 0 ? ["", ...countsTable(by, items.slice(0, MOST_ROWS))] : [];
  output.result(traffic, [...overviewOf(traffic), ...rows]);
  if (items.length > MOST_ROWS) output.tell(`--json has ${counted(items.length - MOST_ROWS, "more row")}.`);
  warnOfGaps(output, traffic.unreachable);
}

export function addTrafficCommand(program: Command): void {
  const command = withPeriod(program.command("traffic"), "1h")
    .summary("count the requests that passed, were refused and failed")
    .description("Count the requests that passed, were refused and failed, over time and by one property.")
    .addOption(
      new Option("--by <what>", "what each row stands for")
        .choices(["route", "code", "client", "issuer", "region", "sub"])
        .default("route"),
    )
    .option("--route <route>", "only this route's")
    .option("--code <code>", "only those with this error code")
    .option("--client-id <id>", "only this app's")
    .option("--issuer <name>", "only those with this issuer's tokens")
    .option("--region <region>", "only this region's")
    .addOption(
      new Option("--mode <mode>", "only those of routes in this mode").choices(["enforce", "report"]),
    )
    .addHelpText("after", examples("gatehouse traffic", "gatehouse traffic --since 7d --by client"));
  remoteAction(command, show);
}
