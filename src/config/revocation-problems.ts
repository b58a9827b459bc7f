import type { Problems } from "./problems.ts";
import type { Config } from "./schema.ts";

export function* revocationProblems(_config: Config): Problems {}
