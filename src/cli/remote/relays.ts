import type { Command } from "commander";
import { type Context, examples, remoteAction } from "./command.ts";
import { EXIT, type Output, shortTime } from "./output.ts";
import { tableOf } from "./pages.ts";

interface Relays {
  enabled: boolean;
  head: number | null;
  items: {
    region: string;
    state: "current" | "behind" | "idle" | "unreachable";
    position: number | null;
    behind: number | null;
    lease_until: string | null;
    last_asked_at: string | null;
  }[];
}

const OFF = 'This gateway has no relays. In its project, "gatehouse check" gives the lines that add them.';

/** Answers the regions that need attention. */
function show(relays: Relays, output: Output): string[] {
  const rows = tableOf(relays.items, {
    REGION: ({ region }) => region,
    STATE: ({ state }) => state,
    POSITION: ({ position }) => position,
    BEHIND: ({ behind }) => behind,
    "LEASE UNTIL": ({ lease_until }) => shortTime(lease_until),
    "LAST ASKED": ({ last_asked_at }) => shortTime(last_asked_at),
  });
  const log = relays.head === null ? "D1 is not answering." : `The revocation log is at ${relays.head}.`;
  output.result(relays, [relays.enabled ? log : OFF, ...(relays.items.length > 0 ? ["", ...rows] : [])]);
  return relays.items
    .filter(({ state }) => state === "behind" || state === "unreachable")
    .map(({ region }) => region);
}

async function list(_options: object, { output, connect }: Context): Promise<void> {
  const troubled = show(await (await connect()).call<Relays>("GET", "/relays"), output);
  if (troubled.length > 0) process.exitCode = EXIT.no;
}

async function sync(_options: object, { output, connect }: Context): Promise<void> {
  const relays = await (await connect()).call<Relays>("POST", "/relays/sync");
  const troubled = show(relays, output);
  if (troubled.length > 0) {
    output.say(`Not in step: ${troubled.join(", ")}. Run this again until every relay is.`);
    process.exitCode = EXIT.unfinished;
  } else if (relays.enabled) output.tell("Every relay has started again from D1.");
}

export function addRelaysCommand(program: Command): void {
  const relays = program
    .command("relays")
    .summary("see each region's relay, or have them start again")
    .description(
      "Show each relay's position in the revocation log and its lease. Exits with 2 if one is behind or unreachable.",
    )
    .addHelpText("after", examples("gatehouse relays", "gatehouse relays sync"));
  remoteAction(relays, list);
  remoteAction(
    relays.command("sync").description("have every relay start again from D1, as after a restore"),
    sync,
  );
}
