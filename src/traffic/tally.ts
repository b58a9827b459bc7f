import { addHistogram, type Histogram, newHistogram } from "./latency.ts";
import type { Result } from "./outcome.ts";

/** Requests that were alike. Empty text stands for no route, code, issuer or app. */
export interface Cell {
  route: string;
  isReporting: boolean;
  result: Result;
  code: string;
  issuer: string;
  client: string;
  count: number;
}

export interface Timing {
  route: string;
  /** From the request's arrival until it was forwarded or refused. */
  gateway: Histogram;
  /** From then until the origin's headers came. */
  origin: Histogram;
}

export interface OriginRecord {
  name: string;
  requests: number;
  failed: number;
  /** How many have failed since the last that was answered. */
  streak: number;
  /** Each is 0 where there has been none. */
  lastAnsweredAt: number;
  lastFailedAt: number;
  lastCode: string;
}

/** The traffic of some stretch of time, as it is sent and stored. */
export interface Tally {
  cells: Cell[];
  timings: Timing[];
  origins: OriginRecord[];
}

/** One refusal, or one failure. */
export interface Sample {
  at: number;
  request_id: string;
  method: string;
  route: string | null;
  status: number;
  code: string;
  reason: string;
  would_refuse: boolean;
  sub?: string;
  iss?: string;
  client_id?: string;
}

/** What one isolate saw within one minute. The id lets it be sent twice and counted once. */
export interface Slice extends Tally {
  id: string;
  minute: number;
  samples: Sample[];
}

export type Batch = Slice[];

/** How an answer names the absence of a route, an app, an issuer or a subject. */
export const NONE = "(none)";
/** Stands for the names that came after a cap was reached. */
export const OTHER = "(other)";
/** Routes, codes and issuers are as many as the configuration has. Apps' names come from tokens. */
export const MOST_CLIENTS = 100;
export const MOST_CELLS = 500;
/** Only a configuration of hundreds of routes, or one that has changed for years, gets this far. */
const MOST_NAMES = 2000;

export function newTiming(route: string): Timing {
  return { route, gateway: newHistogram(), origin: newHistogram() };
}

export function newOriginRecord(name: string): OriginRecord {
  return { name, requests: 0, failed: 0, streak: 0, lastAnsweredAt: 0, lastFailedAt: 0, lastCode: "" };
}

export function entryOf<Key, Value>(map: Map<Key, Value>, key: Key, make: (key: Key) => Value): Value {
  let value = map.get(key);
  if (value === undefined) {
    value = make(key);
    map.set(key, value);
  }
  return value;
}

export function addOriginRecord(total: OriginRecord, more: OriginRecord): void {
  total.requests += more.requests;
  total.failed += more.failed;
  total.streak =
    (total.lastFailedAt > more.lastAnsweredAt ? total.streak : 0) +
    (more.lastFailedAt >= total.lastAnsweredAt ? more.streak : 0);
  total.lastAnsweredAt = Math.max(total.lastAnsweredAt, more.lastAnsweredAt);
  if (more.lastFailedAt < total.lastFailedAt) return;
  total.lastFailedAt = more.lastFailedAt;
  total.lastCode = more.lastCode;
}

function keyOf({ route, isReporting, result, code, issuer, client }: Cell): string {
  return `${route}\n${isReporting}\n${result}\n${code}\n${issuer}\n${client}`;
}

/** Adds tallies up, in bounded space. Past a cap a name is lost, but never a count. */
export class TallySum {
  readonly #cells = new Map<string, Cell>();
  readonly #clients = new Set<string>();
  readonly #timings = new Map<string, Timing>();
  readonly #origins = new Map<string, OriginRecord>();

  add({ cells, timings, origins }: Tally): this {
    for (const cell of cells) this.#cellFor(cell).count += cell.count;
    for (const { route, gateway, origin } of timings) {
      const hasRoom = this.#timings.has(route) || this.#timings.size < MOST_NAMES;
      const total = entryOf(this.#timings, hasRoom ? route : OTHER, newTiming);
      addHistogram(total.gateway, gateway);
      addHistogram(total.origin, origin);
    }
    for (const origin of origins)
      addOriginRecord(entryOf(this.#origins, origin.name, newOriginRecord), origin);
    return this;
  }

  get tally(): Tally {
    return {
      cells: [...this.#cells.values()],
      timings: [...this.#timings.values()],
      origins: [...this.#origins.values()],
    };
  }

  #cellFor(cell: Cell): Cell {
    const known = this.#cells.get(keyOf(cell));
    if (known) return known;
    const fitted = { ...cell, count: 0 };
    if (cell.client) {
      const hasRoom = this.#clients.has(cell.client) || this.#clients.size < MOST_CLIENTS;
      if (!hasRoom || this.#cells.size >= MOST_CELLS) fitted.client = OTHER;
      else if (cell.client !== OTHER) this.#clients.add(cell.client);
    }
    if (this.#cells.size >= MOST_NAMES && !this.#cells.has(keyOf(fitted))) {
      fitted.route = OTHER;
      fitted.issuer = OTHER;
    }
    return entryOf(this.#cells, keyOf(fitted), () => fitted);
  }
}
