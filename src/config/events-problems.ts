import type { Problems } from "./problems.ts";
import type { Config } from "./schema.ts";

export function* eventsProblems(_config: Config): Problems {}
