import * as z from "zod/mini";
import { errorCodes } from "../base/errors.ts";
import type { Config } from "../config/schema.ts";
import { scopesOpening } from "../tokens/grant.ts";
import { type Endpoint, endpoint } from "./endpoint.ts";
import { jsonSchemaOf } from "./json-schema.ts";
import { securityOf, securitySchemes } from "./needs.ts";

const problem = z.object({
  status: z.int(),
  title: z.string(),
  detail: z.string(),
  code: z.enum(Object.keys(errorCodes)),
  request_id: z.string(),
});

export function fullPath({ path, atRoot }: Endpoint, config: Config): string {
  return atRoot ? path : config.base_path + path;
}

function parametersOf({ path, query }: Endpoint): object[] {
  const { properties = {}, required = [] } = query ? jsonSchemaOf(query) : {};
  return [
    ...[...path.matchAll(/:(\w+)/g)].map(([, name]) => ({
      name,
      in: "path",
      required: true,
      schema: { type: "string" },
    })),
    ...Object.entries(properties).map(([name, schema]) => ({
      name,
      in: "query",
      required: required.includes(name),
      schema,
    })),
  ];
}

function operationOf(described: Endpoint): object {
  const {
    method,
    path,
    summary,
    admin,
    needs = [],
    body,
    isForm,
    answer,
    statuses = [200],
    refuse,
  } = described;
  const content = answer && { "application/json": { schema: jsonSchemaOf(answer) } };
  const bodyType = isForm ? "application/x-www-form-urlencoded" : "application/json";
  const refusal = refuse
    ? undefined
    : { "application/problem+json": { schema: { $ref: "#/components/schemas/Problem" } } };
  return {
    operationId: `${method.toLowerCase()}${path.replace(/\W+/g, "_")}`,
    summary,
    tags: [admin ? "admin" : "public"],
    security: securityOf(admin ? scopesOpening(admin).map((scope) => ({ token: [scope] })) : needs),
    parameters: parametersOf(described),
    requestBody: body && {
      required: !body.safeParse({}).success,
      content: { [bodyType]: { schema: jsonSchemaOf(body) } },
    },
    responses: {
      ...Object.fromEntries(statuses.map((status) => [status, { description: summary, content }])),
      default: { description: "A refusal", content: refusal },
    },
  };
}

function describe(endpoints: Endpoint[], config: Config): object {
  const paths: Record<string, Record<string, object>> = {};
  for (const described of endpoints) {
    const path = fullPath(described, config).replace(/:(\w+)/g, "{$1}");
    paths[path] = { ...paths[path], [described.method.toLowerCase()]: operationOf(described) };
  }
  return {
    openapi: "3.1.0",
    info: { title: "Gatehouse", version: "1" },
    servers: [{ url: new URL(config.issuer).origin }],
    paths,
    components: {
      schemas: { Problem: jsonSchemaOf(problem) },
      securitySchemes: securitySchemes(config),
    },
  };
}

/** The endpoints, and one more that describes them all. */
export function withOpenApi(endpoints: Endpoint[]): Endpoint[] {
  let description: object | undefined;
  const all: Endpoint[] = [
    ...endpoints,
    endpoint({
      method: "GET",
      path: "/openapi.json",
      summary: "Describe the gateway's own routes, as OpenAPI 3.1",
      isCrossOrigin: true,
      async handle({ services }) {
        description ??= describe(all, services.config);
        return Response.json(description);
      },
    }),
  ];
  return all;
}
