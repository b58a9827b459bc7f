import fc from "fast-check";
import { expect, test } from "vitest";
import { Lru } from "../../src/base/lru.ts";

const CAPACITY = 10;
const key = fc.constantFrom(..."abcdefg");
const steps = fc.array(
  fc.oneof(
    { weight: 5, arbitrary: fc.tuple(fc.constant("set"), key, fc.integer({ min: 1, max: CAPACITY + 1 })) },
    { weight: 5, arbitrary: fc.tuple(fc.constant("get"), key) },
    { weight: 1, arbitrary: fc.tuple(fc.constantFrom("delete", "clear"), key) },
  ),
  { maxLength: 80, size: "max" },
);

test("it keeps just what a list in order of use would, within its capacity", () => {
  const agrees = fc.property(steps, (taken) => {
    const lru = new Lru(CAPACITY, (value) => value);
    let list = [];
    for (const [action, key, value] of taken) {
      const held = list.find((entry) => entry.key === key);
      list = action === "clear" ? [] : list.filter((entry) => entry !== held);
      if (action === "get" && held) list.push(held);
      if (action === "set" && value <= CAPACITY) list.push({ key, value });
      while (list.reduce((sum, entry) => sum + entry.value, 0) > CAPACITY) list.shift();

      const answer = lru[action](key, value);
      if (action === "get") expect(answer).toBe(held?.value);
      expect(lru.size).toBe(list.length);
    }
  });
  fc.assert(agrees, { seed: 1 });
});
