import type { Command } from "commander";
import { type Context, examples, remoteAction } from "./command.ts";
import { shortTime } from "./output.ts";
import { type Columns, type Page, showPage, tableOf } from "./pages.ts";

interface KeyItem {
  kid: string;
  alg: string;
  use: "tokens" | "id_tokens";
  state: "next" | "active" | "retired";
  created_at: string;
  changes_at: string;
}

const CHANGES = { next: "signs from", active: "retires at", retired: "leaves the set at" };

const COLUMNS: Columns<KeyItem> = {
  KID: ({ kid }) => kid,
  ALG: ({ alg }) => alg,
  STATE: ({ state }) => state,
  CREATED: ({ created_at }) => shortTime(created_at),
  DUE: ({ state, changes_at }) => `${CHANGES[state]} ${shortTime(changes_at)}`,
  SIGNS: ({ use }) => (use === "id_tokens" ? "ID tokens" : "tokens"),
};

async function list(_options: object, context: Context): Promise<void> {
  await showPage(context, "/keys", {}, COLUMNS);
}

async function rotate({ reason }: { reason?: string }, { output, connect }: Context): Promise<void> {
  const keys = await (await connect()).call<Page<KeyItem> & { warning?: string }>("POST", "/keys/rotate", {
    body: { reason },
    once: true,
  });
  output.result(keys, tableOf(keys.items, COLUMNS));
  output.tell('Rotated. Tokens of the retired key go on working: "gatehouse revoke --kid KID" ends them.');
  if (keys.warning) output.tell(`Warning: ${keys.warning}`);
}

export function addKeysCommand(program: Command): void {
  const keys = program
    .command("keys")
    .summary("list or rotate the signing keys")
    .description("List the signing keys: the next, the active and the retired.")
    .addHelpText("after", examples("gatehouse keys", 'gatehouse keys rotate --reason "drill"'));
  remoteAction(keys, list);
  remoteAction(keys.command("list").description("list the signing keys (the default)"), list);
  const rotation = keys
    .command("rotate")
    .description("sign with the next key from now on")
    .option("--reason <text>", "why, for the audit trail");
  remoteAction(rotation, rotate);
}
