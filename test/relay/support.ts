import { expect } from "vitest";
import { createWorld } from "../support/world.ts";

export const MINUTE = 60_000;
export const LEASE = 15 * MINUTE;
export const DAY = 24 * 60 * MINUTE;
export const RIGHT = ["ok", "token_revoked"];

/** D1 calls itself overloaded here, which is not retried: real pauses would slow the tests. */
export const refusing = () => Promise.reject(new Error("overloaded"));

/** A fault that befalls only the calls whose description matches. */
export const only = (pattern, fault) => (real, what) => (pattern.test(what) ? fault(real, what) : real());

export const callsTo = (part, isolate) => isolate.calls.filter((call) => call.startsWith(`${part} `));

/** An isolate with relays whose callers are all on one continent. */
export function isolateOn(world, continent, config = {}, bindings = {}) {
  const isolate = world.isolate(config, { RELAY: true, ...bindings });
  const request = (path, init = {}) => isolate.request(path, { ...init, cf: { continent } });
  return {
    ...isolate,
    request,
    verdict: (token, path = "/data") => isolate.verdict(token, path, { cf: { continent } }),
    admin: (method, path, json?) =>
      request(`/auth/admin${path}`, { method, json, token: isolate.env.ADMIN_TOKEN }),
  };
}

/** A writer in `enam` and a reader in `weur`, both warm, with a good token and a revoked one. */
export async function twoRegions(config = {}) {
  const world = await createWorld();
  const setUp = world.isolate(config);
  const [good, revoked] = [
    await setUp.token({ ttl: "24h" }),
    await setUp.token({ sub: "mallory", ttl: "24h" }),
  ];
  const { id } = await setUp.revoke({ token: revoked });
  const [writer, reader] = [isolateOn(world, "NA", config), isolateOn(world, "EU", config)];
  const verdicts = async (isolate) => [await isolate.verdict(good), await isolate.verdict(revoked)];
  for (const isolate of [writer, reader]) expect(await verdicts(isolate)).toEqual(RIGHT);
  const cold = (bindings?) => isolateOn(world, "EU", config, bindings);
  const revoke = async (body, query = "") => (await writer.admin("POST", `/revocations${query}`, body)).body;
  return { world, setUp, writer, reader, good, revoked, id, verdicts, cold, revoke };
}
