import fc from "fast-check";
import { expect, test } from "vitest";
import { createFields, createVault } from "../../../src/vault/index.ts";
import { failure, keyOf } from "../reference.ts";

const vault = createVault([{ tag: "a", key: keyOf(1) }]);
const fields = createFields(vault);

test.each(['{"id":1234567890123456789}', "[-9007199254740993]", "0.12345678901234567891", "[1e-400]"])(
  "%s, as another program stored it, is refused and not rounded",
  async (written) => {
    const sealed = await vault.encrypt(written);
    await expect(fields.json.decrypt(sealed)).rejects.toEqual(failure("plaintext_invalid", "would round"));
    expect(await fields.text.decrypt(sealed)).toBe(written);
  },
);

test("digits in a string, and a float with all its digits printed, are read", async () => {
  const written = String.raw`{"a\"1234567890123456789":"1234567890123456789","b":[0.10000000000000001,1.50,1E3,0.0]}`;
  expect(await fields.json.decrypt(await vault.encrypt(written))).toEqual(JSON.parse(written));
});

test("every number that JavaScript wrote opens again", async () => {
  const numbers = [
    1234567890123456800,
    ...fc.sample(fc.double({ noNaN: true, noDefaultInfinity: true }), { seed: 3, numRuns: 500 }),
  ];
  const written = JSON.stringify(numbers);
  expect(await fields.json.decrypt(await vault.encrypt(written))).toEqual(JSON.parse(written));
});

test("a list of decimals and a float do not round a long number either", async () => {
  const sealed = await vault.encrypt("[0.12345678901234567891]");
  await expect(fields.list(fields.decimal).decrypt(sealed)).rejects.toEqual(failure("plaintext_invalid"));
  expect(await fields.list(fields.float).decrypt(sealed)).toEqual([0.12345678901234568]);
  expect(() => fields.float.normalize("1234567890123456789")).toThrow(failure("value_invalid", "decimal"));
});
