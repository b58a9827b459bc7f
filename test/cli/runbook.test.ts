// Runs the gatehouse commands of docs/runbook.md, each with the token that the page says is enough.
import { readFileSync } from "node:fs";
import { afterAll, beforeAll, expect, test } from "vitest";
import { ADMIN_TOKEN, startGateway } from "../e2e/support/gateway.ts";
import { echoOrigin } from "../e2e/support/servers.ts";
import { COMMAND, folderWith, launch } from "./support/project.ts";
import { verdict } from "./support/remote.ts";

const steps = readFileSync("docs/runbook.md", "utf8")
  .split(/^## /m)
  .flatMap((section) =>
    [...section.matchAll(/^(.*)\n\n```sh\n([^`]*)```/gm)].flatMap(([, lead, block]) =>
      (block.match(/(?<=^npx gatehouse ).*/gm) ?? []).map((line) => ({
        heading: section.split("\n")[0],
        isAdmin: lead.startsWith("**Admin:**"),
        line,
      })),
    ),
  );
const linesOf = (heading) => steps.filter((step) => step.heading === heading).map(({ line }) => line);

let origin;
let gateway;
beforeAll(async () => {
  origin = await echoOrigin();
  gateway = await startGateway({ config: { origin: origin.url, revocation: { max_staleness: "100ms" } } });
});
afterAll(() => Promise.all([gateway.close(), origin.close()]));

/** `values` fills in the words in capitals. */
async function run(line, values = {}, token = ADMIN_TOKEN, cwd = folderWith()) {
  const filled = line.replace(/\b[A-Z_]{2,}\b/g, (word) => values[word] ?? word);
  const command = ["sh", "-c", `"$0" "$1" ${filled}`, ...COMMAND];
  const ended = await launch(command, cwd, { GATEHOUSE_URL: gateway.url, GATEHOUSE_TOKEN: token }).ended;
  // 2 is an answer, such as that a revoked token would be refused.
  expect([0, 2], `${line}\n${ended.output}`).toContain(ended.status);
  return ended;
}

test("the on-call key can do every step that is not an admin's, and cannot call the API", async () => {
  const [making, ...others] = steps;
  const key = (await run(making.line)).stdout.trim();
  expect(await verdict(gateway, key)).not.toBe("allowed");

  const leaked = await gateway.issue();
  const cwd = folderWith({ "token.txt": leaked });
  const lines = new Set(others.filter(({ isAdmin }) => !isAdmin).map(({ line }) => line));
  expect(lines.size).toBeGreaterThan(15);
  // The page's time of the restore is an example.
  for (const line of lines) await run(line.replace("2030-01-01T09:00:00Z", "1h"), {}, key, cwd);
  expect(await verdict(gateway, leaked)).toBe("token_revoked");
});

test("after a leaked app secret, the new secret works and nothing that the old one got does", async () => {
  const { client_id, client_secret } = await gateway.admin("POST", "/apps", { name: "Reports" });
  async function tokenFor(secret) {
    const body = new URLSearchParams({ grant_type: "client_credentials", client_id, client_secret: secret });
    return (await (await fetch(`${gateway.url}/auth/token`, { method: "POST", body })).json()).access_token;
  }
  const stolen = await tokenFor(client_secret);
  const [block, replace, ...rest] = linesOf("A leaked app secret");
  const [, ID] = /revocation (\d+)/.exec((await run(block, { CLIENT_ID: client_id })).stdout);
  expect(await tokenFor(client_secret)).toBeUndefined();
  const secret = (await run(replace, { CLIENT_ID: client_id })).stdout.trim();
  for (const line of rest) await run(line, { CLIENT_ID: client_id, ID });
  expect([await verdict(gateway, stolen), await tokenFor(client_secret)]).toEqual([
    "token_revoked",
    undefined,
  ]);
  expect(await verdict(gateway, await tokenFor(secret))).toBe("allowed");
});

test("what a leaked admin token gave a person can be taken back", async () => {
  const { id } = await gateway.admin("POST", "/people", {
    email: "eve@shop.test",
    password: "four unrelated words",
    roles: ["owner"],
  });
  const values = { PERSON: "eve@shop.test", ROLE: "owner", PROVIDER: "corp", UID: "7" };
  await gateway.redeploy({
    GATEWAY: {
      issuer: gateway.url,
      origin: origin.url,
      providers: { corp: { type: "oidc", issuer: origin.url, client_id: "a", allow: "anyone" } },
    },
  });
  await run("people link PERSON PROVIDER UID", values);
  for (const line of linesOf("A leaked admin token").filter((line) => line.startsWith("people")))
    await run(line, values);
  expect(await gateway.admin("GET", `/people/${id}`)).toMatchObject({
    roles: [],
    providers: [],
    has_password: false,
  });
});

test("after a lost vault key, the gateway works again and its people can be mended or erased", async () => {
  const invite = async (email) => (await gateway.admin("POST", "/people", { email })).id;
  const [kept, gone] = [await invite("kept@shop.test"), await invite("gone@shop.test")];
  await gateway.redeploy({ VAULT_KEYS: `new:${Buffer.alloc(32, 9).toString("base64")}` });

  const [look, abandon] = linesOf("A lost vault key");
  expect((await run(look)).stdout).toMatch(/test +\d+ +MISSING/);
  await run(abandon, { KEY_ID: "test" });
  const { api_key } = await gateway.admin("POST", "/api-keys", { sub: "a" });
  expect(await verdict(gateway, api_key)).toBe("allowed");

  const [list, mend, erase] = linesOf("A damaged person");
  expect((await run(list)).stdout).toMatch(new RegExp(`${kept} +active, DAMAGED`));
  await run(mend, { PERSON_ID: kept, ADDRESS: "kept@shop.test" });
  await run(erase, { PERSON_ID: gone });
  const { items } = await gateway.admin("GET", "/people");
  expect(items.filter(({ id }) => [kept, gone].includes(id))).toMatchObject([
    { id: kept, email: "kept@shop.test", damaged: false },
  ]);
});
