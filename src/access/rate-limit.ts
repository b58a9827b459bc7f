import { type Env, namedBinding } from "../base/env.ts";
import { Refusal } from "../base/errors.ts";
import type { Route } from "./route.ts";

export const isLimited = ({ rate_limit }: Route): boolean => rate_limit !== undefined;

/** Counts a request against the limit of each route that it may mean. */
export async function checkRateLimits(env: Env, routes: Route[], key: string): Promise<void> {
  for (const name of new Set(routes.flatMap(({ rate_limit }) => rate_limit ?? []))) {
    const outcome = await namedBinding<RateLimit>(env, name)
      .limit({ key })
      .catch(() => undefined);
    if (!outcome)
      throw new Refusal("storage_unavailable", "The rate limit cannot be checked.", {
        reason: `${name} failed`,
      });
    if (!outcome.success)
      throw new Refusal("rate_limited", "Too many requests. Wait, then try again.", {
        reason: `past ${name}`,
      });
  }
}
