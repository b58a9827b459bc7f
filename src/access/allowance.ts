import { SECOND } from "../base/clock.ts";

/** How many calls may come to nothing: `burst` at once, and `perSecond` from then on. */
export class Allowance {
  readonly #burst: number;
  readonly #perSecond: number;
  #spent = 0;
  #spentAt = 0;
  /** Calls that are under way may yet come to nothing, so each holds a place. */
  #underWay = 0;

  constructor(burst: number, perSecond: number) {
    this.#burst = burst;
    this.#perSecond = perSecond;
  }

  isUsedUp(now: number): boolean {
    return this.#spentBy(now) + 1 > this.#burst;
  }

  hasRoom(now: number): boolean {
    return this.#spentBy(now) + this.#underWay + 1 <= this.#burst;
  }

  begin(): void {
    this.#underWay++;
  }

  end(wasInVain: boolean, now: number): void {
    this.#underWay--;
    this.#spent = this.#spentBy(now) + (wasInVain ? 1 : 0);
    this.#spentAt = now;
  }

  #spentBy(now: number): number {
    return Math.max(0, this.#spent - (Math.max(0, now - this.#spentAt) * this.#perSecond) / SECOND);
  }
}
