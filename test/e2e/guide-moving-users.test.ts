import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { parse } from "smol-toml";
import { expect, onTestFinished, test } from "vitest";
import { bundle } from "../../scripts/bundle.ts";
import { folderWith } from "../cli/support/project.ts";
import { run } from "../cli/support/remote.ts";
import { launchBrowser } from "./support/browser.ts";
import { startGateway } from "./support/gateway.ts";
import { echoOrigin } from "./support/servers.ts";

const guide = readFileSync("docs/guide-moving-users.md", "utf8");
const blocks = (language) =>
  Array.from(guide.matchAll(new RegExp(`\`\`\`${language}\n(.*?)\`\`\``, "gs")), ([, text]) => text.trim());

test("the guide to moving users in works as it is written", async () => {
  const origin = await echoOrigin();
  const script = await bundle(/`main = "(.*?)"`/.exec(guide)[1]);
  const [gateway, browser] = await Promise.all([
    startGateway({
      config: { origin: origin.url, ...parse(blocks("toml")[0]).vars.GATEWAY },
      worker: { script },
    }),
    launchBrowser(),
  ]);
  onTestFinished(() => Promise.all([gateway.close(), origin.close(), browser.close()]));
  const [users] = blocks("csv");
  const cwd = folderWith({ "users.csv": users });
  const [check, bringIn, list] = blocks("sh").map((line) => async () => {
    const args = line.replace("npx gatehouse ", "").split(" ");
    return (await run(gateway.url, args, { cwd })).stdout;
  });
  const [checked, imported] = blocks("text");

  expect(await check()).toContain(checked);
  writeFileSync(join(cwd, "users.csv"), users.replace(/\w+$/, ""));
  expect(await bringIn()).toContain(imported);
  expect((await list()).match(/\w+@example\.com/g)).toEqual(["ada@example.com"]);

  for (const [email, id] of [
    ["ada@example.com", "1001"],
    ["bo@example.com", "1002"],
  ]) {
    const page = await (await browser.newContext()).newPage();
    await page.goto(`${gateway.url}/app/`);
    await page.getByLabel("E-mail address").fill(email);
    await page.getByLabel("Password").fill(/the password `(.*?)`/.exec(guide)[1]);
    const answer = page.waitForResponse(`${gateway.url}/app/`);
    await page.getByRole("button", { name: "Sign in" }).click();
    expect((await (await answer).json()).headers["x-gatehouse-subject"]).toBe(id);
    expect(await gateway.admin("GET", `/people/${id}`)).toMatchObject({ password_imported: false });
  }
}, 120_000);
