import type { Expression } from "./expression.ts";
import { Roles } from "./roles.ts";
import type { RouteConfig } from "./routes.ts";
import type { Config } from "./schema.ts";

/** A route's `require`, and the `when` of each of its choices. */
export interface RouteRules {
  require: Expression | undefined;
  when: Expression[];
}

export interface CompiledRules {
  byRoute: Map<RouteConfig, RouteRules>;
  problems: string[];
}

export function hasRules({ require, choose }: RouteConfig): boolean {
  return require !== undefined || choose.length > 0;
}

async function compileAll(config: Config): Promise<CompiledRules> {
  const compiled: CompiledRules = { byRoute: new Map(), problems: [] };
  if (!config.routes.some(hasRules)) return compiled;
  const { compileExpression } = await import("./expression.ts");
  const roles = new Roles(config.roles);
  for (const [index, route] of config.routes.entries()) {
    const compile = (key: string, source: string | undefined): Expression[] => {
      const expression = source === undefined ? [] : compileExpression(source, route, roles);
      if (typeof expression !== "string") return [expression].flat();
      compiled.problems.push(`routes[${index}].${key}: ${expression}`);
      return [];
    };
    compiled.byRoute.set(route, {
      require: compile("require", route.require)[0],
      when: route.choose.flatMap(({ when }, place) => compile(`choose[${place}].when`, when)),
    });
  }
  return compiled;
}

/** Start-up asks once for the problems, and the router once more for the rules. */
const remembered = new WeakMap<Config, CompiledRules>();

export async function compileRules(config: Config): Promise<CompiledRules> {
  const compiled = remembered.get(config) ?? (await compileAll(config));
  remembered.set(config, compiled);
  return compiled;
}
