import { readFileSync } from "node:fs";
import { Command } from "commander";
import * as z from "zod";
import { errorCodes } from "../../src/base/errors.ts";
import { addProjectCommands } from "../../src/cli/project-commands.ts";
import { addRemoteCommands } from "../../src/cli/remote/index.ts";
import { configSchema } from "../../src/config/schema.ts";
import { createFields, createVault } from "../../src/vault/index.ts";
import { startGateway } from "../e2e/support/gateway.ts";

const ENTRIES = {
  gatehouse: "src/index.ts",
  "gatehouse/origin": "src/origin/index.ts",
  "gatehouse/password-hashes": "src/password-hashes.ts",
  "gatehouse/vault": "src/vault/index.ts",
};

/** Each key that a JSON Schema allows, by its path, and each value of its enumerations. */
function pathsOf(schema, path = "") {
  const { properties = {}, items, additionalProperties: values, anyOf = [], oneOf = [] } = schema;
  return [
    ...Object.entries(properties).flatMap(([key, inner]) => {
      const innerPath = path ? `${path}.${key}` : key;
      return [innerPath, ...pathsOf(inner, innerPath)];
    }),
    ...(schema.enum ?? []).map((value) => `${path}=${value}`),
    ...(items ? pathsOf(items, `${path}[]`) : []),
    ...(values instanceof Object ? pathsOf(values, `${path}.*`) : []),
    ...[...anyOf, ...oneOf].flatMap((form) => pathsOf(form, path)),
  ];
}

export const configKeys = () => pathsOf(z.toJSONSchema(configSchema, { io: "input" }));

/** Read from the text, since types are part of it too. */
function exportsOf(file) {
  const source = readFileSync(file, "utf8");
  const listed = [...source.matchAll(/^export (?:type )?\{([^}]+)\}/gm)].flatMap(([, names]) =>
    names.match(/\w+(?=\s*(,|$))/g),
  );
  const declared = [
    ...source.matchAll(/^export (?:async )?(?:(?:function|class|const|interface|type) (\w+)|(default))/gm),
  ];
  return [...listed, ...declared.map(([, name, isDefault]) => name ?? isDefault)];
}

function* packageLines() {
  for (const path of Object.keys(JSON.parse(readFileSync("package.json", "utf8")).exports))
    yield `entry ${path}`;
  for (const [entry, file] of Object.entries(ENTRIES))
    for (const name of exportsOf(file)) yield `export ${entry} ${name}`;
  const vault = createVault(process.env.VAULT_KEYS);
  for (const name of Object.keys(vault)) yield `member vault.${name}`;
  for (const name of Object.keys(createFields(vault))) yield `member fields.${name}`;
  for (const [, code] of readFileSync("src/vault/errors.ts", "utf8").matchAll(/\| "(\w+)"/g))
    yield `error vault ${code}`;
}

function* commandLines(command, name = "gatehouse") {
  yield `command ${name}`;
  for (const { long, short, envVar } of command.options)
    for (const flag of [long, short, envVar].filter(Boolean)) yield `flag ${name} ${flag}`;
  for (const inner of command.commands) yield* commandLines(inner, `${name} ${inner.name()}`);
}

/** The OpenAPI description of a gateway with every kind of route. */
export async function description() {
  const providers = {
    password: { type: "password" },
    sso: { type: "oidc", issuer: "https://sso.test", client_id: "a" },
  };
  const gateway = await startGateway({
    config: { origin: "http://127.0.0.1:9", providers, mail: { from: "a@example.com" } },
  });
  try {
    return await (await fetch(`${gateway.url}/auth/openapi.json`)).json();
  } finally {
    await gateway.close();
  }
}

function* routeLines({ paths }) {
  const fieldsOf = (content = {}) => Object.values(content).flatMap(({ schema }) => pathsOf(schema));
  for (const [path, operations] of Object.entries(paths)) {
    for (const [method, { parameters, requestBody, responses }] of Object.entries(operations)) {
      const route = `route ${path} ${method.toUpperCase()}`;
      yield route;
      for (const { name } of parameters.filter((parameter) => parameter.in === "query"))
        yield `${route} ?${name}`;
      for (const field of fieldsOf(requestBody?.content)) yield `${route} takes ${field}`;
      for (const field of Object.values(responses).flatMap(({ content }) => fieldsOf(content)))
        yield `${route} gives ${field}`;
    }
  }
}

/** Every name that a user's program or configuration can depend on, one a line. */
export async function surface() {
  const program = new Command();
  addProjectCommands(program);
  addRemoteCommands(program);
  const lines = [
    ...packageLines(),
    ...configKeys().map((key) => `config ${key}`),
    ...Object.entries(errorCodes).map(([code, [status]]) => `error ${status} ${code}`),
    ...commandLines(program),
    ...routeLines(await description()),
  ];
  return [...new Set(lines)].toSorted();
}
