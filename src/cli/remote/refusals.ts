import { type Command, Option } from "commander";
import { pause, SECOND } from "../../base/clock.ts";
import { counted } from "../terminal.ts";
import type { AdminClient } from "./admin-client.ts";
import { type Context, examples, plainName, remoteAction } from "./command.ts";
import {
  countsTable,
  type PeriodOptions,
  periodOf,
  type Traffic,
  trafficOf,
  warnOfGaps,
  withPeriod,
} from "./counts.ts";
import { shortTime } from "./output.ts";
import { allItems, type Columns, type PageOptions, showPage, withPaging } from "./pages.ts";

interface RefusalsOptions extends PeriodOptions, PageOptions {
  requestId?: string;
  code?: string;
  sub?: string;
  route?: string;
  clientId?: string;
  follow?: boolean;
  summary?: boolean;
}

interface Refusal {
  at: string;
  request_id: string;
  method: string;
  route: string | null;
  status: number;
  code: string;
  reason: string | null;
  would_refuse: boolean;
  sub?: string;
  client_id?: string;
}

const COLUMNS: Columns<Refusal> = {
  AT: ({ at }) => shortTime(at),
  "REQUEST ID": ({ request_id }) => request_id,
  METHOD: ({ method }) => method,
  ROUTE: ({ route }) => route,
  ANSWER: ({ status, code, would_refuse }) => `${would_refuse ? "would be " : ""}${status} ${code}`,
  SUBJECT: ({ sub }) => sub,
  APP: ({ client_id }) => client_id,
  REASON: ({ reason }) => reason,
};

const BREAKDOWNS = { code: "code", route: "route", client: "app", sub: "subject (sampled)" };
const MOST_ROWS = 10;
const POLL_INTERVAL = 2 * SECOND;
/** A refusal reaches its relay some seconds late and out of order, so each look goes back over the last. */
const OVERLAP_SECONDS = 30;

type Filters = Record<string, string | undefined>;

async function follow(filters: Filters, client: AdminClient, { output }: Context): Promise<void> {
  output.tell("Waiting for refusals. Ctrl-C stops.");
  const shown = new Map<string, number>();
  let { since = `${OVERLAP_SECONDS}s` } = filters;
  for (;;) {
    const startedAt = Date.now();
    const recent: Refusal[] = [];
    for await (const refusal of allItems<Refusal>(client, "/refusals", { ...filters, since }))
      recent.push(refusal);
    for (const refusal of recent.reverse()) {
      const key = `${refusal.request_id} ${refusal.at} ${refusal.code}`;
      const cells = Object.values(COLUMNS).map((cell) => cell(refusal) || "-");
      if (!shown.has(key) && !(await output.record(refusal, cells.join("  ")))) return;
      shown.set(key, startedAt);
    }
    for (const [key, seenAt] of shown)
      if (seenAt < startedAt - 10 * OVERLAP_SECONDS * SECOND) shown.delete(key);
    await pause(POLL_INTERVAL);
    // A duration and not a time, since this machine's clock may differ from the gateway's.
    since = `${OVERLAP_SECONDS + Math.ceil((Date.now() - startedAt) / SECOND)}s`;
  }
}

async function summarise(query: Filters, client: AdminClient, { output }: Context): Promise<void> {
  const answers: Record<string, Traffic> = {};
  const lines: string[] = [];
  for (const [by, heading] of Object.entries(BREAKDOWNS)) {
    const traffic = await trafficOf(client, { ...query, by });
    const items = traffic.items
      .filter(({ refused, would_refuse }) => refused + would_refuse > 0)
      .sort((a, b) => b.refused + b.would_refuse - a.refused - a.would_refuse);
    answers[by] = { ...traffic, items };
    if (items.length > 0)
      lines.push("", ...countsTable(heading, items.slice(0, MOST_ROWS), ["refused", "would_refuse"]));
  }
  const [first] = Object.values(answers) as [Traffic];
  const { since, until, total, unreachable } = first;
  const by = Object.fromEntries(Object.entries(answers).map(([name, { items }]) => [name, items]));
  output.result({ since, until, total, by, unreachable }, [
    `${periodOf(first)}${lines.length > 0 ? ":" : ", nobody was refused."}`,
    ...lines,
    ...(total.failed > 0
      ? ["", `${counted(total.failed, "request")} failed. "gatehouse status" names the part at fault.`]
      : []),
  ]);
  warnOfGaps(output, unreachable);
}

async function refusals(options: RefusalsOptions, context: Context): Promise<void> {
  const { since, until, requestId, code, sub, route, clientId, limit, cursor } = options;
  const shared = { since, until, code, route };
  const filters = { ...shared, request_id: plainName(requestId), sub: plainName(sub), client_id: clientId };
  if (options.summary) return summarise({ ...shared, client_id: clientId }, await context.connect(), context);
  if (options.follow) return follow(filters, await context.connect(), context);
  const page = await showPage(context, "/refusals", { ...filters, limit, cursor }, COLUMNS);
  if (page.items.length === 0)
    context.output.tell("Only a sample is kept, for a day, and a refusal can take 10 seconds to arrive.");
  warnOfGaps(context.output, page.unreachable);
}

export function addRefusalsCommand(program: Command): void {
  const command = withPeriod(program.command("refusals"), "all that are kept, or 1h for a summary")
    .summary("see who is refused, and why")
    .description(
      "List recent refusals, newest first. Under load they are a sample, and --summary has the counts.",
    )
    .addOption(
      new Option("--summary", "count them by code, route, app and subject").conflicts([
        "follow",
        "requestId",
        "sub",
        "cursor",
      ]),
    )
    .addOption(
      new Option("-f, --follow", "go on printing new ones; with --json, one a line").conflicts([
        "until",
        "cursor",
      ]),
    )
    .option("--request-id <id>", "the one that a caller was answered with")
    .option("--code <code>", "only those with this error code")
    .option("--sub <subject>", "only this subject's")
    .option("--route <route>", "only this route's")
    .option("--client-id <id>", "only this app's")
    .addHelpText(
      "after",
      examples(
        "gatehouse refusals --summary",
        "gatehouse refusals --request-id ID",
        "gatehouse refusals --follow",
      ),
    );
  remoteAction(withPaging(command), refusals);
}
