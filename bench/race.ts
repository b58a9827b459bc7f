import { Client } from "./client.ts";
import type { Issuer } from "./issuer.ts";
import { CONNECTIONS } from "./load.ts";
import { openStage, type Player, type Stage } from "./stage.ts";

export interface Contender extends Player {
  label: string;
  /** Whether each request brings a token that it has never seen. */
  isFresh?: boolean;
  revocations?: number;
  /** More lines for the head of each request. */
  headers?: string[];
}

/** One contender's turn. Times are in milliseconds. */
export interface Turn {
  cpu: number;
  elapsed: number;
  latencies: number[];
}

/** A turn is so short that whatever else the machine does falls on all contenders alike. */
export const TURN_REQUESTS = 64;
const SEEN_TOKENS = 1000;
/** Enough for the compiler to have optimised the path. */
const WARM_UP_TURNS = 120;
/** Garbage is collected every few turns, so the error is told from stretches of many. */
const STRETCHES = 8;

async function takeTurn(stage: Stage, client: Client, tokens: string[]): Promise<Turn> {
  const [cpu, startedAt] = [stage.cpuTime(), performance.now()];
  const latencies = await client.send(tokens);
  return { elapsed: performance.now() - startedAt, cpu: stage.cpuTime() - cpu, latencies };
}

/** Has the contenders take turns, in a new order each round, for `seconds` after a warm-up. */
export async function race(
  issuer: Issuer,
  contenders: Record<string, Contender>,
  seconds: number,
): Promise<Map<string, Turn[]>> {
  const stage = await openStage(issuer, contenders);
  const runners: { name: string; isFresh?: boolean; client: Client; turns: Turn[]; place: number }[] = [];
  try {
    for (const [name, { revocations }] of Object.entries(contenders)) {
      if (revocations) await stage.fillLog(name, "gone", revocations);
      if (revocations) await stage.cron(name);
    }
    const seen = await issuer.mint(SEEN_TOKENS);
    for (const [name, { isFresh, headers }] of Object.entries(contenders)) {
      const client = new Client(await stage.urlOf(name), CONNECTIONS, headers);
      runners.push({ name, isFresh, client, turns: [], place: 0 });
    }
    let endsAt = Infinity;
    for (let round = -WARM_UP_TURNS; round < STRETCHES || performance.now() < endsAt; round++) {
      if (round === 0) endsAt = performance.now() + seconds * 1000;
      const fresh = runners.some(({ isFresh }) => isFresh) ? await issuer.mint(TURN_REQUESTS) : [];
      const familiar = seen.splice(0, TURN_REQUESTS);
      seen.push(...familiar);
      for (const runner of runners) runner.place = Math.random();
      for (const { isFresh, client, turns } of runners.toSorted((left, right) => left.place - right.place)) {
        await client.connect();
        const turn = await takeTurn(stage, client, isFresh ? fresh : familiar);
        if (round >= 0) turns.push(turn);
      }
    }
    return new Map(runners.map(({ name, turns }) => [name, turns]));
  } finally {
    for (const { client } of runners) client.close();
    await stage.close();
  }
}

export function sum(values: number[]): number {
  return values.reduce((total, value) => total + value, 0);
}

export function percentile(values: number[], share: number): number {
  return values.toSorted((left, right) => left - right)[Math.floor(values.length * share)] ?? Number.NaN;
}

/** How many times as fast as the baseline, over all turns, and twice the standard error of that. */
export function speedRatio(
  measured: Turn[],
  baseline: Turn[],
  by: "cpu" | "elapsed",
): { ratio: number; margin: number } {
  const stretches = (turns: Turn[]): number[] => {
    const grouped = Map.groupBy(turns, (_, round) => Math.floor((round * STRETCHES) / turns.length));
    return [...grouped.values()].map((stretch) => sum(stretch.map((turn) => turn[by])));
  };
  const [own, other] = [stretches(measured), stretches(baseline)];
  const ratio = sum(other) / sum(own);
  const squares = own.map((time, index) => ((other[index] ?? Number.NaN) - ratio * time) ** 2);
  return { ratio, margin: (2 * Math.sqrt((sum(squares) * STRETCHES) / (STRETCHES - 1))) / sum(own) };
}
