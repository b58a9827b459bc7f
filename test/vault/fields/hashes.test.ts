import { expect, test } from "vitest";
import { createFields, createHashField, createVault } from "../../../src/vault/index.ts";
import { failure, hex, keyOf } from "../reference.ts";

const fields = createFields(createVault([{ tag: "a", key: keyOf(1) }]));
const { email } = fields;
const secret = "a secret for these tests";

// The digests of "ada@example.com", made with Python's hashlib and hmac.
test.each<[any, string]>([
  [{ type: "sha256" }, "b5fc85e55755f9e0d030a10ab4429b6b2944855f9a0d60077fe832becbc41d72"],
  [{ type: "hmac", secret }, "c18e373126322bce84bd5b122aca1f49254aa8d342fa8a27fc2a94c4b1a7c281"],
  [
    { type: "hmac", secret, algorithm: "SHA-384" },
    "ed6451ba93df020f32c6e08a6c497c7fed69b563094fd60dd4036fc5534b923d30a4ebc233b70623a374798af54087cc",
  ],
  [{ type: "pbkdf2", secret }, "a2e094532fe3f08b738808076b520d3b1a7faec62f3467522314bf4388960231"],
  [
    { type: "pbkdf2", secret, algorithm: "SHA-512", iterations: 7, size: 16 },
    "7b0a9af4dd9499ca34abbb4f1f99e7d0",
  ],
  [{ type: "dwyl", secret }, "3fd1073d749ff90842a95377b65d68de449105bc796bff6329020cba1e96a76e"],
])("%j finds a value by any spelling", async (method, digest) => {
  const field = createHashField(email, method);
  const stored = await field.hash(" Ada@Example.com");
  expect(hex(stored)).toBe(digest);
  expect(await field.matches("ADA@example.com", stored)).toBe(true);
  expect(await field.matches("bob@example.com", stored)).toBe(false);
  expect(await field.matches("ada@example.com", stored.slice(0, -1))).toBe(false);
  await expect(field.hash("ada")).rejects.toEqual(failure("value_invalid"));
});

test.each<[any, string, string]>([
  [{ type: "hmac" }, "keys_invalid", "secret"],
  [{ type: "hmac", secret: "short" }, "keys_invalid", "16 bytes"],
  [{ type: "hmac", secret, algorithm: "MD5" }, "value_invalid", "algorithm"],
  [{ type: "sha256", secret }, "value_invalid", "only these options"],
  [{ type: "pbkdf2", secret, iterations: 100_001 }, "value_invalid", "1 to 100000"],
  [{ type: "pbkdf2", secret, size: 4 }, "value_invalid", "size"],
  [{ type: "md5" }, "value_invalid", "type"],
])("%j is refused at once", (method, code, words) => {
  expect(() => createHashField(email, method)).toThrow(failure(code, words));
});

test.each<[string, any, unknown, unknown, unknown]>([
  ["a decimal's scale", fields.decimal, "10.50", "10.5", "1.05"],
  ["a decimal's point", fields.decimal, "100.00", 100, "1"],
  [
    "the order of keys",
    fields.json,
    { b: [{ y: 1, x: 2 }], a: null },
    { a: null, b: [{ x: 2, y: 1 }] },
    { a: null },
  ],
  ["a postcode's space", fields.postcode, "sw1a 1aa", "SW1A1AA", "SW1A 1AB"],
  ["the items of a list", fields.list(fields.decimal), ["1.0", "2"], ["1", "2.00"], ["2", "1"]],
])(
  "a canonical hash ignores %s, and still finds a hash made without it",
  async (_name, field, value, equal, other) => {
    const plain = createHashField(field, { type: "hmac", secret });
    const canonical = createHashField(field, { type: "hmac", secret }, { canonical: true });
    const [earlier, stored] = [await plain.hash(value), await canonical.hash(value)];
    expect(await plain.matches(equal, earlier)).toBe(false);
    expect(await canonical.hash(equal)).toEqual(stored);
    expect(await canonical.matches(other, stored)).toBe(false);
    expect(await canonical.candidates(value)).toEqual([stored, earlier]);
    expect(await canonical.matches(value, earlier)).toBe(true);
  },
);

test("a misspelt canonical is refused", () => {
  const make = () => createHashField(email, { type: "sha256" }, { canonicle: true } as any);
  expect(make).toThrow(failure("value_invalid", "canonical"));
});
