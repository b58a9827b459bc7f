import type { Clock } from "./base/clock.ts";
import type { Env } from "./base/env.ts";
import { log } from "./base/log.ts";
import { bindingFaults, type Fault } from "./config/bindings.ts";
import { asTable, loadConfig } from "./config/load.ts";
import { strategyProblems } from "./config/sign-in-problems.ts";
import { inlineKeyProblems } from "./keys/public-keys.ts";
import { createServices, type Services } from "./services.ts";

/** A gateway that cannot run. It forwards nothing, and says why at `healthPath`. */
export interface Broken {
  faults: Fault[];
  healthPath: string;
}

/** Checks the configuration and the bindings, and builds the services if both are sound. */
export async function startUp(
  written: unknown,
  env: Env,
  clock: Clock,
  strategies: string[],
): Promise<Services | Broken> {
  const loaded = loadConfig(written);
  const config = loaded.problems ? undefined : loaded.value;
  const problems = loaded.problems ?? [
    ...(await inlineKeyProblems(loaded.value)),
    ...strategyProblems(loaded.value, strategies),
  ];
  const faults = [...problems.map((problem) => ({ part: "config", problem })), ...bindingFaults(config, env)];
  if (config && faults.length === 0) return createServices(config, env, clock);

  for (const fault of faults) log("error", "config_invalid", { ...fault });
  const basePath = asTable(written)?.base_path;
  return {
    faults,
    healthPath: `${typeof basePath === "string" && /^\/.*[^/]$/.test(basePath) ? basePath : "/auth"}/health`,
  };
}
