import type { Call } from "../base/call.ts";
import { Refusal } from "../base/errors.ts";
import { isObject } from "../config/claims.ts";
import type { Expression, Failure, Variables } from "../config/expression.ts";
import type { RoutePattern } from "../config/route-pattern.ts";
import type { Identity } from "./identity.ts";
import { RuleReadings } from "./rule-readings.ts";
import type { Trace } from "./trace.ts";

function valueAt(value: unknown, [name, ...rest]: string[]): unknown {
  if (name === undefined) return value;
  if (value instanceof Map) return valueAt(value.get(name), rest);
  return isObject(value) && Object.hasOwn(value, name) ? valueAt(value[name], rest) : undefined;
}

function asJson(value: unknown): unknown {
  const plain = (_: string, item: unknown): unknown => {
    if (item instanceof Map) return Object.fromEntries(item);
    return typeof item === "bigint" ? String(item) : item;
  };
  return JSON.parse(JSON.stringify(value ?? null, plain));
}

function nameOf([variable = "", ...fields]: string[]): string {
  const step = (field: string): string =>
    /^[a-z_]\w*$/i.test(field) ? `.${field}` : `[${JSON.stringify(field)}]`;
  return variable + fields.map(step).join("");
}

/** One of a route's expressions, judged on every reading of a request. */
export class Rule {
  readonly #expression: Expression;
  readonly #readings: RuleReadings;

  constructor(expression: Expression, pattern: RoutePattern) {
    this.#expression = expression;
    this.#readings = new RuleReadings(expression, pattern);
  }

  /** As `require`: refuses unless every reading makes the expression true. */
  demand(identity: Identity | undefined, call: Call, paths: string[][], trace?: Trace): void {
    for (const variables of this.#readings.of(identity, call, paths)) {
      const outcome = this.#expression.evaluate(variables);
      if (trace) this.#report(trace, "require", outcome === true, outcome, variables);
      if (outcome === true) continue;
      throw new Refusal("rule_failed", "The request does not meet this route's rule.", {
        reason: outcome === false ? "require is false" : `require cannot be evaluated: ${outcome.reason}`,
      });
    }
  }

  /** As `when`: what each reading makes of the expression. One that cannot be evaluated is not true. */
  outcomes(identity: Identity | undefined, call: Call, paths: string[][], trace?: Trace): boolean[] {
    return this.#readings.of(identity, call, paths).map((variables) => {
      const outcome = this.#expression.evaluate(variables);
      if (trace) this.#report(trace, "choose", true, outcome, variables);
      return outcome === true;
    });
  }

  #report(trace: Trace, check: string, ok: boolean, outcome: boolean | Failure, variables: Variables): void {
    const { source, reads } = this.#expression;
    const saw = Object.fromEntries(reads.map((names) => [nameOf(names), asJson(valueAt(variables, names))]));
    const values = Object.entries(saw).map(
      ([name, value]) => `${name} is ${value === null ? "missing" : JSON.stringify(value)}`,
    );
    const verdict = typeof outcome === "boolean" ? `is ${outcome}` : `fails (${outcome.summary})`;
    const where = values.length > 0 ? `, where ${values.join(", ")}` : "";
    const detail = `${source.trim().replace(/\s*\n\s*/g, " ")} ${verdict}${where}`;
    trace.add({ check, ok, detail, expression: source, saw });
  }
}
