import fc from "fast-check";
import { describe, expect, test, vi } from "vitest";
import { Follower } from "../../src/relay/follower.ts";
import { Relay } from "../../src/relay/relay.ts";
import { Relays } from "../../src/relay/relays.ts";
import { StandingStore } from "../../src/relay/standing.ts";
import { Enforcer } from "../../src/revocation/enforcer.ts";
import { createRun, RUNS, SEED } from "../revocation/model-run.ts";
import { pick, STEPS, step } from "../revocation/model-steps.ts";
import { FAULTS, HEAL, SURVEY, withRelays } from "./model-steps.ts";

/** A few tokens of each kind, in use in every region. */
const OPENING = [
  ...["access", "foreign", "api_key"].flatMap((type) =>
    ["ada", "bo"].map((sub) => ({ kind: "issue", at: 0, sub, tenant: "acme", type })),
  ),
  { kind: "survey", pick: 0 },
];
const INCIDENT = step(4, "incident", { pick, selector: fc.constantFrom("token", "jti") });
const LIFT = step(2, "lift", { pick });

function promiseHolds(kinds, length, seen = new Set(), plant = (_world) => {}) {
  const steps = fc.array(fc.oneof(...kinds), { minLength: length, maxLength: length });
  return fc.asyncProperty(fc.constantFrom(5000, 5000, 1000, 0), steps, async (bound, taken) => {
    const run = await createRun(bound, seen, withRelays);
    plant(run.world);
    for (const one of [...OPENING, ...taken]) await run.take(one);
    await run.settle();
  });
}

test("enforced_by is true under every fault of relays and storage together", {
  timeout: RUNS * 30_000,
}, async () => {
  const seen = new Set();
  const faults = Object.values(FAULTS).flatMap((steps) => steps.map((one) => ({ ...one, weight: 1 })));
  const kinds = [...STEPS, ...faults, { ...HEAL, weight: 2 }, SURVEY, INCIDENT];
  await fc.assert(promiseHolds(kinds, 40, seen), { seed: SEED, numRuns: RUNS / 2, endOnFailure: true });
  const outcomes = ["ok", "token_revoked", "within the window", "outage", "lifted", "lagging", "restored"];
  expect([...seen]).toEqual(expect.arrayContaining(outcomes));
});

/** Replaces a method, for the length of one run. `change` gets the real one, bound, and its arguments. */
function alter(type, name, change) {
  const real = type.prototype[name];
  vi.spyOn(type.prototype, name).mockImplementation(function (...values) {
    return change.call(this, real.bind(this), ...values);
  });
}

const alterLeases = (change) =>
  alter(Enforcer, "enforce", (real, commit) => real({ ...commit, leases: change(commit.leases) }));

const PLANTED = [
  [
    "lostPush",
    "a push that failed counts as confirmed",
    () => alter(Relays, "call", (real, ...values) => real(...values).catch(() => undefined)),
  ],
  [
    "doubledPush",
    "an old push takes the copy back to its head",
    () =>
      alter(Relay, "push", async function (real, terms, pushed) {
        await real(terms, pushed);
        for (const table of ["revocations", "log_heads"])
          this.ctx.storage.sql.exec(`DELETE FROM ${table} WHERE seq > ?`, pushed.head.seq);
      }),
  ],
  [
    "deadWriter",
    "a relay does not notice a gap",
    () =>
      alter(Relay, "push", async function (real, terms, { head, from }) {
        const [own] = this.ctx.storage.sql.exec("SELECT * FROM log_heads ORDER BY seq DESC");
        return real(terms, { head, from: { ...from, head: own } });
      }),
  ],
  [
    "cutFromD1",
    "a relay that cannot fill a gap confirms, and keeps its lease",
    () => alter(StandingStore, "update", (real, changes) => changes.lease?.isGivenUp || real(changes)),
  ],
  [
    "cutFromWriters",
    "enforced_by leaves out max_staleness after a lease's end",
    () =>
      alter(Enforcer, "enforce", async (real, commit) => {
        const enforcement = await real(commit);
        return { ...enforcement, enforcedBy: enforcement.enforcedBy - (enforcement.lagging[0] ? 5000 : 0) };
      }),
  ],
  [
    "cutFromBoth",
    "a relay answers past its lease",
    () => alter(Follower, "isLeased", (real, terms) => real({ ...terms, now: 0 })),
  ],
  [
    "eviction",
    "the rows are lost with an eviction, and the lease is not",
    ({ relays }) => {
      const { evict } = relays;
      relays.evict = async (region) => {
        await relays.rows(region, "DELETE FROM revocations");
        await evict(region);
      };
    },
  ],
  [
    "restore",
    "a sync leaves the copy as it is",
    () =>
      alter(Relay, "startAgain", function (_, terms) {
        return this.state(terms);
      }),
  ],
  [
    "newBinding",
    "a writer without the binding ignores leases",
    (world) => alterLeases((leases) => (world.writer.RELAY ? leases : [])),
  ],
  [
    "newLease",
    "a writer takes every lease to be as short as its own",
    (world) =>
      alterLeases((leases) =>
        leases.map((lease) => ({
          ...lease,
          lease_until: Math.min(lease.lease_until, world.clock.now() + world.writer.lease * 1000),
        })),
      ),
  ],
  [
    "newRegions",
    "a writer pushes only to the regions that it is configured with",
    (world) => alterLeases((leases) => leases.filter(({ region }) => world.writer.regions.includes(region))),
  ],
];

describe.each(PLANTED)("%s", (fault, mistake, plant) => {
  const kinds = [...FAULTS[fault], HEAL, SURVEY, INCIDENT, LIFT];

  test(`the model catches this mistake, on steps that pass without it: ${mistake}`, async () => {
    const search = { seed: 1, numRuns: 20, endOnFailure: true };
    const { counterexample, errorInstance } = await fc.check(
      promiseHolds(kinds, 12, new Set(), plant),
      search,
    );
    expect(String(errorInstance)).toMatch(/at \/data: expected \[ (200|401) \] to include/);
    await fc.assert(promiseHolds(kinds, 12), { ...search, numRuns: 1, examples: [counterexample] });
  });
});
