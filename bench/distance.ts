import { setTimeout as pause } from "node:timers/promises";
import { build } from "esbuild";
import type { Issuer } from "./issuer.ts";
import { percentile } from "./race.ts";
import { printRow, printTarget } from "./report.ts";
import { openStage, type Stage } from "./stage.ts";

const TRIPS = { d1: 150, keyring: 150, relay: 15, kv: 10 };
/** Shorter than the default, so that an isolate's view grows old sooner. */
const STALENESS = 1000;
const REGION = "weur";
const BUSY_FOR = 5000;
/** The longest log that a cold isolate reads whole. */
const LOG_LENGTH = 490;
const TRIALS = 7;
/** Storage and Durable Objects live in `home`, which serves no measured request. */
const ISOLATES = Array.from({ length: TRIALS }, (_, index) => `isolate-${index}`);
const EVERYONE = ["home", "deployed", ...ISOLATES];

interface Counts {
  calls: number;
  rows: number;
  relayCalls: number;
}

interface Figures {
  cold: number;
  coldRows: number;
  busy: number;
  busySlowest: number;
  callsOfOne: number;
  callsOfSix: number;
  quiet: number;
  quietRelayCalls: number;
  hung: { status: number; time: number };
  rightInOutage: number;
}

const median = (values: number[]): number => percentile(values, 0.5);
const sum = (all: Counts[], name: keyof Counts): number => all.reduce((total, each) => total + each[name], 0);

async function post<Answer>(stage: Stage, name: string, path: string, body: object): Promise<Answer> {
  const answer = await fetch(new URL(path, await stage.urlOf(name)), {
    method: "POST",
    headers: { authorization: `Bearer ${stage.adminToken}` },
    body: JSON.stringify(body),
  });
  if (!answer.ok) throw new Error(`${path} answered ${await answer.text()}`);
  return (await answer.json()) as Answer;
}

/** Sets the isolates' fault, and answers what each has counted since it was last asked. */
function instruct(stage: Stage, names: string[], order: object = {}): Promise<Counts[]> {
  return Promise.all(names.map((name) => post<Counts>(stage, name, "/distance", { fault: "", ...order })));
}

async function send(stage: Stage, name: string, token: string): Promise<{ status: number; time: number }> {
  const url = await stage.urlOf(name);
  const start = performance.now();
  const answer = await fetch(url, { headers: { authorization: `Bearer ${token}` } });
  await answer.arrayBuffer();
  return { status: answer.status, time: performance.now() - start };
}

async function timeToPass(stage: Stage, name: string, token: string): Promise<number> {
  const { status, time } = await send(stage, name, token);
  if (status !== 200) throw new Error(`A good token got ${status}.`);
  return time;
}

async function keepBusy(
  stage: Stage,
  names: string[],
  token: string,
): Promise<{ times: number[]; calls: number }> {
  const runFor = async (span: number, times: number[]): Promise<unknown> => {
    const end = performance.now() + span;
    return Promise.all(
      names.map(async (name, index) => {
        // Real isolates do not start in step.
        await pause((index * STALENESS) / 2 / names.length);
        while (performance.now() < end) {
          times.push(await timeToPass(stage, name, token));
          await pause(10);
        }
      }),
    );
  };
  await runFor(STALENESS, []);
  await instruct(stage, EVERYONE);
  const times: number[] = [];
  await runFor(BUSY_FOR, times);
  return { times, calls: sum(await instruct(stage, EVERYONE), "calls") };
}

async function measure(stage: Stage): Promise<Figures> {
  const [first = "", ...others] = ISOLATES;
  const issue = (path: string, sub: string): Promise<{ access_token?: string; api_key?: string }> =>
    post(stage, "home", `/auth/admin/${path}`, { sub, scope: "read" });
  await stage.fillLog("home", "old", LOG_LENGTH);
  const tokens: string[] = [];
  for (const sub of ["stays", "leaves"]) {
    for (const path of ["tokens", "api-keys"]) {
      const { access_token, api_key } = await issue(path, sub);
      tokens.push(access_token ?? api_key ?? "");
    }
  }
  for (const token of tokens) await timeToPass(stage, "home", token);
  await post(stage, "home", "/auth/admin/revocations", { sub: "leaves" });
  const [good = ""] = tokens;

  await instruct(stage, EVERYONE);
  const cold: number[] = [];
  for (const name of ISOLATES) cold.push(await timeToPass(stage, name, good));
  await pause(2 * TRIPS.d1);
  const coldRows = sum(await instruct(stage, ISOLATES), "rows") / TRIALS;

  const one = await keepBusy(stage, [first], good);
  const six = await keepBusy(stage, others, good);

  const quiet: number[] = [];
  for (let trial = 0; trial < TRIALS; trial++) {
    await pause(1.1 * STALENESS);
    quiet.push(await timeToPass(stage, first, good));
  }
  const quietRelayCalls = sum(await instruct(stage, [first]), "relayCalls") / TRIALS;

  await pause(1.1 * STALENESS);
  await instruct(stage, ["home", first], { fault: "hang once" });
  const hung = await send(stage, first, good);

  await instruct(stage, EVERYONE, { fault: "down" });
  await instruct(stage, ["home"], { fault: "down", restart: REGION });
  const statuses: number[] = [];
  for (const token of tokens) statuses.push((await send(stage, "deployed", token)).status);

  return {
    cold: median(cold),
    coldRows,
    busy: median(one.times),
    busySlowest: percentile(one.times, 0.99),
    callsOfOne: one.calls,
    callsOfSix: six.calls,
    quiet: median(quiet),
    quietRelayCalls,
    hung,
    rightInOutage: [200, 200, 401, 401].filter((status, index) => statuses[index] === status).length,
  };
}

async function measureWith(issuer: Issuer, script: string, hasRelays: boolean): Promise<Figures> {
  const config = { revocation: { max_staleness: STALENESS / 1000, regions: [REGION] } };
  const home = { script, config, hasRelays, vars: { TRIPS } };
  const players = EVERYONE.map((name) => [name, name === "home" ? home : { ...home, shares: "home" }]);
  const stage = await openStage(issuer, Object.fromEntries(players));
  try {
    return await measure(stage);
  } finally {
    await stage.close();
  }
}

/** What a quiet gateway's request takes beyond a busy one's, which waits for nothing. */
const tripsOf = ({ quiet, busy }: Figures): number => (quiet - busy) / TRIPS.d1;

const ROWS: Record<string, (figures: Figures) => string> = {
  "a quiet isolate's request, ms": ({ quiet }) => quiet.toFixed(0),
  "  its wait, in trips to D1": (figures) => tripsOf(figures).toFixed(2),
  "  its calls to a relay": ({ quietRelayCalls }) => quietRelayCalls.toFixed(1),
  "a cold isolate's first request, ms": ({ cold }) => cold.toFixed(0),
  "  the rows of D1 that it reads": ({ coldRows }) => coldRows.toFixed(0),
  "a busy isolate's request, ms": ({ busy }) => busy.toFixed(1),
  "  at the 99th percentile": ({ busySlowest }) => busySlowest.toFixed(1),
  "D1 calls in 5 s, for one busy isolate": ({ callsOfOne }) => String(callsOfOne),
  "  and for six": ({ callsOfSix }) => String(callsOfSix),
  "one D1 call hangs: status, and ms": ({ hung }) => `${hung.status}, ${hung.time.toFixed(0)}`,
  "D1 down, then a deploy: right answers of 4": ({ rightInOutage }) => String(rightInOutage),
};

/** Prints what requests wait for, and what they cost D1, when storage is as far away as it is in production. */
export async function measureDistance(issuer: Issuer): Promise<void> {
  const { outputFiles } = await build({
    entryPoints: ["bench/workers/distant.ts"],
    conditions: ["workerd", "worker", "browser"],
    external: ["cloudflare:workers"],
    bundle: true,
    minify: true,
    format: "esm",
    write: false,
  });
  const script = outputFiles.map(({ text }) => text).join("");
  const [direct, relayed] = [
    await measureWith(issuer, script, false),
    await measureWith(issuer, script, true),
  ];

  console.log(
    `\nStorage at a distance: D1 and the keyring ${TRIPS.d1} ms, a relay ${TRIPS.relay} ms, KV ${TRIPS.kv} ms\n`,
  );
  printRow("", ["no relays", "relays"]);
  for (const [label, cell] of Object.entries(ROWS)) printRow(label, [cell(direct), cell(relayed)]);
  console.log();
  const { quietRelayCalls, callsOfOne, callsOfSix, rightInOutage, coldRows } = relayed;
  printTarget(
    tripsOf(relayed) <= 0.2 && quietRelayCalls === 1,
    `${tripsOf(relayed).toFixed(2)} trips, at most 0.2`,
    "a quiet gateway waits for one call, to its own region",
  );
  // The five seconds can begin just before a reading or just after one.
  printTarget(
    callsOfSix <= callsOfOne + 1,
    `${callsOfOne} and ${callsOfSix}`,
    "D1 calls do not grow with the number of isolates",
  );
  printTarget(rightInOutage === 4, `${rightInOutage} of 4`, "right answers with D1 down, after a deploy");
  printTarget(
    direct.hung.status === 200 && relayed.hung.status === 200,
    `${direct.hung.status} and ${relayed.hung.status}`,
    "a D1 call that hangs is sent again",
  );
  printTarget(coldRows === 0, `${coldRows.toFixed(0)} rows`, "a cold isolate reads nothing from D1");
}
