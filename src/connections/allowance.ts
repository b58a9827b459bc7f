import type { Config } from "../config/schema.ts";
import { allowanceUsed, type Ending } from "./ending.ts";

/** In milliseconds of CPU. A Worker cannot read its own use, so these are estimates, set above what bench/sockets.ts finds. */
const OPENING = 2;
const CHECK = 0.05;
const READING = 1;
const MESSAGE = 0.25;
const BYTE = 0.000_005;

const USABLE_CPU = 0.8;
/** The other half is for the opening request's own calls, and for readings that are sent twice. */
const USABLE_SUBREQUESTS = 0.5;

/** A connection is one invocation of the Worker. This reckons how much of that one allowance it has left. */
export class Allowance {
  #cpu: number;
  #subrequests: number;

  constructor({ cpu, subrequests }: Config["revocation"]["connection_limits"]) {
    this.#cpu = cpu * USABLE_CPU - OPENING;
    this.#subrequests = subrequests * USABLE_SUBREQUESTS;
  }

  countCheck(): void {
    this.#cpu -= CHECK;
  }

  countReading(): void {
    this.#cpu -= READING;
    this.#subrequests--;
  }

  countMessage(bytes: number): void {
    this.#cpu -= MESSAGE + bytes * BYTE;
  }

  get ending(): Ending | undefined {
    if (this.#cpu <= 0) return allowanceUsed("cpu");
    return this.#subrequests <= 0 ? allowanceUsed("subrequests") : undefined;
  }
}
