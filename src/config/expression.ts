// Only `import()` may lead here, so that a gateway with no expression never loads the library.
import {
  type ASTNode,
  TypeError as CelTypeError,
  Environment,
  EvaluationError,
  ParseError,
} from "@marcbachmann/cel-js";
import type { Claims } from "./claims.ts";
import type { Literal } from "./expression-syntax.ts";
import {
  conditionsIn,
  literalsIn,
  nodesIn,
  type Read,
  readsIn,
  stringIn,
  touches,
} from "./expression-syntax.ts";
import type { Roles } from "./roles.ts";
import { isParameter, parsePattern } from "./route-pattern.ts";
import type { RouteConfig } from "./routes.ts";
import { suggest } from "./validate.ts";

/** What an expression sees. */
export interface Variables {
  sub: string;
  iss: string;
  client_id: string;
  tenant: string;
  scopes: string[];
  roles: string[];
  claims: Claims;
  params: Map<string, string>;
  request?: {
    method: string;
    host: string;
    path: string;
    query: Map<string, string>;
    headers: Map<string, string>;
  };
}

/** `summary` may quote a claim or the request, so it is for `explain` alone. `reason` quotes neither. */
export interface Failure {
  reason: string;
  summary: string;
}

/** A CEL expression that has been parsed and checked. */
export interface Expression {
  source: string;
  /** The variables that it reads, each with the fields that follow it. */
  reads: string[][];
  uses: Record<"params" | "request" | "path" | "method" | "query" | "headers", boolean>;
  /** All of its strings, and those that it compares with the path or a parameter. */
  strings: string[];
  pathLiterals: Literal[];
  evaluate(variables: Variables): boolean | Failure;
}

const TOKEN_VARIABLES = {
  sub: "string",
  iss: "string",
  client_id: "string",
  tenant: "string",
  scopes: "list<string>",
  roles: "list<string>",
  claims: "map<string, dyn>",
};
const TABLE = "map<string, string>";
const REQUEST = { method: "string", host: "string", path: "string", query: TABLE, headers: TABLE };
const VARIABLES = [...Object.keys(TOKEN_VARIABLES), "params", "request"];

const environment = new Environment({ enableOptionalTypes: true, homogeneousAggregateLiterals: false })
  .registerVariable("params", TABLE)
  .registerVariable({ name: "request", schema: REQUEST });
for (const [name, type] of Object.entries(TOKEN_VARIABLES)) environment.registerVariable(name, type);

const SHOWN_AROUND = 30;

/** Says where in the source something is, and quotes the place with a mark before it. */
function place(source: string, start: number): string {
  const lines = source.slice(0, start).split("\n");
  const before = lines.at(-1) ?? "";
  const [after = ""] = source.slice(start).split("\n");
  const line = source.includes("\n") ? `line ${lines.length}, ` : "";
  const left = before.length > SHOWN_AROUND ? `…${before.slice(-SHOWN_AROUND)}` : before;
  const right = after.length > SHOWN_AROUND ? `${after.slice(0, SHOWN_AROUND)}…` : after;
  return `at ${line}character ${before.length + 1}: ${`${left}▶${right}`.trim()}`;
}

function hintFor({ code, node }: ParseError | CelTypeError): string {
  const args = node?.args;
  if (code === "unknown_variable" && typeof args === "string") return ` (${suggest(args, VARIABLES)})`;
  const field = code === "no_such_key" && Array.isArray(args) ? args[1] : undefined;
  return typeof field === "string" ? ` (${suggest(field, Object.keys(REQUEST))})` : "";
}

function readMistake({ names }: Read, route: RouteConfig): string | undefined {
  const [variable = "", field, key] = names;
  if (route.auth === "none" && Object.hasOwn(TOKEN_VARIABLES, variable))
    return `${variable} is always empty, since auth = "none" looks at no token`;
  if (variable === "params" && field !== undefined) {
    const known = parsePattern(route.path).segments.filter(isParameter);
    if (!known.includes(`:${field}`)) return `the path has no ":${field}" (${suggest(`:${field}`, known)})`;
  }
  const isHeader = variable === "request" && field === "headers" && key !== undefined;
  if (isHeader && !/^[a-z\d_!#$%&'*+.^`|~-]+$/.test(key)) return "must be a header's name in lower case";
  return undefined;
}

function nodeMistake(node: ASTNode, roles: Roles): string | undefined {
  if (node.op === "in" && node.args[1].op === "id" && node.args[1].args === "roles") {
    const role = stringIn(node.args[0]);
    if (role === undefined) return undefined;
    const [name] = roles.names([role]);
    return roles.problemWith(role) ?? (name === role ? undefined : `roles holds names, so write "${name}"`);
  }
  if (node.op !== "rcall" || node.args[0] !== "matches") return undefined;
  const pattern = stringIn(node.args[2][0]);
  // A caller who could supply the pattern could supply one that takes for ever.
  if (pattern === undefined) return "matches() needs a pattern that is written out";
  try {
    new RegExp(pattern);
    return undefined;
  } catch {
    return "the pattern is not a JavaScript regular expression";
  }
}

/** What the library accepts, but which could never do what was meant. */
function* mistakesIn(
  ast: ASTNode,
  route: RouteConfig,
  roles: Roles,
): Generator<[string | undefined, ASTNode]> {
  for (const read of readsIn(ast)) yield [readMistake(read, route), read.node];
  for (const node of nodesIn(ast)) yield [nodeMistake(node, roles), node];
}

function failureOf(error: unknown): Failure {
  if (!(error instanceof EvaluationError)) return { reason: "an error", summary: "it cannot be evaluated" };
  const reason = `${error.code} at character ${(error.range?.start ?? 0) + 1}`;
  return { reason, summary: error.summary };
}

const NOT_A_BOOLEAN = { reason: "no boolean", summary: "its value is neither true nor false" };

function expressionOf(source: string, run: (variables: Variables) => unknown, ast: ASTNode): Expression {
  const reads = readsIn(ast).filter(({ names }) => VARIABLES.includes(names[0] ?? ""));
  const uses = (...names: string[]): boolean => reads.some((read) => touches(read, ...names));
  const isOfPath = (read: Read): boolean => touches(read, "params") || touches(read, "request", "path");
  return {
    source,
    reads: reads.map(({ names }) => names),
    uses: {
      params: uses("params"),
      request: uses("request"),
      path: uses("request", "path"),
      method: uses("request", "method"),
      query: uses("request", "query"),
      headers: uses("request", "headers"),
    },
    strings: literalsIn(ast).map(({ text }) => text),
    pathLiterals: conditionsIn(ast)
      .filter((condition) => readsIn(condition).some(isOfPath))
      .flatMap((condition) => literalsIn(condition)),
    evaluate(variables) {
      try {
        const value = run(variables);
        return typeof value === "boolean" ? value : NOT_A_BOOLEAN;
      } catch (error) {
        return failureOf(error);
      }
    },
  };
}

/** The expression, or else its first mistake and where that is. */
export function compileExpression(source: string, route: RouteConfig, roles: Roles): Expression | string {
  try {
    const run = environment.parse(source);
    const { error, type } = run.check();
    if (error) throw error;
    if (type !== "bool" && type !== "dyn") return `must be true or false, but is of the type ${type}`;
    for (const [mistake, node] of mistakesIn(run.ast, route, roles)) {
      if (mistake) return `${mistake}, ${place(source, node.start)}`;
    }
    return expressionOf(source, run, run.ast);
  } catch (error) {
    if (!(error instanceof ParseError || error instanceof CelTypeError)) return "is not a CEL expression";
    return `${error.summary}${hintFor(error)}, ${place(source, error.range?.start ?? source.length)}`;
  }
}
