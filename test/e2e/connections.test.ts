import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { setTimeout as pause } from "node:timers/promises";
import { createGzip } from "node:zlib";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import { startGateway } from "./support/gateway.ts";
import { open } from "./support/raw-http.ts";
import { listen } from "./support/servers.ts";

const MB = 1_000_000;

let gateway;
let origin;
let sockets;
let people = 0;

beforeAll(async () => {
  origin = await listen();
  sockets = new WebSocketServer({
    server: origin.server,
    perMessageDeflate: true,
    handleProtocols: (offered) => offered.has("chat") && "chat",
  });
  gateway = await startGateway({
    isolates: 2,
    config: {
      origin: origin.url,
      leeway: "0s",
      token_from: ["header:Authorization", "subprotocol"],
      // The grace keeps a busy machine's slow reading from breaking a body off.
      revocation: { max_staleness: "500ms", outage_grace: "1m", end_connections: "revoked" },
      routes: [
        { path: "/never", end_connections: "never" },
        { path: "/report", mode: "report" },
        { path: "/expiring", end_connections: "revoked_or_expired" },
      ],
    },
  });
});
afterAll(async () => {
  for (const socket of sockets?.clients ?? []) socket.terminate();
  await Promise.all([gateway?.close(), origin?.close()]);
});

/** Connections go to the second isolate, and revocations to the first. */
async function newcomer(terms = {}) {
  const sub = `person-${people++}`;
  const token = await gateway.issue({ sub, ...terms });
  return { token, revoke: () => gateway.admin("POST", "/revocations", { sub }) };
}

const closing = (socket) =>
  new Promise((resolve) => socket.once("close", (code, reason) => resolve([code, `${reason}`])));

async function dial(token, path = "/chat", protocols = [], perMessageDeflate = false) {
  const arrival = once(sockets, "connection");
  const headers = protocols.length > 0 ? {} : { authorization: `Bearer ${token}` };
  const caller = new WebSocket(gateway.urls[1] + path, protocols, { headers, perMessageDeflate });
  await once(caller, "open");
  const [peer] = await arrival;
  return { caller, peer, closed: Promise.all([closing(caller), closing(peer)]) };
}

async function carries({ caller, peer }) {
  caller.send("still there");
  return `${(await once(peer, "message"))[0]}` === "still there";
}

describe("a WebSocket", () => {
  test("that is idle is closed on both sides by a revocation elsewhere, unless its route says otherwise", async () => {
    const [ann, bob] = [await newcomer(), await newcomer()];
    const spared = [await dial(ann.token, "/never"), await dial(ann.token, "/report"), await dial(bob.token)];
    const ended = [await dial(ann.token), await dial(ann.token, "/chat", ["chat", ann.token])];
    expect(ended[1].caller.protocol).toBe("chat");
    await ann.revoke();
    for (const { closed } of ended) expect(await closed).toEqual(Array(2).fill([4401, "token_revoked"]));
    for (const pair of spared) expect(await carries(pair)).toBe(true);
    expect(gateway.logs.join("\n")).toMatch(/"connection_ended".*"token_revoked"/);
  });

  test("whose caller ignores the close reaches the origin no more", async () => {
    const ann = await newcomer();
    const { caller, peer } = await dial(ann.token);
    await pause(10);
    caller.pause();
    const heard = [];
    peer.on("message", (data) => heard.push(data));
    await Promise.all([ann.revoke(), closing(peer)]);
    caller.send("too late");
    caller.resume();
    expect([await closing(caller), heard]).toEqual([[4401, "token_revoked"], []]);
  });

  test("ends with its token's life only where asked, and can be revoked after that", async () => {
    const ann = await newcomer({ ttl: "3s" });
    const [lasting, expiring] = [await dial(ann.token), await dial(ann.token, "/expiring")];
    expect(await expiring.closed).toEqual(Array(2).fill([4401, "token_expired"]));
    expect(await carries(lasting)).toBe(true);
    await gateway.admin("POST", "/revocations", { token: ann.token });
    expect(await lasting.closed).toEqual(Array(2).fill([4401, "token_revoked"]));
  });

  test("carries text and bytes in their order, and a close behind them", async () => {
    const { token } = await newcomer();
    const messages = [randomBytes(2 * MB), "Zoë 🚪", Buffer.alloc(0), "", randomBytes(3), "last"];
    for (const [direction, isCompressed] of [
      ["caller", false],
      ["peer", false],
      ["caller", true],
      ["peer", true],
    ]) {
      const { caller, peer, closed } = await dial(token, "/chat", [], isCompressed);
      const [from, to] = direction === "caller" ? [caller, peer] : [peer, caller];
      const heard = [];
      to.on("message", (data, isBinary) => heard.push(isBinary ? { hex: data.toString("hex") } : `${data}`));
      for (const message of messages) from.send(message);
      from.close(4002, "done");
      expect(await closed).toEqual(Array(2).fill([4002, "done"]));
      expect(heard).toEqual(
        messages.map((each) => (typeof each === "string" ? each : { hex: each.toString("hex") })),
      );
    }
  });

  test("passes on each close code, and never makes a dropped connection look closed in good order", async () => {
    const { token } = await newcomer();
    for (const [side, other] of [
      ["caller", 1],
      ["peer", 0],
    ]) {
      for (const code of [1000, 1001, 1008, 1011, 3000, undefined]) {
        const pair = await dial(token);
        pair[side].close(code);
        expect((await pair.closed)[other]).toEqual([code ?? 1005, ""]);
      }
      const pair = await dial(token);
      pair[side].terminate();
      expect((await pair.closed)[other]).toEqual([1011, "connection_lost"]);
    }
  });

  test("whose reader falls far behind is closed before it fills the isolate, with nothing skipped", async () => {
    const { token } = await newcomer();
    const [{ caller, peer, closed }, bystander] = [await dial(token), await dial(token)];
    await pause(10);
    caller.pause();
    const heard = [];
    caller.on("message", (data) => heard.push(data[0]));
    for (let index = 0; index < 80; index++) peer.send(Buffer.alloc(MB, index), { compress: false });
    await closing(peer);
    bystander.peer.send(Buffer.alloc(2 * MB));
    expect((await once(bystander.caller, "message"))[0]).toHaveLength(2 * MB);
    expect(await carries(bystander)).toBe(true);
    caller.resume();
    expect(await closed).toEqual(Array(2).fill([1013, "reader_too_slow"]));
    expect(heard.length).toBeGreaterThan(40);
    expect(heard).toEqual([...heard.keys()]);
  });
});

describe("a streamed response", () => {
  async function request(token, headers = {}) {
    const arrival = once(origin.server, "request");
    const caller = open(gateway.urls[1], "/events", {
      headers: { authorization: `Bearer ${token}`, ...headers },
    });
    const answered = once(caller, "response").then(([answer]) => answer);
    caller.end();
    const [, response] = await arrival;
    return { answered, response, closed: once(response, "close") };
  }

  test.each([
    { "content-type": "text/event-stream" },
    { "content-type": "application/json" },
    { "content-length": `${5 * MB}` },
  ])("with %j is broken off on both sides, and does not look complete", async (headers) => {
    const ann = await newcomer();
    const { answered, response, closed } = await request(ann.token);
    response.writeHead(200, headers).write("data: 1\n\n");
    const answer = await answered;
    expect(answer.headers).toMatchObject(headers);
    const outcome = answer.toArray().catch(({ message }) => message);
    await ann.revoke();
    expect(await outcome).toBe("aborted");
    await closed;
    expect([answer.complete, response.writableEnded]).toEqual([false, false]);
  });

  test("that the origin breaks off does not look complete either", async () => {
    const { answered, response } = await request((await newcomer()).token);
    response.write("half");
    const body = (await answered).toArray();
    response.destroy();
    await expect(body).rejects.toThrow("aborted");
  });

  test("that is compressed arrives piece by piece, byte for byte", async () => {
    const { answered, response } = await request((await newcomer()).token, { "accept-encoding": "gzip" });
    const [packer, sent, received] = [createGzip({ level: 1 }), [], []];
    packer
      .on("data", (chunk) => sent.push(chunk))
      .pipe(response.writeHead(200, { "content-encoding": "gzip" }));
    packer.write("data: 1\n\n");
    await new Promise((resolve) => packer.flush(resolve));
    const answer = (await answered).on("data", (chunk) => received.push(chunk));
    await expect.poll(() => Buffer.concat(received), { timeout: 30_000 }).toEqual(Buffer.concat(sent));
    packer.end("data: 2\n\n");
    await once(answer, "end");
    expect(Buffer.concat(received)).toEqual(Buffer.concat(sent));
  });

  test("goes no faster than its reader", async () => {
    const { answered, response } = await request((await newcomer()).token);
    const block = randomBytes(MB);
    let [sent, received, longestLead] = [0, 0, 0];
    const writing = (async () => {
      for (; sent < 150 * MB; sent += MB) {
        longestLead = Math.max(longestLead, sent - received);
        if (!response.write(block)) await once(response, "drain");
      }
      response.end();
    })();
    await pause(500);
    for await (const chunk of await answered) received += chunk.length;
    await writing;
    expect(received).toBe(150 * MB);
    expect(longestLead).toBeLessThan(50 * MB);
  });
});
