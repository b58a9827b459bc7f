import type { Command } from "commander";
import { counted } from "../terminal.ts";
import { type Context, examples, remoteAction, withReason } from "./command.ts";
import { CodedFailure, EXIT, type Output } from "./output.ts";
import { tableOf } from "./pages.ts";

const STATES = {
  current: "current: it encrypts",
  in_use: "in use: keep it until the migration is done",
  removable: "unused: it can leave VAULT_KEYS",
  missing: "MISSING: put it back in VAULT_KEYS",
};

interface VaultStatus {
  current: string;
  keys: { id: string; values: number; state: keyof typeof STATES }[];
  pending: number;
  /** How many values a batch has moved. */
  moved?: number;
}

/** A batch starts at a random row, so one that moves nothing does not prove that the next will not. */
const MOST_IDLE_BATCHES = 3;

function report(status: VaultStatus, output: Output): void {
  const columns = tableOf(status.keys, {
    KEY: ({ id }) => id,
    VALUES: ({ values }) => values,
    STATE: ({ state }) => STATES[state],
  });
  output.result(status, columns);
}

async function showStatus(_options: object, { output, connect }: Context): Promise<void> {
  const status = await (await connect()).call<VaultStatus>("GET", "/vault");
  report(status, output);
  if (status.keys.some(({ state }) => state === "missing")) process.exitCode = EXIT.no;
  else if (status.pending > 0)
    output.tell(`"gatehouse vault migrate" moves ${counted(status.pending, "value")} to the current key.`);
}

async function migrate(_options: object, { output, connect }: Context): Promise<void> {
  const client = await connect();
  let status = await client.call<VaultStatus>("GET", "/vault");
  for (let idle = 0; status.pending > 0 && idle < MOST_IDLE_BATCHES; ) {
    output.progress(`Re-encrypting: ${counted(status.pending, "value")} to go`);
    status = await client.call<VaultStatus>("POST", "/vault/migrate");
    idle = status.moved ? 0 : idle + 1;
  }
  if (status.pending > 0) {
    const missing = status.keys.filter(({ state }) => state === "missing").map(({ id }) => id);
    const cause =
      missing.length > 0
        ? `Put ${missing.join(" and ")} back in VAULT_KEYS. For a key that is lost, see "gatehouse vault abandon --help".`
        : "They do not open with the key that their id names in VAULT_KEYS. Keep the old keys.";
    const message = `${counted(status.pending, "value")} cannot be moved. ${cause}`;
    throw new CodedFailure("migration_stalled", message, { ...status }, EXIT.unfinished);
  }
  report(status, output);
  output.tell(`Every value is under ${status.current}.`);
}

async function abandon(
  { erasePeople, reason }: { erasePeople?: boolean; reason?: string },
  { output, connect }: Context,
  key: string,
): Promise<void> {
  const client = await connect();
  const body = { key, erase_people: erasePeople, reason };
  let removed = 0;
  for (;;) {
    const status = await client.call<VaultStatus & { done: boolean; removed: number }>(
      "POST",
      "/vault/abandon",
      { body },
    );
    removed += status.removed;
    if (status.done) {
      report({ ...status, ...{ removed } }, output);
      break;
    }
    output.progress(`Removed ${counted(removed, "row")}`);
  }
  output.tell(`Gave up the key ${key}, and removed ${counted(removed, "row")} that it made useless.`);
  if (!erasePeople) output.tell('"gatehouse people" marks those whose details are lost as DAMAGED.');
}

export function addVaultCommand(program: Command): void {
  const vault = program
    .command("vault")
    .summary("see which vault keys are in use, or move to a new one")
    .description("Count the sealed values under each vault key. Exits with 2 if a needed key is missing.")
    .addHelpText("after", examples("gatehouse vault", "gatehouse vault migrate"));
  remoteAction(vault, showStatus);
  remoteAction(
    vault.command("status").description("count the values under each key (the default)"),
    showStatus,
  );
  remoteAction(
    vault.command("migrate").description("re-encrypt every value under the first of VAULT_KEYS"),
    migrate,
  );
  const abandoning = vault
    .command("abandon")
    .summary("give up a lost key, and delete what only it could open")
    .description(
      "Give up a key that is lost for good. This deletes the API keys, sessions and links to providers that depend on it, and cannot be undone. If the key can be found, put it back instead.",
    )
    .argument("<id>", "the key's id, which must not be in VAULT_KEYS")
    .option("--erase-people", "also erase the people whose details it sealed");
  remoteAction(withReason(abandoning), abandon);
}
