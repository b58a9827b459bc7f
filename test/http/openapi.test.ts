import { PatternRouter } from "hono/router/pattern-router";
import { expect, test, vi } from "vitest";
import * as z from "zod";
import { createWorld } from "../support/world.ts";

const providers = { password: { type: "password" } };
const config = { base_path: "/gate", providers, mail: { from: "gate@example.com" } };

async function described() {
  const gateway = (await createWorld()).isolate(config);
  const routed = vi.spyOn(PatternRouter.prototype, "add");
  return { gateway, routed, description: (await gateway.request("/gate/openapi.json")).body };
}

test("every route that the gateway answers is described, and no other", async () => {
  const { description, routed } = await described();
  const served = routed.mock.calls
    .filter(([method]) => method !== "OPTIONS")
    .map(([method, path]) => `${method.toLowerCase()} ${path.replace(/:(\w+)/g, "{$1}")}`);
  const operations = Object.entries(description.paths).flatMap(([path, methods]) =>
    Object.keys(methods).map((method) => `${method} ${path}`),
  );
  expect(operations.toSorted()).toEqual(served.toSorted());
  expect(operations).toContain("delete /gate/admin/revocations/{id}");
});

test("the description is OpenAPI 3.1, with one id for each operation", async () => {
  const { description } = await described();
  const ids = Object.values(description.paths).flatMap((methods) =>
    Object.values(methods).map(({ operationId }) => operationId),
  );
  expect([description.openapi, new Set(ids).size]).toEqual(["3.1.0", ids.length]);
});

test("the routes' real answers fit their described schemas", async () => {
  const { gateway, description } = await described();
  const expectFit = async (method, path, json?) => {
    const { status, body } = await gateway.request(path, { method, json, token: gateway.env.ADMIN_TOKEN });
    const { requestBody, responses } = description.paths[path][method.toLowerCase()];
    if (json) z.fromJSONSchema(requestBody.content["application/json"].schema).parse(json);
    z.fromJSONSchema(responses[status].content["application/json"].schema).parse(body);
  };
  await expectFit("POST", "/gate/admin/tokens", { sub: "alice", refresh: true, ttl: "5m" });
  await expectFit("POST", "/gate/admin/api-keys", { sub: "alice" });
  await expectFit("POST", "/gate/admin/apps", { name: "Reports" });
  await expectFit("POST", "/gate/admin/people", { email: "ada@example.com" });
  await expectFit("POST", "/gate/admin/revocations", { sub: "alice" });
  await expectFit("POST", "/gate/admin/explain", { path: "/" });
  for (const list of ["tokens", "revocations", "keys", "apps", "people", "roles", "audit", "vault"])
    await expectFit("GET", `/gate/admin/${list}`);

  const refusal = (await gateway.request("/gate/admin/keys")).body;
  expect(z.fromJSONSchema(description.components.schemas.Problem).parse(refusal).code).toBe("token_missing");
});

test("a route also answers HEAD, and its path with a final slash", async () => {
  const { gateway } = await described();
  const statusOf = async (method, path) =>
    (await gateway.request(path, { method, token: gateway.env.ADMIN_TOKEN })).status;
  const { id } = (
    await gateway.request("/gate/admin/revocations/", { json: { sub: "a" }, token: gateway.env.ADMIN_TOKEN })
  ).body;
  expect(await statusOf("GET", `/gate/admin/revocations/${id}/`)).toBe(200);
  expect(await statusOf("HEAD", "/gate/health")).toBe(200);
  expect(await statusOf("GET", "/gate/health/x")).toBe(404);
});
