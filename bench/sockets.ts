import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { setTimeout as pause } from "node:timers/promises";
import { WebSocket, WebSocketServer } from "ws";
import { bundle } from "../scripts/bundle.ts";
import { createIssuer } from "./issuer.ts";
import { percentile, sum } from "./race.ts";
import { printRow, printTarget } from "./report.ts";
import { openStage } from "./stage.ts";

const SOCKETS = 1000;
const GROUPS = 20;
const MAX_STALENESS = 5000;
const IDLE_SECONDS = 10;
const ROUNDS = 6;

/** "passed" hands each socket to the runtime and is the baseline. "watched" has `end_connections`. */
const KINDS = ["passed", "watched"] as const;
type Kind = (typeof KINDS)[number];

const server = createServer((request, response) => {
  if (request.url?.endsWith("chunked")) response.writeHead(200);
  response.end('{"id":42}');
}).listen(0, "127.0.0.1");
await once(server, "listening");
const closedAtOrigin = new Map<string, number>();
new WebSocketServer({ server }).on("connection", (socket, { headers }) => {
  socket.on("message", (data, binary) => socket.send(data, { binary }));
  socket.on("close", () => closedAtOrigin.set(`${headers["x-gatehouse-subject"]}`, performance.now()));
});

const origin = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
const [issuer, script] = await Promise.all([createIssuer("ES256"), bundle("bench/workers/sockets.ts")]);
const player = (end_connections: string): object => ({
  script,
  config: { origin, revocation: { end_connections } },
});
const stage = await openStage(
  issuer,
  {
    admin: player("never"),
    passed: { ...player("never"), shares: "admin" },
    watched: { ...player("revoked"), shares: "admin" },
  },
  0,
);
const urls = { passed: await stage.urlOf("passed"), watched: await stage.urlOf("watched") };
const tokens = await issuer.mint(SOCKETS, (index) => ({ sub: `person-${index}` }));
const sockets: Record<Kind, WebSocket[]> = { passed: [], watched: [] };
const bearer = (token = tokens[0]): Record<string, string> => ({ authorization: `Bearer ${token}` });

/** An isolate's live heap and buffers, in bytes. A snapshot makes workerd collect garbage first. */
async function heapOf(kind: Kind): Promise<number> {
  const inspector = new WebSocket(new URL(`/core:user:${kind}`, await stage.miniflare.getInspectorURL()));
  await once(inspector, "open");
  inspector.send(JSON.stringify({ id: 1, method: "HeapProfiler.takeHeapSnapshot" }));
  return new Promise((resolve) =>
    inspector.on("message", (data) => {
      const { id, result } = JSON.parse(`${data}`);
      if (id === 1) inspector.send(JSON.stringify({ id: 2, method: "Runtime.getHeapUsage" }));
      if (id !== 2) return;
      inspector.close();
      resolve(result.usedSize + result.backingStorageSize);
    }),
  );
}

/** Opens the sockets, and answers the heap that each takes. */
async function openAll(kind: Kind): Promise<number> {
  // Verified tokens are remembered, which is not the sockets' cost.
  for (const token of tokens) await (await fetch(urls[kind], { headers: bearer(token) })).text();
  const before = await heapOf(kind);
  for (const token of tokens) {
    const socket = new WebSocket(urls[kind], { headers: bearer(token), perMessageDeflate: false });
    await once(socket, "open");
    sockets[kind].push(socket);
  }
  return ((await heapOf(kind)) - before) / SOCKETS;
}

/** Microseconds of workerd's CPU for each of `count` things, with the kinds taking turns after one turn to warm up. */
async function costOf(count: number, work: (kind: Kind) => Promise<unknown>): Promise<string[]> {
  const costs: Record<Kind, number[]> = { passed: [], watched: [] };
  for (let round = 0; round <= ROUNDS; round++) {
    for (const kind of KINDS) {
      const before = stage.cpuTime();
      await work(kind);
      if (round > 0) costs[kind].push(stage.cpuTime() - before);
    }
  }
  const [passed = 0, watched = 0] = KINDS.map((kind) => (1000 * sum(costs[kind])) / ROUNDS / count);
  return [passed.toFixed(0), watched.toFixed(0), (watched / passed).toFixed(2)];
}

function messageCost(bytes: number, socketCount: number, echoes: number): Promise<string[]> {
  const message = "x".repeat(bytes);
  const chat = async (socket: WebSocket): Promise<void> => {
    for (let echo = 0; echo < echoes; echo++) {
      socket.send(message);
      if (`${(await once(socket, "message"))[0]}` !== message)
        throw new Error("A message came back changed.");
    }
  };
  return costOf(2 * socketCount * echoes, (kind) =>
    Promise.all(sockets[kind].slice(0, socketCount).map(chat)),
  );
}

function responseCost(ending: string): Promise<string[]> {
  const ask = async (kind: Kind): Promise<void> => {
    for (let count = 0; count < 50; count++) {
      const response = await fetch(`${urls[kind]}&${ending}`, { headers: bearer() });
      if ((await response.text()) !== '{"id":42}') throw new Error(`A response was a ${response.status}.`);
    }
  };
  return costOf(8 * 50, (kind) => Promise.all(Array.from({ length: 8 }, () => ask(kind))));
}

async function storageCalls(): Promise<{ DB: number; RELAY: number }> {
  return (await fetch(new URL("/storage-calls", urls.watched))).json();
}

/** Revokes one group's subjects on another isolate. Answers how long after that call each socket was closed on both sides. */
async function revokeGroup(group: number): Promise<number[]> {
  // The groups fall evenly over more than one period of the view.
  await pause((group * MAX_STALENESS) / GROUPS);
  const members = [...sockets.watched.entries()].filter(([index]) => index % GROUPS === group);
  const closings = members.map(async ([, socket]) => {
    const [code] = await once(socket, "close", { signal: AbortSignal.timeout(4 * MAX_STALENESS) });
    if (code !== 4401) throw new Error(`A socket was closed with ${code}.`);
    return performance.now();
  });
  const subjects = members.map(([index]) => `person-${index}`);
  const sentAt = performance.now();
  const answer = await fetch(new URL("/auth/admin/revocations/batch", await stage.urlOf("admin")), {
    method: "POST",
    headers: bearer(stage.adminToken),
    body: JSON.stringify({ items: subjects.map((sub) => ({ sub })) }),
  });
  if (!answer.ok) throw new Error(`Revoking answered ${answer.status}.`);
  const closedAt = await Promise.all(closings);
  await pause(1000);
  return subjects.map(
    (sub, index) => Math.max(closedAt[index] ?? Infinity, closedAtOrigin.get(sub) ?? Infinity) - sentAt,
  );
}

try {
  printRow("", ["passed", "watched", "ratio"]);
  printRow("CPU for a short response with a length, µs", await responseCost("sized"));
  printRow("CPU for a short response with no length, µs", await responseCost("chunked"));
  const heaps = [await openAll("passed"), await openAll("watched")];
  printRow(
    `heap for each of ${SOCKETS} open sockets, KB`,
    heaps.map((bytes) => (bytes / 1000).toFixed(1)),
  );
  printRow("CPU for a message of 100 bytes, µs", await messageCost(100, SOCKETS, 2));
  printRow("CPU for a message of 64 KiB, µs", await messageCost(65_536, 20, 10));

  const [calls, cpu] = [await storageCalls(), stage.cpuTime()];
  await pause(IDLE_SECONDS * 1000);
  const idleCpu = (1000 * (stage.cpuTime() - cpu)) / SOCKETS / IDLE_SECONDS;
  const { DB, RELAY } = await storageCalls();
  printRow("CPU for an idle socket, µs a second", ["", idleCpu.toFixed(0)]);
  printRow(`calls to the relay in ${IDLE_SECONDS} idle seconds, for all`, ["", `${RELAY - calls.RELAY}`]);
  printRow(`calls to D1 in ${IDLE_SECONDS} idle seconds, for all`, ["", `${DB - calls.DB}`]);

  const delays = (await Promise.all(Array.from({ length: GROUPS }, (_, group) => revokeGroup(group)))).flat();
  const longest = Math.max(...delays);
  printTarget(
    delays.length === SOCKETS && longest <= MAX_STALENESS + 1000,
    `${percentile(delays, 0.5).toFixed(0)} ms at the median, ${longest.toFixed(0)} ms at most`,
    "from a revocation to a close on both sides, within max_staleness and a second",
  );
} finally {
  for (const socket of Object.values(sockets).flat()) socket.terminate();
  await stage.close();
  server.close().closeAllConnections();
}
