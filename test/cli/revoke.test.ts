import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { startGateway } from "../e2e/support/gateway.ts";
import { echoOrigin } from "../e2e/support/servers.ts";
import { begin, fileOf, run, unreliable, verdict } from "./support/remote.ts";

let origin;
let gateway;
beforeAll(async () => {
  origin = await echoOrigin();
  gateway = await startGateway({ config: { origin: origin.url, revocation: { max_staleness: "200ms" } } });
});
afterAll(() => Promise.all([gateway.close(), origin.close()]));

const revoke = (args, options?) => run(gateway.url, ["revoke", ...args], options);
const tokensFor = (...subs) => Promise.all(subs.map((sub) => gateway.issue({ sub })));
const verdicts = (tokens) => Promise.all(tokens.map((token) => verdict(gateway, token)));
const listOf = (values) => ["--by", "sub", "--file", fileOf(values.join("\n"))];
const [REVOKED, ALLOWED] = ["token_revoked", "allowed"];

describe("by name", () => {
  test("a subject is blocked, listed and let back in", async () => {
    const tokens = await tokensFor("leaver");
    const done = await revoke(["--sub", "leaver", "--block", "--reason", "left", "--wait", "--json"]);
    expect(Date.parse(done.json.enforced_by)).toBeLessThanOrEqual(Date.now());
    expect(await verdicts(tokens)).toEqual([REVOKED]);
    await expect(tokensFor("leaver")).rejects.toThrow(/blocks such a token/);
    const listed = await revoke(["list", "--by", "sub", "--value", "leaver"]);
    expect(listed.stdout).toMatch(
      new RegExp(`^ID .*\n${done.json.id} .* sub \\(block\\) +leaver +any +left\n$`),
    );
    expect((await revoke(["lift", done.json.id])).status).toBe(0);
    expect(await verdicts(tokens)).toEqual([ALLOWED]);
  });

  test("a token comes from standard input and is not printed", async () => {
    const tokens = await tokensFor("leak", "leak");
    const { status, output } = await revoke(["--token", "-"], { input: `Bearer ${tokens[0]}\r\n` });
    expect([status, await verdicts(tokens)]).toEqual([0, [REVOKED, ALLOWED]]);
    expect(output).toMatch(/^Revoked 1 token \(revocation \d+\).\nIt holds everywhere by \S+\n$/);
  });

  test("a token may be wrapped over lines, or come in the whole answer, whose refresh token ends too", async () => {
    const [wrapped] = await tokensFor("wrapped");
    await revoke(["--token", "-"], { input: `"${wrapped.replace(/.{64}/g, "$&\r\n")}"` });
    const answer = await gateway.admin("POST", "/tokens", { sub: "whole", refresh: true });
    const { stdout } = await revoke(["--token", "-"], { input: JSON.stringify(answer, null, 2) });
    expect(stdout).toMatch(/^Revoked 2 tokens/);
    expect(await verdicts([wrapped, answer.access_token])).toEqual([REVOKED, REVOKED]);
  });

  test("a repeated option revokes each value, even one that looks like an option", async () => {
    const tokens = await tokensFor("one", "-Vtwo", "three");
    await revoke(["--sub", "one", "--sub", "-Vtwo"]);
    expect(await verdicts(tokens)).toEqual([REVOKED, REVOKED, ALLOWED]);
  });

  test("a value that ends nothing is not called revoked, and one that does says how much", async () => {
    const tokens = await tokensFor("bob", "bob");
    for (const slip of ["Bob", '"bob"', "bob,bo"]) {
      const { stdout } = await revoke(["--sub", slip]);
      expect(stdout).toMatch(/^Stored a revocation .*\nIt ended none .*\nWarning: /s);
    }
    expect(await verdicts(tokens)).toEqual([ALLOWED, ALLOWED]);
    expect((await revoke(["--sub", "bob"])).stdout).toMatch(
      /^Revoked sub "bob" .*\nIt ended 2 live tokens.*\nIt holds .*\n$/,
    );
  });

  test("the gateway's warning is passed on", async () => {
    const { stdout } = await revoke(["--sub", "x", "--iss", "https://other.example"]);
    expect(stdout).toMatch(/Warning: An iss is not an issuer/);
  });

  test.each([
    [[], /Say what to revoke/],
    [["--sub", "a", "--tenant", "b"], /do not narrow each other/],
    [["--sub", "a", "--file", "f"], /cannot be used with/],
    [["--by", "sub", "--file", "f", "--file", "g"], /more than once/],
    [["--sub", "a", "--reason", "--dry-run"], /argument missing/],
    [["--sub", ""], /--sub: the value is empty/],
    [["--file", "f"], /--by/],
    [["--dry-run", "lift", "1"], /does not apply/],
    [["list", "--by", "token", "--value", "gatehouse_key_00"], /listed by its hash/],
    [["--token", "-", "--admin-token-stdin"], /Only one option/],
  ])("%j is refused before the gateway is called", async (args, message) => {
    const relay = await unreliable(gateway);
    const { status, output } = await run(relay.url, ["revoke", ...args]);
    expect([status, output, relay.requests]).toEqual([1, expect.stringMatching(message), []]);
  });
});

describe("from a list", () => {
  test("a spreadsheet's export ends the tokens in it and no others", async () => {
    const tokens = await tokensFor("ann", "zoë", "stays");
    const input = Buffer.from("Leavers 2030;\r\nName;User ID\r\nAnn;ann\r\n;\r\nZo\xeb;zo\xeb\r\n", "latin1");
    const { status, output } = await revoke(["--by", "sub", "--file", "-", "--column", "user id"], { input });
    expect([status, await verdicts(tokens)]).toEqual([0, [REVOKED, REVOKED, ALLOWED]]);
    expect(output).toContain(
      'Read 2 sub values (CSV, WINDOWS-1252, column "User ID", 1 blank row): "ann", "zoë"',
    );
  });

  test("an address ends its person's tokens, and the values that matched nothing are named", async () => {
    const { id } = await gateway.admin("POST", "/people", { email: "left@shop.test" });
    const tokens = await tokensFor(id);
    const file = fileOf("Name,E-mail\nA,Left@shop.test\nB,typo@shop.test\n");
    const { stdout } = await revoke([
      "--by",
      "sub",
      "--column",
      "email",
      "--file",
      file,
      "--batch-size",
      "1",
    ]);
    expect(await verdicts(tokens)).toEqual([REVOKED]);
    expect(stdout).toMatch(
      /revoked too: 1.\nIt ended 1 live token.*\nMatched no own token: "typo@shop.test".\n.*\nWarning: /,
    );
  });

  test("a mangled id in the last row stops the first", async () => {
    const tokens = await tokensFor("first");
    const { status, json } = await revoke([
      ...listOf(["first", "b", "1.2E+17"]),
      "--batch-size",
      "1",
      "--json",
    ]);
    expect([status, await verdicts(tokens)]).toEqual([1, [ALLOWED]]);
    expect(json.error).toMatchObject({ code: "list_invalid", problems: [{ line: 3 }] });
    expect(json.error.message).toMatch(/--verbatim.\nNothing was revoked.$/);
  });

  test("an empty list is a failure", async () => {
    expect(await revoke(listOf(["sub", ""]))).toMatchObject({
      status: 1,
      output: expect.stringMatching(/no values/),
    });
  });

  test("a dry run needs no gateway", async () => {
    const { json } = await run(undefined, ["revoke", ...listOf(["a", "b"]), "--dry-run", "--json"]);
    expect(json).toMatchObject({ dry_run: true, count: 2, read: { sample: ["a", "b"] } });
  });

  test("a second run over the same tokens changes nothing", async () => {
    const tokens = await tokensFor("twice", "twice");
    const args = ["--by", "token", "--file", fileOf(JSON.stringify(tokens)), "--json"];
    expect((await revoke(args)).json).toMatchObject({ count: 2, created: 2 });
    expect((await revoke(args)).json).toMatchObject({ count: 2, created: 0 });
    expect(await verdicts(tokens)).toEqual([REVOKED, REVOKED]);
  });

  test.each([
    ["items", 10_001, (index) => `many-${index}`],
    ["bytes", 1500, (index) => `${"李".repeat(1000)}${index}`],
  ])("a list over the limit on %s goes in two batches, and waits once", async (_limit, length, subOf) => {
    const relay = await unreliable(gateway);
    const subs = Array.from({ length }, (_, index) => subOf(index));
    const { json } = await run(relay.url, ["revoke", ...listOf(subs), "--wait", "--json"]);
    expect(json).toMatchObject({ count: length, created: length });
    expect(relay.requests.map(({ url }) => url.endsWith("?wait=true"))).toEqual([false, true]);
    expect(relay.requests.flatMap(({ body }) => JSON.parse(body).items.map(({ sub }) => sub))).toEqual(subs);
  });

  test("an outage and a lost answer are outlasted", async () => {
    const tokens = await tokensFor("r1", "r2");
    const relay = await unreliable(gateway, (number) => ({ 1: "outage", 3: "lost" })[number]);
    const { status, json } = await run(relay.url, [
      "revoke",
      ...listOf(["r1", "r2"]),
      "--batch-size",
      "1",
      "--json",
    ]);
    expect([status, json.count, relay.requests.length]).toEqual([0, 2, 4]);
    expect(await verdicts(tokens)).toEqual([REVOKED, REVOKED]);
  });

  test("a run that stopped is resumed without signing anyone out twice, and only on the same list", async () => {
    const old = await tokensFor("s1", "s2", "s3");
    const relay = await unreliable(gateway, (number) => number === 2 && "outage");
    const attempt = (subs, ...more) =>
      run(relay.url, ["revoke", ...listOf(subs), "--batch-size", "2", "--retries", "0", "--json", ...more]);
    const { status, json } = await attempt(["s1", "s2", "s3"]);
    expect([status, json.error]).toMatchObject([3, { code: "storage_unavailable", count: 2, total: 3 }]);
    expect(await verdicts(old)).toEqual([REVOKED, REVOKED, ALLOWED]);

    const resume = ["--resume", json.error.resume];
    expect((await attempt(["s3", "s1", "s2"], ...resume)).output).toMatch(/from another list/);
    expect((await attempt(["s1", "s2", "s3"], ...resume, "--block")).output).toMatch(/from another list/);
    const fresh = await tokensFor("s1");
    expect((await attempt(["s1", "s2", "s3"], ...resume)).json.count).toBe(1);
    expect(await verdicts([...old, ...fresh])).toEqual([REVOKED, REVOKED, REVOKED, ALLOWED]);
  });

  test("Ctrl-C says how far it got", async () => {
    const relay = await unreliable(gateway, (number) => number === 2 && "stall");
    const running = begin(relay.url, ["revoke", ...listOf(["i1", "i2"]), "--batch-size", "1"]);
    await vi.waitUntil(() => relay.requests.length === 2, { timeout: 100_000 });
    const { status, output } = await running.pressCtrlC();
    expect([status, output]).toEqual([3, expect.stringMatching(/1 of 2 values .*\n.* --resume 1-\w+/)]);
  });

  test("a page from a proxy is not taken for success", async () => {
    const relay = await unreliable(gateway, () => "page");
    const { status, output } = await run(relay.url, ["revoke", ...listOf(["p"])]);
    expect([status, output]).toEqual([1, expect.stringMatching(/answered 200, and not as a gateway does/)]);
  });
});
