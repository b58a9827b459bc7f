import { accessProblems } from "./access/problems.ts";
import type { Clock } from "./base/clock.ts";
import type { Env } from "./base/env.ts";
import { bindingFaults, type Fault } from "./config/bindings.ts";
import { asTable, loadConfig } from "./config/load.ts";
import { strategyProblems } from "./config/sign-in-problems.ts";
import type { PasswordHashes } from "./people/imported/matching.ts";
import { createServices, type Services } from "./services.ts";
import type { Strategies } from "./signin/providers/strategy.ts";

/** A gateway that cannot run. It forwards nothing, and says why at `healthPath`. */
export interface Broken {
  faults: Fault[];
  healthPath: string;
}

export interface StartOptions {
  clock: Clock;
  strategies: Strategies;
  passwordHashes?: PasswordHashes | undefined;
  /** Whether an app in the same Worker takes the place of the configuration's `origin`. */
  hasOwnOrigin: boolean;
}

/** Checks the configuration and the bindings, and builds the services if both are sound. It does no I/O. */
export async function startUp(
  written: unknown,
  env: Env,
  { clock, strategies, passwordHashes, hasOwnOrigin }: StartOptions,
): Promise<Services | Broken> {
  const table = asTable(written);
  const loaded = loadConfig(table && hasOwnOrigin ? { ...table, origin: undefined } : (table ?? written), {
    hasOwnOrigin,
  });
  const config = loaded.problems ? undefined : loaded.value;
  const problems = loaded.problems ?? [
    ...(await accessProblems(loaded.value)),
    ...strategyProblems(loaded.value, Object.keys(strategies)),
  ];
  const faults = [...problems.map((problem) => ({ part: "config", problem })), ...bindingFaults(config, env)];
  if (config && faults.length === 0) return createServices(config, env, clock, strategies, passwordHashes);

  const basePath = table?.base_path;
  return {
    faults,
    healthPath: `${typeof basePath === "string" && /^\/.*[^/]$/.test(basePath) ? basePath : "/auth"}/health`,
  };
}
