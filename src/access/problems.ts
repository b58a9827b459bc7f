import { compileRules } from "../config/route-rules.ts";
import type { Config } from "../config/schema.ts";
import { inlineKeyProblems } from "../keys/public-keys.ts";

/** What is wrong with the keys and expressions in a configuration. Both take an `await`, so the schema cannot tell. */
export async function accessProblems(config: Config): Promise<string[]> {
  return [...(await inlineKeyProblems(config)), ...(await compileRules(config)).problems];
}
