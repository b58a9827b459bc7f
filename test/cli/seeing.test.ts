import { afterAll, beforeAll, expect, onTestFinished, test, vi } from "vitest";
import { startGateway } from "../e2e/support/gateway.ts";
import { echoOrigin, freePort } from "../e2e/support/servers.ts";
import { begin, run } from "./support/remote.ts";

const SECRET = "the-origins-own-key";
let origin;
let gateway;
let refusal;

const ask = async (path, token?) =>
  (await fetch(gateway.url + path, { headers: token && { authorization: `Bearer ${token}` } })).json();
const gatehouse = (...args) => run(gateway.url, args);

beforeAll(async () => {
  origin = await echoOrigin();
  const routes = [
    { path: "/trial", methods: ["DELETE"], roles: ["admin"] },
    { path: "/trial", mode: "report", scopes: ["write"] },
    { path: "/quiet", mode: "report" },
    { path: "/admin", roles: ["admin"] },
    { path: "/stopped", mode: "report", origin: `http://127.0.0.1:${await freePort()}` },
  ];
  gateway = await startGateway({
    config: { origin: { url: origin.url, headers: { "X-Key": { secret: "ORIGIN_KEY" } } }, routes },
    bindings: { ORIGIN_KEY: SECRET },
  });
  const [ann, bo] = [await gateway.issue({ sub: "ann", scope: "write" }), await gateway.issue({ sub: "bo" })];
  for (const token of [ann, ann, ann, bo]) await ask("/trial", token);
  await ask("/stopped", ann);
  refusal = await ask("/admin", bo);
  const counted = async () => (await gateway.admin("GET", "/traffic")).total;
  const expected = { passed: 3, would_refuse: 1, failed: 1, refused: 1 };
  await vi.waitFor(async () => expect(await counted()).toEqual(expected), { timeout: 60_000, interval: 250 });
});
afterAll(() => Promise.all([gateway.close(), origin.close()]));

test("status names the origin that is down, beside the counts", async () => {
  const { status, stdout } = await gatehouse("status");
  expect([status, stdout]).toEqual([
    2,
    expect.stringMatching(/^Origin 127\S+ is failing\.\n.*\nFAILING +origin .*passed +3 +·+█.*failed +1/s),
  ]);
});

test("traffic counts by route", async () => {
  expect((await gatehouse("traffic", "--since", "10m")).stdout).toMatch(/^\/trial +3 +0 +1 +0$/m);
});

test("refusals says who and why, and finds one by its request id", async () => {
  expect((await gatehouse("refusals", "--summary")).stdout).toMatch(
    /role_missing +1 +0\n.*\/admin +1 +0\n.*gatehouse.* +1 +1\n.*\nbo +1 +1\n/s,
  );
  const { stdout } = await gatehouse("refusals", "--request-id", refusal.request_id);
  expect(stdout).toMatch(/^AT .*\n.* GET +\/admin +403 role_missing +bo .*\n$/);
});

test("refusals tells of the failures that it does not rank, and why an id may find nothing", async () => {
  expect((await gatehouse("refusals", "--summary")).stdout).toContain("1 request failed.");
  expect((await gatehouse("refusals", "--request-id", "unknown")).output).toMatch(/none.*sample.*a day/s);
});

test("report gives each route's share and whose it is, and does not call a quiet route safe", async () => {
  const { status, stdout } = await gatehouse("report");
  expect([status, stdout]).toEqual([
    2,
    expect.stringMatching(
      /\/trial: 1 of 4 requests would be refused \(25%\).\n {2}Why: scope_missing 1\n.*: bo 1\n/s,
    ),
  ]);
  expect(stdout).toContain("/quiet: no requests, so nothing is known yet.");
  expect(stdout).toContain("/stopped: 1 request failed and none got through, so nothing is known yet.");
});

test("config shows routes and modes, and no secret", async () => {
  const { stdout } = await gatehouse("config");
  expect(stdout).toMatch(/^\/trial +required +report +\S+ +scopes=write$/m);
  expect(stdout).not.toContain(SECRET);
});

test("refusals --follow prints each new refusal once, as a JSON line", async () => {
  const running = begin(gateway.url, ["refusals", "--follow", "--json", "--code", "token_missing"]);
  const ids = [];
  for (const path of ["/a", "/b"]) {
    ids.push((await ask(path)).request_id);
    await vi.waitUntil(() => running.seen.stdout.includes(ids.at(-1)), { timeout: 60_000 });
  }
  const { stdout } = await running.pressCtrlC();
  expect(
    stdout
      .trimEnd()
      .split("\n")
      .map((line) => JSON.parse(line).request_id),
  ).toEqual(ids);
});

test("with no relays, status still answers, and traffic says what is missing", async () => {
  const plain = await startGateway({ config: { origin: origin.url }, relays: false });
  onTestFinished(plain.close);
  expect(await run(plain.url, ["status"])).toMatchObject({
    status: 0,
    output: expect.stringMatching(/is working.*RELAY/s),
  });
  expect(await run(plain.url, ["traffic"])).toMatchObject({
    status: 1,
    output: expect.stringContaining("RELAY"),
  });
});
