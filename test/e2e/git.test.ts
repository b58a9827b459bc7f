import { execFile, spawn } from "node:child_process";
import { mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { afterAll, beforeAll, expect, test } from "vitest";
import { startGateway } from "./support/gateway.ts";
import { listen } from "./support/servers.ts";

let home, origin, gateway;
const received = [];

/** Git with none of the user's own settings, and no way to ask for a password. */
const gitEnv = () => ({
  PATH: process.env.PATH,
  HOME: home,
  GIT_CONFIG_NOSYSTEM: "1",
  GIT_TERMINAL_PROMPT: "0",
});

async function git(...words) {
  const author = ["-c", "user.name=Test", "-c", "user.email=test@example.com"];
  return (await promisify(execFile)("git", [...author, ...words], { cwd: home, env: gitEnv() })).stdout;
}

/** Git's own server, which speaks CGI. It lets in whoever the gateway names. */
async function httpBackend(request, response) {
  const { headers, method } = request;
  received.push(headers);
  const [path, query = ""] = request.url.split("?");
  const backend = spawn("git", ["http-backend"], {
    env: {
      ...gitEnv(),
      GIT_PROJECT_ROOT: home,
      GIT_HTTP_EXPORT_ALL: "1",
      PATH_INFO: path,
      QUERY_STRING: query,
      REQUEST_METHOD: method,
      CONTENT_TYPE: headers["content-type"],
      HTTP_CONTENT_ENCODING: headers["content-encoding"],
      GIT_PROTOCOL: headers["git-protocol"],
      REMOTE_USER: headers["x-gatehouse-subject"],
    },
  });
  request.pipe(backend.stdin).on("error", () => undefined);
  const output = Buffer.concat(await backend.stdout.toArray());
  const end = output.indexOf("\r\n\r\n");
  const { Status = "200", ...fields } = Object.fromEntries(
    output
      .subarray(0, end)
      .toString()
      .split("\r\n")
      .map((line) => line.split(": ")),
  );
  response.writeHead(Number.parseInt(Status, 10), fields).end(output.subarray(end + 4));
}

const remote = (password?) =>
  `${gateway.url.replace("//", password ? `//anyone:${password}@` : "//")}/git/site.git`;

async function commit(folder, text) {
  await writeFile(join(home, folder, "page.txt"), text);
  await git("-C", folder, "add", ".");
  await git("-C", folder, "commit", "-m", "Write the page");
}

beforeAll(async () => {
  home = await mkdtemp(join(tmpdir(), "gatehouse-git-"));
  origin = await listen(httpBackend);
  const place = { token_from: ["basic"], forward_token: false, strip_prefix: true };
  const routes = [
    { path: "/git/:repository/git-receive-pack", scopes: ["push"], ...place },
    { path: "/git/*", ...place },
  ];
  gateway = await startGateway({ config: { origin: origin.url, routes } });
  await git("init", "-b", "main", "first");
  await commit("first", "one");
  await git("clone", "--bare", "first", "site.git");
});

afterAll(async () => {
  await Promise.all([gateway?.close(), origin?.close()]);
  await rm(home, { recursive: true, force: true });
});

test("git lists, clones, pushes and fetches with a token as its password", async () => {
  const { api_key } = await gateway.admin("POST", "/api-keys", { sub: "alice", scope: "push" });
  const reader = remote(await gateway.issue({ sub: "bob" }));
  expect(await git("ls-remote", reader)).toContain("refs/heads/main");
  await git("clone", reader, "reading");
  await git("clone", remote(api_key), "writing");
  await commit("writing", "two");
  await expect(git("-C", "writing", "push", reader, "main")).rejects.toThrow("403");
  await git("-C", "writing", "push");
  await git("-C", "reading", "pull");
  expect(await readFile(join(home, "reading/page.txt"), "utf8")).toBe("two");
  expect(new Set(received.map((headers) => headers["x-gatehouse-subject"]))).toEqual(
    new Set(["alice", "bob"]),
  );
  expect(received.filter(({ authorization }) => authorization)).toEqual([]);
});

test("git asks for a password where it has none, and fails with a revoked one", async () => {
  await expect(git("ls-remote", remote())).rejects.toThrow("could not read Username");
  const token = await gateway.issue();
  await gateway.admin("POST", "/revocations", { token });
  await expect(git("ls-remote", remote(token))).rejects.toThrow("Authentication failed");
});
