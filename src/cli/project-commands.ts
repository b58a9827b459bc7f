import { type Command, InvalidArgumentError, Option } from "commander";
import { originUrl } from "../config/values.ts";
import { check } from "./check/check.ts";
import { deploy } from "./deploy/deploy.ts";
import { init } from "./init/init.ts";
import { start } from "./start/start.ts";
import { wholeNumber } from "./whole-number.ts";

function webUrl(text: string): string {
  if (originUrl.safeParse(text).success) return text;
  throw new InvalidArgumentError("It must be an http or https URL, with no query.");
}

const environment = (): Option =>
  new Option("-e, --env <name>", "the wrangler environment").env("CLOUDFLARE_ENV");

/** The commands that work on a project's folder. */
export function addProjectCommands(program: Command): void {
  program.commandsGroup("Work on a project:");
  program
    .command("init")
    .description("make a folder into a gateway's project, overwriting nothing")
    .argument("[dir]", "the folder", ".")
    .action(init);

  program
    .command("start")
    .description("run the gateway on this machine, in front of your origin or an example")
    .addOption(
      new Option("--port <port>", "the port to listen on")
        .env("PORT")
        .default(8787)
        .argParser(wholeNumber(1, 65535)),
    )
    .option("--origin <url>", "forward to this origin and not to the configured one", webUrl)
    .addOption(new Option("--example", "forward to an example origin on this machine").conflicts("origin"))
    .action(start);

  program
    .command("check")
    .description("check the configuration, offline; exits with 1 on a mistake")
    .addOption(environment())
    .option("--strict", "exit with 1 on a warning too")
    .option("--json", "print JSON")
    .action(check);

  program
    .command("deploy")
    .description("check, make the secrets once, deploy to Cloudflare, migrate and check health")
    .addOption(environment())
    .option("--dry-run", "check and build, and contact nobody")
    .option(
      "--secrets-file <file>",
      "NAME=value lines for secrets that the Worker lacks (default: .deploy.vars)",
    )
    .option("--without-relays", "leave the RELAY binding out, for the first step of an upgrade")
    .option("--url <url>", "where to check health (default: the issuer)", webUrl)
    .option("--health-timeout <seconds>", "how long to wait for health", wholeNumber(0, 3600), 60)
    .action(deploy);
}
