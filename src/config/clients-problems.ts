import type { Problems } from "./problems.ts";
import type { Config } from "./schema.ts";

export function* clientsProblems(_config: Config): Problems {}
