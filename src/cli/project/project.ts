import { existsSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { type ParseError, parse as parseJsonc, printParseErrorCode } from "jsonc-parser";
import { parse as parseToml, TomlError } from "smol-toml";
import * as z from "zod";
import { isObject } from "../../config/claims.ts";
import { asTable } from "../../config/load.ts";
import { suggest, validate } from "../../config/validate.ts";
import { Failure } from "../failure.ts";
import { type Entry, readEntry } from "./entry.ts";
import { readUtf8 } from "./text-file.ts";

/** In wrangler's order of preference. */
export const WRANGLER_FILES = ["wrangler.json", "wrangler.jsonc", "wrangler.toml"];
/** Where a configuration that the Worker passes to `createGateway` is looked for. */
export const CONFIG_FILE = "gatehouse.json";

const listOf = <Shape extends z.ZodRawShape>(shape: Shape) => z.array(z.looseObject(shape)).default([]);
const name = z.string();

/** What an `[env.NAME]` table does not inherit from the top level. */
const bindings = {
  vars: z.record(z.string(), z.unknown()).default({}),
  secrets: z.looseObject({ required: z.array(name).default([]) }).optional(),
  kv_namespaces: listOf({ binding: name, id: name.optional() }),
  d1_databases: listOf({ binding: name, migrations_dir: name.default("migrations") }),
  durable_objects: z
    .looseObject({ bindings: listOf({ name, class_name: name.optional(), script_name: name.optional() }) })
    .prefault({}),
  services: listOf({ binding: name }),
  vpc_services: listOf({ binding: name }),
  vpc_networks: listOf({ binding: name }),
  mtls_certificates: listOf({ binding: name }),
  ratelimits: listOf({ name, namespace_id: z.coerce.string().optional() }),
  send_email: listOf({ name }),
};

const route = z.union([name, z.looseObject({ custom_domain: z.boolean().optional() })]);

/** The part of wrangler's configuration that bears on a gateway. Wrangler judges the rest. */
const workerSchema = z.looseObject({
  ...bindings,
  name: name.optional(),
  main: name,
  keep_names: z.boolean().optional(),
  migrations: listOf({ tag: name, new_sqlite_classes: z.array(name).default([]) }),
  compatibility_flags: z.array(name).default([]),
  route: route.optional(),
  routes: z.array(route).default([]),
  triggers: z.looseObject({ crons: z.array(name).default([]) }).prefault({}),
  cache: z.looseObject({ enabled: z.boolean().optional() }).optional(),
  assets: z.looseObject({ run_worker_first: z.unknown().optional() }).optional(),
  observability: z
    .looseObject({
      enabled: z.boolean().optional(),
      redact_query_string: z.boolean().optional(),
      logs: z
        .looseObject({ enabled: z.boolean().optional(), invocation_logs: z.boolean().optional() })
        .optional(),
    })
    .optional(),
});

export interface Project {
  folder: string;
  /** The name of wrangler's configuration file. */
  file: string;
  /** The wrangler environment, unless it is the top level. */
  environment: string | undefined;
  /** All of that file, every environment included. */
  whole: Record<string, unknown>;
  worker: z.output<typeof workerSchema>;
  entry: Entry;
  /** The gateway's configuration as written. It is `undefined` where only the Worker's code holds it. */
  written: unknown;
}

/** The nearest folder, from `from` upwards, that holds a wrangler configuration. */
function findWranglerFile(from: string): string {
  for (let folder = resolve(from); ; folder = dirname(folder)) {
    const found = WRANGLER_FILES.map((file) => join(folder, file)).find(existsSync);
    if (found) return found;
    if (folder === dirname(folder)) {
      throw new Failure('There is no wrangler.toml here or in a folder above. "gatehouse init" makes one.');
    }
  }
}

/** A syntax error is given by its place alone: the line may hold a secret. */
function parseFile(path: string): Record<string, unknown> {
  const text = readUtf8(path);
  if (path.endsWith(".toml")) {
    try {
      return parseToml(text);
    } catch (error) {
      if (!(error instanceof TomlError)) throw error;
      throw new Failure(`${basename(path)}, line ${error.line}: ${error.message.split("\n")[0]}`);
    }
  }
  const errors: ParseError[] = [];
  // Wrangler allows comments and trailing commas in its own file. Its bundler allows neither in an import.
  const isStrict = basename(path) === CONFIG_FILE;
  const value: unknown = parseJsonc(text, errors, {
    allowTrailingComma: !isStrict,
    disallowComments: isStrict,
  });
  const [first] = errors;
  if (!first && isObject(value)) return value;
  if (!first) throw new Failure(`${basename(path)}: must hold a JSON object`);
  const before = text.slice(0, first.offset);
  const isTrailingComma = /^[\]}]/.test(text.slice(first.offset)) && before.trimEnd().endsWith(",");
  const line = (isTrailingComma ? before.trimEnd() : before).split("\n").length;
  const cause = isTrailingComma ? "a trailing comma; remove it" : printParseErrorCode(first.error);
  throw new Failure(`${basename(path)}, line ${line}: Invalid JSON: ${cause}`);
}

function inEnvironment(whole: Record<string, unknown>, environment: string): Record<string, unknown> {
  const environments = asTable(whole.env) ?? {};
  if (!Object.hasOwn(environments, environment)) {
    throw new Failure(`There is no [env.${environment}]; ${suggest(environment, Object.keys(environments))}`);
  }
  const inherited = Object.entries(whole).filter(([key]) => !Object.hasOwn(bindings, key));
  const name = typeof whole.name === "string" ? `${whole.name}-${environment}` : undefined;
  return { ...Object.fromEntries(inherited), name, ...asTable(environments[environment]) };
}

/** Reads the project that the folder `from` lies in. */
export function readProject(environment?: string, from = "."): Project {
  const path = findWranglerFile(from);
  const [folder, file] = [dirname(path), basename(path)];
  const whole = parseFile(path);
  const parsed = validate(workerSchema, environment ? inEnvironment(whole, environment) : whole, file);
  if (parsed.problems) throw new Failure(parsed.problems.map((problem) => `${file}: ${problem}`).join("\n"));

  const worker = parsed.value;
  const configFile = join(folder, CONFIG_FILE);
  const written = existsSync(configFile) ? parseFile(configFile) : worker.vars.GATEWAY;
  return {
    folder,
    file,
    environment: environment || undefined,
    whole,
    worker,
    entry: readEntry(folder, worker.main),
    written,
  };
}

/** Whether the Worker is on a route of a zone, as opposed to a custom domain or workers.dev. */
export function hasZoneRoute({ worker }: Project): boolean {
  return [worker.route ?? [], worker.routes]
    .flat()
    .some((route) => typeof route === "string" || !route.custom_domain);
}
