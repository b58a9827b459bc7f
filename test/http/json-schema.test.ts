import { expect, test } from "vitest";
import * as z from "zod";
import { loadConfig } from "../../src/config/load.ts";
import { allEndpoints } from "../../src/endpoints.ts";
import { jsonSchemaOf } from "../../src/http/json-schema.ts";

const { value: config } = loadConfig({
  issuer: "https://api.test",
  origin: "https://origin.test",
  providers: { password: { type: "password" } },
  mail: { from: "gate@example.com" },
  routes: [{ path: "/mcp/*", resource: true }],
  clients: { registration: true, scopes: { read: "Read your notes" } },
});

/** Evens out what the two converters spell differently, and leaves out defaults, some of which zod omits. */
const plain = (schema) =>
  JSON.parse(JSON.stringify(schema), (key, value) => {
    if (key === "$schema" || key === "default" || Math.abs(value) === Number.MAX_SAFE_INTEGER)
      return undefined;
    if (!Array.isArray(value?.type)) return value;
    const { type, ...rest } = value;
    return { ...rest, anyOf: type.map((each) => ({ type: each })) };
  });

test("every schema of every endpoint is described as zod's own converter would", () => {
  const schemas = allEndpoints(config).flatMap(({ path, query, body, answer }) =>
    [query, body, answer].filter(Boolean).map((schema) => [path, schema]),
  );
  expect(schemas.length).toBeGreaterThan(100);
  for (const [path, schema] of schemas) {
    const expected = z.toJSONSchema(schema, { io: "input", unrepresentable: "any" });
    expect(plain(jsonSchemaOf(schema)), path).toEqual(plain(expected));
  }
});
