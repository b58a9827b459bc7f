import { cpSync, readFileSync, symlinkSync } from "node:fs";
import { join, resolve } from "node:path";
import { Client, StreamableHTTPClientTransport, UnauthorizedError } from "@modelcontextprotocol/client";
import { parse } from "smol-toml";
import { expect, onTestFinished, test } from "vitest";
import { folderWith, launch, withPackages } from "../cli/support/project.ts";
import { EMAIL, mcpAuth, openTab, PASSWORD } from "./clients/support.ts";
import { launchBrowser } from "./support/browser.ts";
import { freePort, listen } from "./support/servers.ts";

const guide = readFileSync("docs/guide-mcp.md", "utf8");
const blocks = (language) =>
  Array.from(guide.matchAll(new RegExp(`\`\`\`${language}\n(.*?)\`\`\``, "gs")), ([, text]) => text);

test("the guide's configuration is the example's", () => {
  const {
    issuer: _,
    origin: __,
    ...example
  } = parse(readFileSync("examples/mcp/wrangler.toml", "utf8")).vars.GATEWAY;
  expect(parse(blocks("toml")[0]).vars.GATEWAY).toEqual(example);
});

test("the guide's one command runs the example, and its steps work as written", async () => {
  // A copy, so that the run leaves no secrets or state in the checkout.
  const folder = withPackages(folderWith());
  for (const file of ["server.ts", "start.ts", "wrangler.toml"])
    cpSync(`examples/mcp/${file}`, join(folder, "examples/mcp", file));
  for (const shared of ["src", "migrations"]) symlinkSync(resolve(shared), join(folder, shared), "junction");
  cpSync("package.json", join(folder, "package.json"));
  const [command, curls] = blocks("sh");
  const port = await freePort();
  const url = `http://localhost:${port}`;
  const running = launch([...command.trim().split(" "), "--ignore-scripts"], folder, { PORT: String(port) });
  const [browser, agent] = await Promise.all([
    launchBrowser(),
    listen((_, response) => response.end("Back")),
  ]);
  onTestFinished(() => Promise.all([browser.close(), agent.close()]));
  await running.printed(/Gatehouse is running/);

  const { output } = await launch(["sh", "-c", curls.replaceAll("8787", port)], folder).ended;
  expect(output).toContain(`resource_metadata="${url}/.well-known/oauth-protected-resource/mcp"`);
  expect(output).toContain(`"authorization_servers":["${url}"]`);

  const [authProvider, tab] = [mcpAuth(`${agent.url}/callback`), await openTab(browser)];
  const transport = () => new StreamableHTTPClientTransport(new URL(`${url}/mcp`), { authProvider });
  const client = new Client({ name: "test-agent", version: "1.0.0" });
  onTestFinished(() => client.close());
  const allow = async () => {
    await tab.press("Allow");
    await tab.page.waitForURL(`${agent.url}/**`);
    await transport().finishAuth(new URL(tab.page.url()).searchParams);
  };
  await expect(client.connect(transport())).rejects.toThrow(UnauthorizedError);
  await tab.page.goto(String(authProvider.kept.url));
  await tab.page.getByRole("link", { name: "Create an account" }).click();
  await tab.page.getByLabel("E-mail address").fill(EMAIL);
  await tab.press("Send the link");
  await tab.page.goto((await running.printed(/The link in that mail: (\S+)/))[1]);
  await tab.page.getByLabel(/password/i).fill(PASSWORD);
  await tab.page.getByRole("button").click();
  await allow();
  await client.connect(transport());

  const addNote = () => client.callTool({ name: "add_note", arguments: { text: "Buy milk" } });
  await expect(addNote()).rejects.toThrow(UnauthorizedError);
  await tab.page.goto(String(authProvider.kept.url));
  await allow();
  expect((await addNote()).content[0].text).toBe("You now have 1.");

  await tab.page.goto(`${url}/auth/account`);
  await tab.page.getByRole("listitem").filter({ hasText: "Test agent" }).getByRole("button").click();
  await tab.page.getByText("Test agent").waitFor({ state: "detached" });
  await expect(addNote()).rejects.toThrow(UnauthorizedError);
  await tab.page.goto(String(authProvider.kept.url));
  await tab.sees("Allow this app?");
  await running.pressCtrlC();
}, 240_000);
