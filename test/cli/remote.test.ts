import { spawnSync } from "node:child_process";
import { join } from "node:path";
import { decodeJwt } from "jose";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { ADMIN_TOKEN, startGateway, VAULT_KEYS } from "../e2e/support/gateway.ts";
import { echoOrigin, freePort, listen } from "../e2e/support/servers.ts";
import { folderWith } from "./support/project.ts";
import { run, unreliable, verdict } from "./support/remote.ts";

let origin;
let gateway;
beforeAll(async () => {
  origin = await echoOrigin();
  const routes = [
    { path: "/public/*", auth: "none" },
    { path: "/users/:id", require: 'sub == params.id || "admin" in roles' },
    { path: "/trial", mode: "report" },
    { path: "/orders", methods: ["POST"], scopes: ["orders:write"] },
  ];
  gateway = await startGateway({
    config: { origin: origin.url, audience: "https://api.example.com", routes },
  });
});
afterAll(() => Promise.all([gateway.close(), origin.close()]));

const gatehouse = (args, options?) => run(gateway.url, args, options);

/** A server that records the Authorization header of all that it is sent. */
async function recorder(answer = (response) => response.writeHead(404).end()) {
  const seen = [];
  const server = await listen((request, response) => {
    seen.push(request.headers.authorization);
    answer(response);
  });
  onTestFinished(server.close);
  return { url: server.url, seen };
}

describe("token", () => {
  test("prints a working token and nothing else on standard output", async () => {
    const grant = [
      "--sub",
      "bo",
      "--ttl",
      "90",
      "--scope",
      "a b",
      "--scope",
      "c,d, e",
      "--claims",
      '{"plan":"pro"}',
    ];
    const { stdout } = await gatehouse(["token", ...grant]);
    expect(await verdict(gateway, stdout.trim())).toBe("allowed");
    const claims = decodeJwt(stdout.trim());
    expect(claims).toMatchObject({ sub: "bo", scope: "a b c d e", plan: "pro", exp: claims.iat + 90 });
  });

  test("makes an API key that can do what its scope allows", async () => {
    const { json } = await gatehouse([
      "token",
      "api-key",
      "--sub",
      "on-call",
      "--scope",
      "gatehouse:read",
      "--json",
    ]);
    const asKey = (args) => gatehouse([...args, "--admin-token-stdin"], { input: `${json.api_key}\n` });
    expect((await asKey(["token", "show", json.jti])).stdout).toMatch(/^type +api_key$/m);
    expect(await asKey(["keys", "rotate", "--json"])).toMatchObject({
      status: 1,
      json: { error: { code: "scope_missing", status: 403 } },
    });
  });

  test("lists in pages, and a subject's text cannot drive the terminal", async () => {
    const sub = "eve\x1b[2J\n\u009b\u202e";
    await Promise.all([gateway.issue({ sub, tenant: "t" }), gateway.issue({ sub, tenant: "t" })]);
    const first = await gatehouse(["token", "list", "--tenant", "t", "--limit", "1"]);
    expect(first.stdout).toContain(String.raw`eve\u001b[2J\u000a\u009b\u202e`);
    const [, cursor] = /--cursor (\d+)/.exec(first.output);
    const second = await gatehouse(["token", "--json", "list", "--tenant", "t", "--cursor", cursor]);
    expect(second.json).toMatchObject({ items: [{ sub }], next_cursor: null });
    expect(first.output + second.output).toMatch(/^[ -~\n]+$/);
  });

  test("refuses a claim whose number would be rounded", async () => {
    const { status, output } = await gatehouse([
      "token",
      "--sub",
      "a",
      "--claims",
      '{"id":1234567890123456789}',
    ]);
    expect([status, output]).toEqual([1, expect.stringContaining("would be rounded")]);
  });

  test("passes on the gateway's reason for a refusal", async () => {
    const { status, stdout, output } = await gatehouse(["token", "--sub", "a", "--ttl", "soon"]);
    expect([status, stdout, output]).toEqual([1, "", expect.stringMatching(/400 request_invalid: ttl: /)]);
  });
});

describe("explain", () => {
  test("shows what was found beside what was expected, and exits with 2", async () => {
    const input = await gateway.issue({ aud: "https://api.example.com/" });
    const { status, output } = await gatehouse(["explain", "/orders", "--token", "-"], { input });
    expect(output).toMatch(
      /FAILED +audience +aud is https:\/\/api.example.com\/, expected https:\/\/api.example.com/,
    );
    expect([status, output]).toEqual([2, expect.stringContaining("Refused: 401 audience_mismatch.")]);
    expect(output).not.toContain(input);
  });

  test("takes a method and a URL, and uses nothing up", async () => {
    const token = await gateway.issue({ scope: "orders:write", one_time: true });
    const { status, output } = await gatehouse([
      "explain",
      "post",
      `${gateway.url}/orders?a=1`,
      "--token",
      token,
    ]);
    expect([status, output]).toEqual([0, expect.stringMatching(/sub +alice\n.*routes\[3\].*Allowed/s)]);
    expect(await verdict(gateway, token)).toBe("allowed");
  });

  test("sends the headers that the decision reads", async () => {
    const token = await gateway.issue({ device: { user_agent: "Phone/1" } });
    const ask = async (agent) =>
      (await gatehouse(["explain", "/a", "--token", token, "-H", `User-Agent: ${agent}`])).status;
    expect([await ask("Phone/1"), await ask("Other/1")]).toEqual([0, 2]);
  });

  test("prints a rule's expression and what it saw", async () => {
    const { stdout } = await gatehouse(["explain", "/users/bo", "--token", await gateway.issue()]);
    expect(stdout).toMatch(
      /FAILED +require .*sub == params.id \|\| "admin" in roles.*alice.*bo.*403 rule_failed/s,
    );
  });

  test("says when report mode would forward a refused request", async () => {
    expect((await gatehouse(["explain", "/trial"])).stdout).toMatch(/token_missing.*report mode/);
  });
});

describe("keys", () => {
  const kidIn = ({ items }, wanted) => items.find(({ state }) => state === wanted).kid;

  test("rotating makes the next key the active one", async () => {
    const { json } = await gatehouse(["keys", "--json"]);
    const { stdout } = await gatehouse(["keys", "rotate", "--reason", "drill"]);
    expect(stdout).toMatch(new RegExp(`${kidIn(json, "next")} +ES256 +active`));
  });

  test("a rotation whose answer is lost is not sent again", async () => {
    const next = kidIn(await gateway.admin("GET", "/keys"), "next");
    const relay = await unreliable(gateway, () => "lost");
    const { status, output } = await run(relay.url, ["keys", "rotate"]);
    expect([status, output]).toEqual([1, expect.stringMatching(/may have been done/)]);
    expect(kidIn(await gateway.admin("GET", "/keys"), "active")).toBe(next);
  });
});

test("vault reports a missing key, and migrates once it is back", async () => {
  const own = await startGateway({ config: { origin: origin.url } });
  onTestFinished(own.close);
  const vault = (...args) => run(own.url, ["vault", ...args]);
  const [second, third] = [8, 9].map((byte) => `k${byte}:${Buffer.alloc(32, byte).toString("base64")}`);
  await own.admin("POST", "/api-keys", { sub: "a" });
  await own.redeploy({ VAULT_KEYS: `${second},${VAULT_KEYS}` });
  await own.admin("POST", "/api-keys", { sub: "a", claims: { plan: "pro" } });

  await own.redeploy({ VAULT_KEYS: `${third},${VAULT_KEYS}` });
  expect(await vault()).toMatchObject({ status: 2, stdout: expect.stringMatching(/k8 +\d+ +MISSING/) });
  expect(await vault("migrate")).toMatchObject({ status: 3, output: expect.stringMatching(/Put k8 back/) });

  await own.redeploy({ VAULT_KEYS: `${third},${second},${VAULT_KEYS}` });
  const { status, stdout } = await vault("migrate");
  expect([status, stdout]).toEqual([0, expect.stringMatching(/k8 +0 +unused.*\ntest +0 +unused/)]);
});

describe("finding the gateway", () => {
  const unset = { GATEHOUSE_TOKEN: undefined };
  const project = (...running) =>
    folderWith({
      ".dev.vars": `ADMIN_TOKEN="${ADMIN_TOKEN}"\n`,
      "src/index.js": "",
      ...Object.fromEntries(
        running.map((entry, index) => [
          `.wrangler/gatehouse/running/${index}.json`,
          JSON.stringify({ pid: process.pid, ...entry }),
        ]),
      ),
    });

  test("within a project it finds the one that is running, and says so", async () => {
    const stale = await recorder();
    const { pid } = spawnSync(process.execPath, ["--version"]);
    const cwd = join(project({ url: stale.url, pid }, { url: gateway.url }), "src");
    const { status, output } = await run(undefined, ["keys"], { cwd, env: unset });
    expect([status, stale.seen]).toEqual([0, []]);
    expect(output).toContain(`Using the local gateway at ${gateway.url}.`);
  });

  test("the project's admin token goes to no other URL", async () => {
    const other = await unreliable(gateway);
    const { status, output } = await run(other.url, ["keys"], {
      cwd: project({ url: gateway.url }),
      env: unset,
    });
    expect([status, output, other.requests]).toEqual([1, expect.stringMatching(/no admin token for/), []]);
  });

  test("with none or two running it asks for --url", async () => {
    expect((await run(undefined, ["keys"], { cwd: project() })).output).toMatch(/Give --url/);
    const cwd = project({ url: gateway.url }, { url: origin.url });
    expect((await run(undefined, ["keys"], { cwd })).output).toMatch(/Choose one with --url/);
  });

  test("another base_path is found, and the origin never sees the admin token", async () => {
    const behind = await recorder();
    const config = { origin: behind.url, base_path: "/gate/house", routes: [{ path: "/*", auth: "none" }] };
    const moved = await startGateway({ config });
    onTestFinished(moved.close);
    for (const url of [moved.url, `${moved.url}/gate/house/`, `${moved.url}/auth`]) {
      expect((await gatehouse(["keys", "--url", url])).status).toBe(0);
    }
    expect(behind.seen.filter(Boolean)).toEqual([]);
  });

  test("a server that is no gateway gets no token, and its redirect is not followed", async () => {
    const elsewhere = await recorder();
    const server = await recorder((response) => response.writeHead(307, { location: elsewhere.url }).end());
    const { status, output } = await run(server.url, ["keys"]);
    expect([status, server.seen, elsewhere.seen]).toEqual([1, [undefined], []]);
    expect(output).toMatch(/redirect to .* not followed/);
  });

  test("a closed port, a bad URL and a wrong token each name their cause", async () => {
    const outcomes = [
      await run(`http://127.0.0.1:${await freePort()}`, ["keys"]),
      await run(gateway.url.replace("http://", ""), ["keys"]),
      await gatehouse(["keys"], { env: { GATEHOUSE_TOKEN: "wrong" } }),
      await gatehouse(["keys"], { env: { GATEHOUSE_TOKEN: "top\nsecret" } }),
    ];
    expect(outcomes.map(({ status, output }) => `${status} ${output}`)).toEqual([
      expect.stringMatching(/^1 .* cannot be reached: .*ECONNREFUSED/),
      expect.stringMatching(/^1 .* must be like https:/),
      expect.stringMatching(/^1 .* 401 .* neither the admin token/),
      "1 The admin token holds a line break or a character outside ASCII.\n",
    ]);
  });

  test("plain http is refused away from this machine", async () => {
    // With no token at hand the command can send nothing, whatever it makes of the URL.
    const { output } = await run("http://gateway.invalid", ["keys"], { env: unset });
    expect(output).toMatch(/must be https/);
  });
});
