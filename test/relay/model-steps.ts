import fc from "fast-check";
import { expect } from "vitest";
import { pick, step } from "../revocation/model-steps.ts";
import { down, dumpDatabase, restoreDatabase } from "../support/storage.ts";
import { isolateOn, refusing } from "./support.ts";

const CONTINENTS = ["NA", "EU", "OC"];
const REGIONS = ["enam", "weur", "oc"];
/** Shorter than an access token's life, so that tokens outlast the wait for a lease's end. */
const LONGEST_LEASE = 120;

const region = fc.constantFrom(...REGIONS);
const selector = fc.constantFrom("token", "jti", "sub");
const cut = (...from) => step(3, "cut", { region, from: fc.constantFrom(...from) });
const deploy = (changes) => step(4, "deploy", { changes: fc.record(changes) });

/** The steps that bring about each kind of fault. */
export const FAULTS = {
  lostPush: [cut(["pushes"], ["confirmations"])],
  doubledPush: [step(5, "pushAgain", { pick })],
  deadWriter: [step(4, "dieAfterCommit", { pick, selector })],
  cutFromD1: [cut(["D1"]), step(3, "dieAfterCommit", { pick, selector })],
  cutFromWriters: [cut(["pushes"])],
  cutFromBoth: [cut(["D1", "pushes"], ["everyone"])],
  eviction: [step(4, "evictRelay", { region })],
  restore: [step(3, "restore", { pick, selector, time: fc.constantFrom(0, 15_000, 200_000) })],
  newBinding: [deploy({ RELAY: fc.constantFrom(true, undefined) })],
  newLease: [deploy({ lease: fc.constantFrom(0, 10, LONGEST_LEASE) }), cut(["pushes"])],
  newRegions: [deploy({ regions: fc.shuffledSubarray(REGIONS, { minLength: 1 }) })],
};

export const HEAL = step(1, "heal");
/** Every isolate is asked about one token, as soon as all that was promised must hold. */
export const SURVEY = step(2, "survey", { pick });

/** Puts each of a run's isolates in a region of its own, and adds the steps above. */
export function withRelays(run) {
  const { world, config, bound, seen, model, hooks, actions, useEverywhere, awaitPromises } = run;
  const deployments = REGIONS.map(() => ({ RELAY: true, lease: LONGEST_LEASE, regions: REGIONS }));
  const pushes = [];
  let cuts = {};
  const isWhole = () => Object.keys(cuts).length === 0;
  const leaseBound = () => world.clock.now() + LONGEST_LEASE * 1000 + bound;

  const between = async (real, what) => {
    const [region, method] = what.split(" ");
    const isCutFrom = (side) => cuts[region]?.includes(side);
    if (isCutFrom("everyone") || (method === "push" && isCutFrom("pushes"))) return down();
    if (method !== "push") return real();
    pushes.push(real);
    await real();
    if (isCutFrom("confirmations")) return down();
  };

  hooks.isolateAt = (at) => {
    const { RELAY, ...relays } = deployments[at];
    const revocation = { ...config.revocation, ...relays };
    const isolate = isolateOn(world, CONTINENTS[at], { ...config, revocation }, { RELAY });
    isolate.faults.RELAY = between;
    // A planted fault can then depend on how the writer is deployed.
    const admin = (...call) => {
      world.writer = deployments[at];
      return isolate.admin(...call);
    };
    return { ...isolate, admin };
  };
  hooks.promised = (answer, sentAt, at) => {
    const isHealthy = isWhole() && deployments[at].RELAY;
    if (!answer) return isHealthy ? sentAt + bound : leaseBound();
    const holdsAt = Date.parse(answer.enforced_by);
    // The promise must be kept, and must be no later than the faults make it.
    if (isHealthy) expect(answer.lagging).toBeUndefined();
    if (answer.lagging) expect(holdsAt).toBeLessThanOrEqual(leaseBound());
    else expect(holdsAt).toBe(sentAt + bound);
    if (answer.lagging) seen.add("lagging");
    return holdsAt;
  };
  hooks.mayCronFail = () => !isWhole();

  const heal = () => {
    cuts = {};
    world.relays.faults = {};
  };

  return {
    heal,
    cut({ region, from }) {
      cuts[region] = from;
      if (from.includes("D1")) world.relays.faults[region] = refusing;
      else delete world.relays.faults[region];
    },
    async survey({ pick }) {
      awaitPromises();
      world.clock.advance(bound);
      await useEverywhere(pick);
    },
    async pushAgain({ pick }) {
      await pushes[pick % pushes.length]?.();
      await world.relays.settle();
    },
    /** A Worker without the binding commits and does not push. Nobody hears its answer, so only the leases bound it. */
    async dieAfterCommit({ pick, selector }) {
      const tokens = model.accessTokens();
      const value = tokens.at(-1 - (pick % tokens.length))?.[selector];
      if (!value || model.isRevoked(selector, value)) return;
      const { status, body } = await world
        .isolate(config)
        .admin("POST", "/revocations", { [selector]: value });
      if (status === 201) model.revoked({ id: body.id, selector, value }, undefined, leaseBound());
    },
    evictRelay: ({ region }) => world.relays.evict(region),
    /** Isolates take a deploy one at a time, so two versions run side by side. */
    deploy({ at, changes }) {
      deployments[at] = { ...deployments[at], ...changes };
      actions.restart({ at });
    },
    /** Undoes a revocation and a lifting, and the leases taken meanwhile, and then follows the runbook. */
    async restore({ at, pick, selector, time }) {
      const [dump, takeBack] = [await dumpDatabase(), model.backUp()];
      world.clock.advance(time);
      await actions.lift({ at, pick });
      await actions.incident({ at, pick, selector });
      actions.mend();
      heal();
      await restoreDatabase(dump);
      takeBack();
      const operator = isolateOn(world, "NA", {
        ...config,
        revocation: { regions: REGIONS, lease: LONGEST_LEASE },
      });
      expect((await operator.admin("POST", "/relays/sync")).status).toBe(200);
      world.clock.advance(bound);
      await useEverywhere(pick);
      seen.add("restored");
    },
  };
}
