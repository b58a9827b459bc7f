import { clientsProblems } from "./clients-problems.ts";
import { eventsProblems } from "./events-problems.ts";
import { forwardingProblems } from "./origin-problems.ts";
import { type Problems, repeats } from "./problems.ts";
import { routesProblems } from "./route-problems.ts";
import type { Config } from "./schema.ts";
import { signInProblems } from "./sign-in-problems.ts";
import { trustProblems } from "./trust-problems.ts";

/** What is wrong between keys that are each valid alone. */
export function* consistencyProblems(config: Config): Problems {
  const { tokens } = config;
  yield* routesProblems(config);
  yield* trustProblems(config);
  const roleNames = config.roles.map(({ id, name }) => [name, String(id ?? name)]);
  yield* repeats(roleNames, (index) => `roles[${index}] (its id or name)`);
  yield* forwardingProblems(config);
  yield* signInProblems(config);
  yield* clientsProblems(config);
  yield* eventsProblems(config);
  if (tokens.ttl > tokens.max_ttl) yield "tokens.ttl: must not be longer than tokens.max_ttl";
}
