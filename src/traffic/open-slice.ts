import type { Call } from "../base/call.ts";
import type { Refusal } from "../base/errors.ts";
import { observe } from "./latency.ts";
import { codeOf, type Holder, holderOf, type Outcome, originName, resultOf } from "./outcome.ts";
import {
  type Cell,
  entryOf,
  MOST_CELLS,
  newOriginRecord,
  newTiming,
  type OriginRecord,
  OTHER,
  type Sample,
  type Slice,
  type Timing,
} from "./tally.ts";

const LONGEST_TEXT = 256;
/** Past this many samples, a slice takes only kinds that it has few of, so that a flood hides nothing rare. */
const SAMPLES_OF_ANY_KIND = 200;
const SAMPLES_OF_EACH_KIND = 5;
const MOST_SAMPLES = 400;

interface Lane {
  timing: Timing;
  /** By app, and then a short list: an app's requests to one route seldom end in more than one way. */
  cells: Map<string, Cell[]>;
}

const newLane = (route: string): Lane => ({ timing: newTiming(route), cells: new Map() });
const newList = (): Cell[] => [];

function shortened(text: string): string {
  return (text.length > LONGEST_TEXT ? `${text.slice(0, LONGEST_TEXT - 1)}…` : text).toWellFormed();
}

/** The slice that is being counted into. A request like an earlier one allocates nothing here. */
export class OpenSlice {
  readonly minute: number;
  readonly #lanes = new Map<string, Lane>();
  readonly #origins = new Map<string, OriginRecord>();
  readonly #cells: Cell[] = [];
  readonly #samples: Sample[] = [];
  readonly #kinds = new Map<string, number>();

  constructor(minute: number) {
    this.minute = minute;
  }

  count(outcome: Outcome, status: number, now: number): void {
    const { timing, cells } = entryOf(this.#lanes, outcome.route ?? "", newLane);
    const cell = this.#cellFor(cells, outcome, status);
    cell.count++;
    const { origin, startedAt, forwardedAt } = outcome;
    observe(timing.gateway, (origin ? forwardedAt : now) - startedAt);
    // A request that could not be sent as it stood says nothing of the origin.
    if (!origin || cell.result === "refused") return;
    observe(timing.origin, now - forwardedAt);
    const record = entryOf(this.#origins, originName(origin), newOriginRecord);
    record.requests++;
    if (cell.result === "failed") {
      record.failed++;
      record.streak++;
      record.lastFailedAt = now;
      record.lastCode = cell.code;
    } else {
      record.streak = 0;
      record.lastAnsweredAt = now;
    }
  }

  /** Keeps the refusal if there is room. Without one, it is the origin that answered with `status`. */
  sample(
    call: Call,
    at: number,
    route: string | undefined,
    cause: Refusal | number,
    holder: Holder | undefined,
    isSetAside = false,
  ): void {
    if (this.#samples.length >= MOST_SAMPLES) return;
    const isOrigins = typeof cause === "number";
    const code = isOrigins ? "origin_error" : cause.code;
    const kind = `${code} ${route}`;
    const seen = this.#kinds.get(kind) ?? 0;
    if (seen >= SAMPLES_OF_EACH_KIND && this.#samples.length >= SAMPLES_OF_ANY_KIND) return;
    this.#kinds.set(kind, seen + 1);
    const sample: Sample = {
      at,
      request_id: call.requestId,
      method: shortened(call.method),
      route: route ?? null,
      status: isOrigins ? cause : cause.status,
      code,
      reason: isOrigins ? `the origin answered ${cause}` : shortened(cause.facts.reason ?? cause.message),
      would_refuse: isSetAside,
    };
    for (const name of ["sub", "iss", "client_id"] as const) {
      const value = holder?.[name];
      if (value) sample[name] = shortened(value);
    }
    this.#samples.push(sample);
  }

  close(): Slice {
    return {
      id: crypto.randomUUID(),
      minute: this.minute,
      cells: this.#cells.map((cell) => ({
        ...cell,
        client: shortened(cell.client),
      })),
      timings: Array.from(this.#lanes.values(), ({ timing }) => timing),
      origins: [...this.#origins.values()],
      samples: this.#samples,
    };
  }

  #cellFor(cells: Lane["cells"], outcome: Outcome, status: number): Cell {
    const holder = holderOf(outcome);
    const result = resultOf(outcome, status);
    const code = codeOf(outcome, status);
    const issuer = holder?.issuer?.name ?? "";
    let client = holder?.client_id ?? "";
    if (client && this.#cells.length >= MOST_CELLS && !cells.has(client)) client = OTHER;
    const alike = entryOf(cells, client, newList);
    for (const cell of alike) {
      const isSame = cell.result === result && cell.code === code && cell.issuer === issuer;
      if (isSame && cell.isReporting === outcome.isReporting) return cell;
    }
    const { route = "", isReporting } = outcome;
    const cell = { route, isReporting, result, code, issuer, client, count: 0 };
    alike.push(cell);
    this.#cells.push(cell);
    return cell;
  }
}
