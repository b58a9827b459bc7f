import type { Problems } from "./problems.ts";
import type { Config } from "./schema.ts";

export function* trafficProblems(_config: Config): Problems {}
