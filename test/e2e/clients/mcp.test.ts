import { readFileSync } from "node:fs";
import * as v2 from "@modelcontextprotocol/client";
import { UnauthorizedError } from "@modelcontextprotocol/sdk/client/auth.js";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { build } from "esbuild";
import { exportJWK, generateKeyPair } from "jose";
import * as miniflare from "miniflare";
import Provider from "oidc-provider";
import { parse } from "smol-toml";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { startMcpServer } from "../../../examples/mcp/server.ts";
import { launchBrowser } from "../support/browser.ts";
import { startGateway } from "../support/gateway.ts";
import { listen } from "../support/servers.ts";
import { addPerson, mcpAuth, openTab } from "./support.ts";

const SDKS = { "1.32": { Client, StreamableHTTPClientTransport, UnauthorizedError }, "2.6": v2 };
const DOCUMENT = "https://agent.example/client.json";
const { issuer: _, ...example } = parse(readFileSync("examples/mcp/wrangler.toml", "utf8")).vars.GATEWAY;

let mcp, gateway, browser, agent, callback, idp;
/** The Authorization headers that reached the MCP server. */
const forwarded = [];

/** The gateway's whole network: the test's own two servers, and one client ID metadata document. */
function network(request) {
  if ([mcp.url, idp.url].includes(new URL(request.url).origin)) return miniflare.fetch(request);
  if (request.url !== DOCUMENT) return new miniflare.Response(null, { status: 404 });
  // The port is not the one that the client then listens on.
  return miniflare.Response.json({
    ...mcpAuth("http://127.0.0.1/callback").clientMetadata,
    client_id: DOCUMENT,
  });
}

beforeAll(async () => {
  [mcp, browser, idp] = await Promise.all([startMcpServer(), launchBrowser(), listen()]);
  agent = await listen((_, response) =>
    response.setHeader("content-type", "text/html").end("<h1>Back at the agent</h1>"),
  );
  callback = `${agent.url}/callback`;
  mcp.server.on("request", ({ headers }) => headers.authorization && forwarded.push(headers.authorization));
  const corporate = {
    path: "/corp/*",
    resource: true,
    issuers: ["corp"],
    scopes: ["notes:read"],
    strip_prefix: true,
  };
  gateway = await startGateway({
    config: {
      ...example,
      origin: mcp.url,
      routes: [...example.routes, corporate],
      trust: [{ name: "corp", issuer: idp.url, audience: "the-rest-of-the-api" }],
    },
    worker: { outboundService: network, ratelimits: undefined },
  });
});

afterAll(async () => {
  mcp?.server.close().closeAllConnections();
  await Promise.all([gateway, browser, agent, idp].map((running) => running?.close()));
});

function mcpClient(sdk, authProvider, path = "/mcp") {
  const newTransport = () =>
    new sdk.StreamableHTTPClientTransport(new URL(gateway.url + path), { authProvider });
  const client = new sdk.Client({ name: "test-agent", version: "1.0.0" });
  onTestFinished(() => client.close());
  return {
    connect: () => client.connect(newTransport()),
    call: async (name, values = {}) => (await client.callTool({ name, arguments: values })).content[0].text,
    async finish(tab) {
      await tab.sees("Back at the agent");
      const answer = new URL(tab.page.url()).searchParams;
      await newTransport().finishAuth(sdk === v2 ? answer : answer.get("code"));
    },
  };
}

/** Takes a new person from the first 401 to a connected client. */
async function connected(sdk, options) {
  const email = `${crypto.randomUUID()}@example.com`;
  await addPerson(gateway, email);
  const [auth, tab] = [mcpAuth(callback, options), await openTab(browser)];
  const client = mcpClient(sdk, auth);
  await expect(client.connect()).rejects.toThrow(sdk.UnauthorizedError);
  await tab.page.goto(String(auth.kept.url));
  await tab.signIn(email);
  await tab.sees("Allow this app?");
  expect(await tab.page.getByRole("listitem").allTextContents()).toEqual(["Read your notes"]);
  await tab.press("Allow");
  await client.finish(tab);
  await client.connect();

  async function stepUp() {
    await expect(client.call("add_note", { text: "Buy milk" })).rejects.toThrow(sdk.UnauthorizedError);
    await tab.page.goto(String(auth.kept.url));
    expect(await tab.page.getByRole("listitem").allTextContents()).toContain("Add to your notes");
    await tab.press("Allow");
    await client.finish(tab);
    expect(await client.call("add_note", { text: "Buy milk" })).toBe("You now have 1.");
  }
  return { auth, tab, client, stepUp };
}

describe.each(Object.keys(SDKS))("the MCP SDK %s", (version) => {
  const sdk = SDKS[version];

  test.each([
    ["registration", {}],
    ["a metadata document", { clientMetadataUrl: DOCUMENT }],
  ])("comes in by %s, calls a tool, steps up, refreshes and is revoked", async (_, options) => {
    const { auth, tab, client, stepUp } = await connected(sdk, options);
    const { client_id } = auth.kept.client;
    expect(client_id).toMatch(options.clientMetadataUrl ?? /^ext_/);
    expect(await client.call("list_notes")).toBe("You have no notes.");

    if (sdk !== v2) {
      // This SDK answers a 403 by refreshing, which cannot widen a token. Its user has to drop the tokens.
      await expect(client.call("add_note", { text: "x" })).rejects.toThrow("after trying upscoping");
      await client.call("list_notes");
      auth.kept.tokens.refresh_token = undefined;
    }
    await stepUp();

    const revoke = (token) =>
      fetch(`${gateway.url}/auth/revoke`, {
        method: "POST",
        body: new URLSearchParams({ client_id, token }),
      });
    const before = auth.kept.tokens;
    await revoke(before.access_token);
    expect(await client.call("list_notes")).toBe("Buy milk");
    expect(auth.kept.tokens.refresh_token).not.toBe(before.refresh_token);
    for (const path of ["/corp/mcp", "/anything"]) {
      const refused = await fetch(gateway.url + path, {
        headers: { authorization: `Bearer ${auth.kept.tokens.access_token}` },
      });
      expect([refused.status, (await refused.json()).code]).toEqual([401, "audience_mismatch"]);
    }

    await revoke(auth.kept.tokens.refresh_token);
    await expect(client.call("list_notes")).rejects.toThrow(sdk.UnauthorizedError);
    expect(forwarded).toEqual([]);
    await tab.done();
  });

  test("steps up by itself where it holds no refresh token", async () => {
    const { tab, stepUp } = await connected(sdk, { grant_types: ["authorization_code"] });
    await stepUp();
    await tab.done();
  });

  test("goes to a trusted issuer where the route names one", async () => {
    idp.keys ??= await generateKeyPair("RS256", { extractable: true });
    const provider = new Provider(idp.url, {
      jwks: { keys: [await exportJWK(idp.keys.privateKey)] },
      scopes: ["openid", "offline_access", "notes:read"],
      features: {
        devInteractions: { enabled: false },
        registration: { enabled: true },
        resourceIndicators: {
          getResourceServerInfo: () => ({ scope: "notes:read", accessTokenFormat: "jwt" }),
        },
      },
    });
    const handle = provider.callback();
    idp.server.removeAllListeners("request").on("request", async (request, response) => {
      if (!request.url.startsWith("/interaction/")) return handle(request, response);
      const { params } = await provider.interactionDetails(request, response);
      const grant = new provider.Grant({ accountId: "employee", clientId: params.client_id });
      grant.addOIDCScope(params.scope);
      grant.addResourceScope(params.resource, "notes:read");
      const result = { login: { accountId: "employee" }, consent: { grantId: await grant.save() } };
      await provider.interactionFinished(request, response, result);
    });

    const [auth, tab] = [mcpAuth(callback), await openTab(browser)];
    const client = mcpClient(sdk, auth, "/corp/mcp");
    await expect(client.connect()).rejects.toThrow(sdk.UnauthorizedError);
    expect(auth.kept.url.origin).toBe(idp.url);
    await tab.page.goto(String(auth.kept.url));
    await client.finish(tab);
    await client.connect();
    expect([await client.call("list_notes"), forwarded]).toEqual(["You have no notes.", []]);
    const elsewhere = await fetch(`${gateway.url}/mcp`, {
      headers: { authorization: `Bearer ${auth.kept.tokens.access_token}` },
    });
    expect(elsewhere.status).toBe(401);
    await tab.done();
  });
});

test("the SDK works from a page on another origin", async () => {
  const contents = `import * as sdk from "@modelcontextprotocol/client"; globalThis.sdk = sdk;`;
  const { outputFiles } = await build({
    stdin: { contents, resolveDir: "." },
    bundle: true,
    write: false,
    platform: "browser",
  });
  await addPerson(gateway);
  const [app, tab] = [await openTab(browser), await openTab(browser)];
  await app.page.goto(agent.url);
  await app.page.addScriptTag({
    content: `${outputFiles[0].text}; const auth = (${mcpAuth})(${JSON.stringify(callback)});
    const client = new sdk.Client({ name: "page", version: "1" });
    const transport = () => new sdk.StreamableHTTPClientTransport(new URL("${gateway.url}/mcp"), { authProvider: auth });`,
  });

  await tab.page.goto(
    await app.page.evaluate("client.connect(transport()).catch((error) => String(auth.kept.url ?? error))"),
  );
  await tab.signIn();
  await tab.press("Allow");
  await tab.sees("Back at the agent");
  const answer = await app.page.evaluate(`transport().finishAuth(new URL("${tab.page.url()}").searchParams)
    .then(() => client.connect(transport())).then(() => client.callTool({ name: "list_notes", arguments: {} }))`);
  expect(answer.content[0].text).toBe("You have no notes.");
  await Promise.all([app.done(), tab.done()]);
});
