import { describe, expect, it, onTestFinished } from "vitest";
import { MINUTE, SECOND } from "../../src/base/clock.ts";
import { down } from "../support/storage.ts";
import { createWorld, ORIGIN } from "../support/world.ts";

const PATIENT = { timeout: 30_000, interval: 20 };

function ear(socket) {
  const side = { socket, heard: [], closed: undefined };
  socket.accept();
  socket.addEventListener("message", ({ data }) => void side.heard.push(data));
  side.closing = new Promise((resolve) =>
    socket.addEventListener("close", ({ code, reason }) => {
      side.closed = [code, reason];
      resolve(side.closed);
    }),
  );
  return side;
}

/** A connection's checks are on real timers, while the view ages only when the world's clock is moved. */
async function setUp(revocation = {}) {
  const world = await createWorld();
  const config = { revocation: { end_connections: "revoked", ...revocation } };
  const [gateway, elsewhere] = [world.isolate(config), world.isolate(config)];
  const peers = [];
  world.network[ORIGIN] = (request) => {
    if (!request.headers.has("upgrade")) return new Response(new ReadableStream());
    const [webSocket, own] = Object.values(new WebSocketPair());
    peers.push(ear(own));
    return new Response(null, { status: 101, webSocket });
  };
  const send = async (sub, headers = {}) =>
    gateway.send("/chat", {
      headers: { authorization: `Bearer ${await elsewhere.token({ sub })}`, ...headers },
    });
  async function dial(sub = "ann") {
    const caller = ear((await send(sub, { upgrade: "websocket" })).webSocket);
    onTestFinished(() => (caller.closed ? undefined : caller.socket.close()));
    await gateway.settle();
    return { caller, peer: peers.at(-1) };
  }
  const readings = () => gateway.calls.filter((call) => /^(DB|RELAY)/.test(call)).length;
  return { world, gateway, elsewhere, send, dial, readings };
}

it("has an isolate's connections share one reading of the log", async () => {
  const { world, elsewhere, dial, readings } = await setUp();
  const pairs = [];
  for (let index = 0; index < 20; index++) pairs.push(await dial(index % 2 ? "ann" : `person-${index}`));
  await elsewhere.revoke({ sub: "ann" });
  const before = readings();
  world.clock.advance(5 * SECOND);
  for (const { caller } of pairs.filter((_, index) => index % 2))
    expect((await caller.closing)[0]).toBe(4401);
  expect([readings() - before, pairs.filter(({ caller }) => caller.closed).length]).toEqual([1, 10]);
});

it("has them share it with no staleness allowed, too", async () => {
  const { gateway, elsewhere, dial } = await setUp({ max_staleness: "0s" });
  const pairs = [];
  for (let index = 0; index < 20; index++) pairs.push(await dial(`person-${index}`));
  const answered = Promise.withResolvers();
  let [underWay, most] = [0, 0];
  gateway.faults.DB = async (real) => {
    most = Math.max(most, ++underWay);
    await answered.promise;
    return real().finally(() => underWay--);
  };
  await elsewhere.revoke({ sub: "person-7" });
  await scheduler.wait(SECOND);
  answered.resolve();
  expect(await pairs[7].caller.closing).toEqual([4401, "token_revoked"]);
  expect(pairs.filter(({ caller }) => caller.closed)).toHaveLength(1);
  // A reading that is slow is sent a second time.
  expect(most).toBeLessThanOrEqual(2);
});

it("in an outage, keeps a connection for as long as a request would pass, and then says to try again", async () => {
  const { world, gateway, send, dial } = await setUp({ outage_grace: "1m" });
  const { caller, peer } = await dial();
  const body = (await send("ann")).text().catch(() => "broken off");
  let failures = 0;
  gateway.faults.DB = (real, what) => down(real, what).finally(() => failures++);
  world.clock.advance(30 * SECOND);
  await expect.poll(() => failures, PATIENT).toBeGreaterThan(2);
  caller.socket.send("hello");
  await expect.poll(() => peer.heard, PATIENT).toEqual(["hello"]);
  world.clock.advance(MINUTE);
  expect([await caller.closing, await peer.closing]).toEqual(Array(2).fill([1013, "storage_unavailable"]));
  expect(await body).toBe("broken off");
});

it("keeps messages back while a slow reading is awaited, and passes them only for a token that stands", async () => {
  const { world, gateway, elsewhere, dial } = await setUp();
  const [ann, bob] = [await dial("ann"), await dial("bob")];
  await elsewhere.revoke({ sub: "ann" });
  const [asked, answered] = [Promise.withResolvers(), Promise.withResolvers()];
  gateway.faults.DB = async (real) => {
    asked.resolve();
    await answered.promise;
    return real();
  };
  world.clock.advance(5 * SECOND);
  await asked.promise;
  await scheduler.wait(SECOND);
  for (const { caller } of [ann, bob]) for (const word of ["one", "two"]) caller.socket.send(word);
  await scheduler.wait(20);
  expect([ann.peer.heard, bob.peer.heard]).toEqual([[], []]);
  answered.resolve();
  await expect.poll(() => bob.peer.heard, PATIENT).toEqual(["one", "two"]);
  expect([await ann.peer.closing, ann.peer.heard]).toEqual([[4401, "token_revoked"], []]);
});

it.each([
  ["0s", "The gateway broke off a response: storage_unavailable"],
  ["1m", "whole"],
])(
  "breaks a body off at the bound while a reading hangs, with an outage_grace of %s",
  async (outage_grace, outcome) => {
    const { world, gateway, send } = await setUp({ outage_grace });
    const { readable, writable } = new TransformStream();
    world.network[ORIGIN] = () => new Response(readable);
    const body = (await send("ann")).text().then(
      () => "whole",
      ({ message }) => message,
    );
    await gateway.settle();
    const [asked, answered] = [Promise.withResolvers(), Promise.withResolvers()];
    gateway.faults.DB = async (real) => {
      asked.resolve();
      await answered.promise;
      return real();
    };
    world.clock.advance(6 * SECOND);
    await asked.promise;
    await scheduler.wait(500);
    answered.resolve();
    await writable.close().catch(() => undefined);
    expect(await body).toBe(outcome);
    await gateway.settle();
  },
);

it("invites a reconnection before a connection's CPU runs out, and passes what it had taken", async () => {
  const { dial } = await setUp({ connection_limits: { cpu: "10ms" } });
  const { caller, peer } = await dial();
  for (let index = 0; index < 100; index++) caller.socket.send(`${index}`);
  expect([await caller.closing, await peer.closing]).toEqual(Array(2).fill([1012, "reconnect"]));
  expect(peer.heard.length).toBeGreaterThan(10);
  expect(peer.heard.length).toBeLessThan(40);
  expect(peer.heard.map(Number)).toEqual([...peer.heard.keys()]);
});

it("invites a reconnection before its subrequests run out", async () => {
  const { world, dial, readings } = await setUp({ connection_limits: { subrequests: 10 } });
  const { caller } = await dial();
  const before = readings();
  const passing = setInterval(() => world.clock.advance(SECOND), 100);
  expect(await caller.closing.finally(() => clearInterval(passing))).toEqual([1012, "reconnect"]);
  expect(readings() - before).toBeLessThanOrEqual(5);
});

it("leaves a short response as it is", async () => {
  const { world, send } = await setUp();
  const body = new Blob(["short"]).stream();
  world.network[ORIGIN] = () => new Response(body, { headers: { "content-length": "5" } });
  expect((await send("ann")).body).toBe(body);
});

it.each([
  ["ReadableStream", () => new TransformStream()],
  ["IdentityTransformStream", () => new IdentityTransformStream()],
])("passes a %s from an origin in the same Worker, and breaks it off while it is idle", async (_, make) => {
  const world = await createWorld();
  const writers = [];
  const origin = () => {
    const { readable, writable } = make();
    writers.push(writable.getWriter());
    writers.at(-1).write(new TextEncoder().encode("first"));
    return new Response(readable);
  };
  const gateway = world.isolate(
    { origin: undefined, revocation: { end_connections: "revoked" } },
    {},
    { origin },
  );
  const headers = { authorization: `Bearer ${await gateway.token()}` };
  const [whole, broken] = [await gateway.send("/a", { headers }), await gateway.send("/b", { headers })];
  expect((await Promise.all([whole.text(), writers[0].close()]))[0]).toBe("first");
  const outcome = broken.text().catch(({ message }) => message);
  await gateway.revoke({ sub: "alice" });
  expect(await outcome).toContain("token_revoked");
  await expect(writers[1].write(new Uint8Array(1))).rejects.toThrow();
});

describe("a body from an origin in the same Worker", () => {
  async function answerWith(body) {
    const world = await createWorld();
    const config = { origin: undefined, revocation: { end_connections: "revoked" } };
    const gateway = world.isolate(config, {}, { origin: () => new Response(body, { status: 201 }) });
    onTestFinished(() => gateway.settle());
    return gateway.send("/a", { headers: { authorization: `Bearer ${await gateway.token()}` } });
  }

  it.each([0, 5, 100_000, 3_000_000])("arrives whole at %i bytes", async (length) => {
    const text = Array.from({ length }, (_, index) => index % 7).join("");
    const response = await answerWith(text);
    expect([response.status, (await response.text()) === text]).toEqual([201, true]);
  });

  it("is an ordinary response where it is whole at once, and so is not broken off", async () => {
    const world = await createWorld();
    const origin = ({ url }) => new Response(url.endsWith("/short") ? "short" : new ReadableStream());
    const gateway = world.isolate(
      { origin: undefined, revocation: { end_connections: "revoked" } },
      {},
      { origin },
    );
    const headers = { authorization: `Bearer ${await gateway.token()}` };
    const [short, long] = [
      await gateway.send("/short", { headers }),
      await gateway.send("/long", { headers }),
    ];
    await gateway.revoke({ sub: "alice" });
    await expect(long.text()).rejects.toThrow("token_revoked");
    expect(await short.text()).toBe("short");
  });

  it("does not look complete where it fails at once", async () => {
    const start = (controller) => controller.enqueue(new Uint8Array(1));
    const response = await answerWith(
      new ReadableStream({ start, pull: (controller) => controller.error(new Error("failed")) }),
    );
    await expect(response.text()).rejects.toThrow("failed");
  });
});
