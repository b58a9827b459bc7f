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
export const TURN_REQUESTS = 250;
const SEEN_TOKENS = 1000;
/** Enough for the compiler to have optimised the path. */
const WARM_UP_TURNS = 24;

async function takeTurn(stage: Stage, url: string, { headers }: Contender, tokens: string[]): Promise<Turn> {
  const client = await Client.open(url, CONNECTIONS, headers);
  try {
    // Accepting the connections is not part of the turn.
    await client.send(tokens.slice(0, CONNECTIONS));
    const [cpu, startedAt] = [stage.cpuTime(), performance.now()];
    const latencies = await client.send(tokens.slice(CONNECTIONS));
    return { elapsed: performance.now() - startedAt, cpu: stage.cpuTime() - cpu, latencies };
  } finally {
    client.close();
  }
}

/** Has the contenders take turns, in a new order each round, for `seconds` after a warm-up. */
export async function race(
  issuer: Issuer,
  contenders: Record<string, Contender>,
  seconds: number,
): Promise<Map<string, Turn[]>> {
  const stage = await openStage(issuer, contenders);
  try {
    const runners = [];
    for (const [name, contender] of Object.entries(contenders)) {
      if (contender.revocations) await stage.fillLog(name, "gone", contender.revocations);
      if (contender.revocations) await stage.cron(name);
      runners.push({ name, contender, url: await stage.urlOf(name), turns: [] as Turn[], place: 0 });
    }
    const seen = await issuer.mint(SEEN_TOKENS);
    const count = CONNECTIONS + TURN_REQUESTS;
    let endsAt = Infinity;
    for (let round = -WARM_UP_TURNS; round < 2 || performance.now() < endsAt; round++) {
      if (round === 0) endsAt = performance.now() + seconds * 1000;
      const fresh = runners.some(({ contender }) => contender.isFresh) ? await issuer.mint(count) : [];
      seen.push(...seen.splice(0, count));
      for (const runner of runners) runner.place = Math.random();
      for (const { contender, url, turns } of runners.toSorted((left, right) => left.place - right.place)) {
        const turn = await takeTurn(stage, url, contender, contender.isFresh ? fresh : seen.slice(0, count));
        if (round >= 0) turns.push(turn);
      }
    }
    return new Map(runners.map(({ name, turns }) => [name, turns]));
  } finally {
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
  const [own, other] = [measured.map((turn) => turn[by]), baseline.map((turn) => turn[by])];
  const ratio = sum(other) / sum(own);
  const squares = own.map((time, round) => ((other[round] ?? Number.NaN) - ratio * time) ** 2);
  return { ratio, margin: (2 * Math.sqrt(sum(squares))) / sum(own) };
}
