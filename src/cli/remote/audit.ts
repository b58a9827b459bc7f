import { type Command, Option } from "commander";
import { cellOf } from "../terminal.ts";
import { type Context, examples, plainName, remoteAction } from "./command.ts";
import { type PeriodOptions, withPeriod } from "./counts.ts";
import { shortTime } from "./output.ts";
import { allItems, type PageOptions, showPage, withPaging } from "./pages.ts";

interface AuditOptions extends PeriodOptions, PageOptions {
  actor?: string;
  action?: string;
  target?: string;
  jsonl?: boolean;
}

interface AuditRecord {
  created_at: string;
  actor: string;
  actor_name?: string | null;
  action: string;
  target: string | null;
  target_name?: string | null;
  reason: string | null;
  details: Record<string, unknown>;
}

const named = (id: string | null, name?: string | null): string | null => (name ? `${id} (${name})` : id);

async function audit(options: AuditOptions, context: Context): Promise<void> {
  const { since, until, actor, action, target, limit, cursor } = options;
  const filters = { since, until, actor: plainName(actor), action, target: plainName(target), cursor };
  if (options.jsonl) {
    for await (const record of allItems<AuditRecord>(await context.connect(), "/audit", filters)) {
      if (!(await context.output.record(record))) break;
    }
    return;
  }
  await showPage<AuditRecord>(
    context,
    "/audit",
    { ...filters, limit },
    {
      AT: ({ created_at }) => shortTime(created_at),
      ACTOR: (record) => named(record.actor, record.actor_name),
      ACTION: (record) => record.action,
      TARGET: (record) => named(record.target, record.target_name),
      REASON: ({ reason }) => reason,
      DETAILS: ({ details }) => cellOf(details),
    },
  );
}

export function addAuditCommand(program: Command): void {
  const command = withPeriod(program.command("audit"), "all that is kept")
    .summary("read or export the audit trail")
    .description("List who changed what, newest first.")
    .option("--actor <actor>", "only what this actor did, such as admin or token:JTI")
    .option("--action <action>", "only this action, such as key.rotated, or its first part, such as key")
    .option("--target <target>", "only what was done to this")
    .addOption(
      new Option("--jsonl", "export every match, as one JSON object a line").conflicts(["json", "limit"]),
    )
    .addHelpText("after", examples("gatehouse audit --since 1h", "gatehouse audit --jsonl > audit.jsonl"));
  remoteAction(withPaging(command), audit);
}
