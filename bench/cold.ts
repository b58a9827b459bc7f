import { setTimeout as pause } from "node:timers/promises";
import { Client } from "./client.ts";
import type { Issuer } from "./issuer.ts";
import { percentile } from "./race.ts";
import { printRow, printTarget } from "./report.ts";
import { openStage, type Player, type Stage } from "./stage.ts";

const ISOLATES = 11;
const TARGET = 5;
/** Long enough for what a request leaves running in the background to end, and so be counted. */
const AFTERMATH = 60;

interface Kind extends Player {
  label: string;
  hasOwnTokens?: boolean;
}

async function ownToken(stage: Stage, name: string): Promise<string> {
  const answer = await fetch(new URL("/auth/admin/tokens", await stage.urlOf(name)), {
    method: "POST",
    headers: { authorization: `Bearer ${stage.adminToken}` },
    body: JSON.stringify({ sub: crypto.randomUUID(), scope: "read" }),
  });
  if (!answer.ok) throw new Error(`No token was issued: ${await answer.text()}`);
  return ((await answer.json()) as { access_token: string }).access_token;
}

async function cpuOfRequest(stage: Stage, name: string, token: string): Promise<number> {
  const client = new Client(await stage.urlOf(name), 1);
  try {
    await client.connect();
    await pause(AFTERMATH);
    const before = stage.cpuTime();
    await client.send([token]);
    await pause(AFTERMATH);
    return stage.cpuTime() - before;
  } finally {
    client.close();
  }
}

/** The first request of each of several new isolates, which share storage that another has been using. */
async function firstRequests(issuer: Issuer, kind: Kind): Promise<number[]> {
  const names = Array.from({ length: 2 * ISOLATES }, (_, index) => `cold-${index}`);
  const newcomers = names.map((name) => [name, { ...kind, shares: "home" }]);
  const stage = await openStage(issuer, { home: kind, ...Object.fromEntries(newcomers) });
  try {
    const [token = ""] = kind.hasOwnTokens ? [await ownToken(stage, "home")] : await issuer.mint(1);
    await cpuOfRequest(stage, "home", token);
    const times: number[] = [];
    for (const name of names) times.push(await cpuOfRequest(stage, name, token));
    // The first half warms the storage, whose CPU is in the same process.
    return times.slice(ISOLATES);
  } finally {
    await stage.close();
  }
}

/** Prints the CPU time of a cold isolate's first request. That of the local storage which serves it is included. */
export async function measureCold(issuer: Issuer, against: string | undefined): Promise<void> {
  const kinds: Kind[] = [
    { label: "a proxy that checks nothing", rival: "bare" },
    { label: "jose, local key set, no revocation", rival: "jose" },
    { label: "Gatehouse, a trusted issuer's token" },
    { label: "Gatehouse, an own token", hasOwnTokens: true },
    ...(against ? [{ label: `a trusted issuer's token, at ${against}`, commit: against }] : []),
  ];
  console.log(`\nA cold isolate's first request: milliseconds of CPU, in ${ISOLATES} isolates each\n`);
  printRow("", ["median", "least", "most"]);
  let slowest = 0;
  for (const kind of kinds) {
    const times = await firstRequests(issuer, kind);
    const median = percentile(times, 0.5);
    const figures = [median, Math.min(...times), Math.max(...times)];
    printRow(
      kind.label,
      figures.map((time) => time.toFixed(1)),
    );
    if (!kind.rival && !kind.commit) slowest = Math.max(slowest, median);
  }
  console.log();
  printTarget(
    slowest <= TARGET,
    `${slowest.toFixed(1)} ms, at most ${TARGET}`,
    "a cold isolate's first request",
  );
}
