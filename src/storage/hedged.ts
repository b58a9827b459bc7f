import { within } from "../base/clock.ts";

/**
 * Answers as `first` does, unless that takes longer than `delay`. Then `second` is sent too,
 * and the first to succeed answers. Where both fail, the error is `first`'s.
 */
export async function hedged<Value>(
  first: Promise<Value>,
  delay: number,
  second: () => Promise<Value>,
): Promise<Value> {
  const isSettled = await within(delay, Promise.allSettled([first])).then(
    () => true,
    () => false,
  );
  return isSettled ? first : Promise.any([first, second()]).catch(() => first);
}
