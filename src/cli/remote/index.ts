import type { Command } from "commander";
import { addAppsCommand } from "./apps.ts";
import { addAuditCommand } from "./audit.ts";
import { addConfigCommand } from "./configuration.ts";
import { addExplainCommand } from "./explain.ts";
import { addKeysCommand } from "./keys.ts";
import { addPeopleCommand } from "./people.ts";
import { addRefusalsCommand } from "./refusals.ts";
import { addRelaysCommand } from "./relays.ts";
import { addReportCommand } from "./report.ts";
import { addRevokeCommand } from "./revoke.ts";
import { addStatusCommand } from "./status.ts";
import { addTokenCommand } from "./token.ts";
import { addTrafficCommand } from "./traffic.ts";
import { addVaultCommand } from "./vault.ts";

/** The commands that talk to a running gateway. */
export function addRemoteCommands(program: Command): void {
  // Or a key id that starts with "-V" would be taken for the program's own option.
  program.enablePositionalOptions();
  program.commandsGroup("See what a gateway is doing:");
  addStatusCommand(program);
  addTrafficCommand(program);
  addRefusalsCommand(program);
  addReportCommand(program);
  addConfigCommand(program);
  addExplainCommand(program);
  addAuditCommand(program);
  program.commandsGroup("Operate it:");
  addTokenCommand(program);
  addRevokeCommand(program);
  addPeopleCommand(program);
  addAppsCommand(program);
  addKeysCommand(program);
  addRelaysCommand(program);
  addVaultCommand(program);
}
