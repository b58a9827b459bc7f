/** Time, in milliseconds since 1970. It is passed in so that tests need not sleep. */
export interface Clock {
  now(): number;
  sleepUntil(time: number): Promise<void>;
  /** Puts off background work that gains by being gathered. A clock without it has that work done at once. */
  linger?(milliseconds: number): Promise<void>;
}

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

export function pause(milliseconds: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}

export const systemClock: Clock = {
  now: () => Date.now(),
  linger: pause,
  async sleepUntil(time) {
    while (Date.now() < time) await pause(time - Date.now());
  },
};

/** Rejects when `work` has not settled in time. The work itself goes on. */
export async function within<T>(milliseconds: number, work: Promise<T>): Promise<T> {
  let timer: ReturnType<typeof setTimeout> | undefined;
  const deadline = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(new Error("no answer in time")), milliseconds);
  });
  try {
    return await Promise.race([work, deadline]);
  } finally {
    if (timer !== undefined) clearTimeout(timer);
  }
}

export function toSeconds(time: number): number {
  return Math.floor(time / SECOND);
}

const LAST_TIMESTAMP = Date.UTC(9999, 11, 31);

/** RFC 3339, which has no room for the year 10000 that a token's `exp` may name. */
export function timestamp(time: number): string;
export function timestamp(time: number | null | undefined): string | null;
export function timestamp(time: number | null | undefined): string | null {
  if (time === null || time === undefined) return null;
  return new Date(Math.max(0, Math.min(time, LAST_TIMESTAMP))).toISOString();
}
