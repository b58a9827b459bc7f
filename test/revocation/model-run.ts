import { evictDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { decodeJwt, decodeProtectedHeader } from "jose";
import { expect, vi } from "vitest";
import { down, emptyKv, keyringStub } from "../support/storage.ts";
import { createWorld } from "../support/world.ts";
import { Model } from "./model.ts";

export const RUNS = Number(env.MODEL_RUNS || 24);
export const SEED = Number(env.MODEL_SEED || 1);
const routes = [
  { path: "/strict", revocation: "strict" },
  { path: "/once", one_time: true },
];

/** The real gateway on three isolates. Each step is carried out on it, and its outcome is held against the model. */
export async function createRun(bound, seen, extend = (_run) => ({})) {
  vi.restoreAllMocks();
  const world = await createWorld();
  const idp = await world.issuer();
  const config = {
    routes,
    trust: [{ ...idp.trust, max_stale: "3650d" }],
    keys: { rotate_every: "1h" },
    revocation: { max_staleness: bound / 1000 },
  };
  const isolates = [];
  const model = new Model(world.clock);
  /** What a run with relays changes: how an isolate is made, and what a write to the log promises. */
  const hooks = {
    isolateAt: (_at) => world.isolate(config),
    promised(answer, sentAt, _at) {
      if (answer)
        expect([Date.parse(answer.enforced_by), answer.lagging]).toEqual([sentAt + bound, undefined]);
      return sentAt + bound;
    },
    mayCronFail: () => false,
  };
  /** Makes a call that writes to the log, and notes by when the write must hold. */
  const write = async (at, ...call) => {
    const sentAt = world.clock.now();
    const { status, body } = await isolates[at].admin(...call);
    return { status, body, holdsAt: status < 300 ? hooks.promised(body, sentAt, at) : undefined };
  };
  /** An isolate rests after a failure, so a 503 may outlast the fault by its longest back-off. */
  let troubledUntil = 0;
  const isOutage = (status) => {
    if (status === 503)
      expect(Object.keys(world.faults).length > 0 || world.clock.now() < troubledUntil).toBe(true);
    if (status === 503) seen.add("outage");
    return status === 503;
  };
  const choose = (items, index) => items[items.length - 1 - (index % items.length)];
  const addPair = (body, facts) => {
    const { kid } = decodeProtectedHeader(body.access_token);
    const { jti } = decodeJwt(body.access_token);
    model.issued({
      ...facts,
      token: body.access_token,
      jti,
      kid,
      expiresAt: (world.clock.seconds() + 900) * 1000,
    });
    if (body.refresh_token) model.issued({ ...facts, token: body.refresh_token, isRefresh: true });
  };

  async function use({ at, pick, path }) {
    const token = choose(model.accessTokens(), pick);
    if (!token) return;
    const { mustPass, mustFail } = model.judge(token, at, path);
    const { status, body } = await isolates[at].request(path, { token: token.token });
    if (isOutage(status)) return;
    expect(mustPass ? [200] : mustFail ? [401] : [200, 401], `${body.code} at ${path}`).toContain(status);
    seen.add(mustPass || mustFail ? (body.code ?? "ok") : "within the window");
    if (status === 200) model.passed(token, path);
  }

  async function useEverywhere(pick) {
    for (const at of [0, 1, 2]) await use({ at, pick, path: "/data" });
  }
  const awaitPromises = () => world.clock.advance(Math.max(0, model.allHoldAt() - world.clock.now()));

  const actions = {
    use,
    async issue({ at, sub, tenant, type }) {
      if (type === "foreign") {
        const [jti, sid, iat] = [crypto.randomUUID(), crypto.randomUUID(), world.clock.seconds()];
        const token = await idp.sign({ sub, tenant, jti, sid });
        return model.issued({
          token,
          sub,
          tenant,
          jti,
          sid,
          iat,
          kid: idp.keys.at(-1).kid,
          expiresAt: (iat + 3600) * 1000,
        });
      }
      const [path, extra] =
        type === "api_key" ? ["/api-keys", {}] : ["/tokens", type === "access" ? {} : { [type]: true }];
      const { status, body } = await isolates[at].admin("POST", path, { sub, tenant, ...extra });
      if (isOutage(status)) return;
      expect(status).toBe(model.isBlocked({ sub, tenant }) ? 409 : 201);
      if (body.api_key) model.issued({ token: body.api_key, sub, tenant, jti: body.jti });
      else if (status === 201) addPair(body, { sub, tenant, sid: body.sid, isOneTime: type === "one_time" });
    },
    async revoke({ at, pick, selector, block }) {
      const value = choose(model.accessTokens(), pick)?.[selector];
      // Revoking one thing twice makes one row, which the model would take for two.
      if (!value || model.isRevoked(selector, value)) return;
      const { status, body, holdsAt } = await write(at, "POST", "/revocations", { [selector]: value, block });
      if (isOutage(status)) return;
      expect(status).toBe(201);
      const isOwnKey = selector === "kid" && !idp.keys.some(({ kid }) => kid === value);
      model.revoked({ id: isOwnKey ? undefined : body.id, selector, value, block }, at, holdsAt);
      if (selector === "kid" && !isOwnKey) await idp.addKey();
    },
    /** Chance seldom lands on the very moment at which the bound runs out for a token that is in use. */
    async incident(taken) {
      await useEverywhere(taken.pick);
      await actions.revoke(taken);
      // An isolate that reads just before a lease ends keeps what it read for longest.
      const lastChance = model.allHoldAt() - bound - 1500;
      if (lastChance > world.clock.now()) {
        world.clock.advance(lastChance - world.clock.now());
        await useEverywhere(taken.pick);
      }
      awaitPromises();
      await useEverywhere(taken.pick);
    },
    async lift({ at, pick }) {
      const revocation = choose(model.liftable(), pick);
      if (!revocation) return;
      const { status, holdsAt } = await write(at, "DELETE", `/revocations/${revocation.id}`);
      if (isOutage(status)) return;
      // The sweep takes a revocation that can match nothing more.
      expect(model.matchesLiveToken(revocation) ? [200] : [200, 404]).toContain(status);
      if (status === 200) model.lifted(revocation, at, holdsAt);
      else model.swept(revocation);
      seen.add("lifted");
    },
    async refresh({ at, pick }) {
      const token = choose(model.refreshTokens(), pick);
      if (!token) return;
      const expected = model.judgeRefresh(token);
      const form = { grant_type: "refresh_token", refresh_token: token.token, client_id: "gatehouse" };
      const { status, body } = await isolates[at].request("/auth/token", { form });
      if (isOutage(status)) return;
      expect([status, body.error]).toEqual(
        expected === "renewed" ? [200, undefined] : [400, "invalid_grant"],
      );
      seen.add(expected);
      if (expected === "replayed")
        model.revoked(
          { selector: "sid", value: token.sid },
          at,
          hooks.promised(undefined, world.clock.now(), at),
        );
      if (expected !== "renewed") return;
      token.usedAt ??= world.clock.now();
      addPair(body, { sub: token.sub, tenant: token.tenant, sid: token.sid });
    },
    rotate: async ({ at }) => isOutage((await isolates[at].admin("POST", "/keys/rotate", {})).status),
    cron: ({ at }) => isolates[at].cron().catch(() => hooks.mayCronFail() || isOutage(503)),
    async fill({ at }) {
      const items = Array.from({ length: 600 }, () => ({ jti: crypto.randomUUID() }));
      const { status, holdsAt } = await write(at, "POST", "/revocations/batch", { items });
      if (!isOutage(status)) model.wrote(at, holdsAt);
    },
    wait: ({ time }) => world.clock.advance(time),
    restart({ at }) {
      isolates[at] = hooks.isolateAt(at);
      model.knownUpTo[at] = 0;
    },
    evict: () => evictDurableObject(keyringStub()).catch(() => undefined),
    emptyKv,
    // D1 calls itself overloaded here, which is not retried: real pauses would slow the run.
    fault: ({ part }) =>
      Object.assign(world.faults, {
        [part]: part === "DB" ? () => Promise.reject(new Error("overloaded")) : down,
      }),
    mend() {
      if (Object.keys(world.faults).length > 0) troubledUntil = world.clock.now() + 30_000;
      world.faults = {};
    },
  };

  const run = { world, config, bound, seen, model, isolates, hooks, actions, useEverywhere, awaitPromises };
  Object.assign(actions, extend(run));
  for (const at of [0, 1, 2]) actions.restart({ at });

  return {
    ...run,
    take: (taken) => actions[taken.kind](taken),
    /** With storage back and the bound passed, every isolate must agree with the model on every token. */
    async settle() {
      actions.mend();
      world.clock.advance(30_000);
      awaitPromises();
      for (const pick of model.accessTokens().keys()) await useEverywhere(pick);
    },
  };
}
