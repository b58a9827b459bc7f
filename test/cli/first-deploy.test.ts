// The real wrangler against a stand-in for Cloudflare's API, since it is wrangler that forgets what it created.
import { expect, onTestFinished, test } from "vitest";
import { listen } from "../e2e/support/servers.ts";
import { gatehouse, projectWith, withPackages, workerWith } from "./support/project.ts";

const SECRETS = `ADMIN_TOKEN=${"a".repeat(32)}\nVAULT_KEYS=k1:${Buffer.alloc(32, 1).toString("base64")}\n`;
const refusal = (status, code, message) => ({ status, errors: [{ code, message }] });

/** An account whose first upload fails. */
function newAccount() {
  const account = { namespaces: [], database: undefined, uploads: [] };
  function answer(route, query, body) {
    if (route === "GET /storage/kv/namespaces")
      return { result: Number(query.get("page")) > 1 ? [] : account.namespaces };
    if (route === "POST /storage/kv/namespaces") {
      if (account.namespaces.length > 0)
        return refusal(400, 10014, "A namespace with this title already exists.");
      account.namespaces.push({ id: "the-namespace", title: JSON.parse(body).title });
      return { result: account.namespaces[0] };
    }
    if (route === "POST /d1/database") {
      account.database = { uuid: crypto.randomUUID(), name: JSON.parse(body).name };
      return { result: account.database };
    }
    if (route === "GET /d1/database") return { result: account.database ? [account.database] : [] };
    if (route.startsWith("GET /d1/database/"))
      return account.database ? { result: account.database } : refusal(404, 7404, "Not found.");
    if (route.endsWith("/query")) return { result: [{ success: true, results: [], meta: {} }] };
    if (route === "PUT /workers/scripts/gatehouse") {
      if (account.uploads.push(body) === 1) return refusal(400, 10021, "The upload failed.");
      return { result: { id: "gatehouse", deployment_id: "0".repeat(32) } };
    }
    if (route === "GET /workers/scripts") return { result: [] };
    if (route === "GET /workers/subdomain") return { result: { subdomain: "shop" } };
    return account.uploads.length > 1
      ? { result: { subdomain: {} } }
      : refusal(404, 10007, "This Worker does not exist.");
  }
  return { account, answer };
}

test("a first deploy whose upload failed can be repeated, and uses the namespace that it left", async () => {
  const { account, answer } = newAccount();
  const server = await listen(async (request, response) => {
    const { pathname, searchParams } = new URL(request.url, server.url);
    if (pathname === "/auth/health") return response.end('{"status":"ok","faults":[]}');
    const body = Buffer.concat(await request.toArray()).toString();
    const route = `${request.method} ${pathname.replace("/accounts/mine", "")}`;
    const { status = 200, ...rest } = answer(route, searchParams, body);
    response.writeHead(status, { "content-type": "application/json" });
    response.end(JSON.stringify({ success: status === 200, errors: [], messages: [], ...rest }));
  });
  onTestFinished(server.close);
  const worker = workerWith({ issuer: server.url, origin: "https://origin.test" });
  const folder = withPackages(projectWith(worker, { ".deploy.vars": SECRETS }));
  const deploy = () =>
    gatehouse(["deploy"], folder, {
      CLOUDFLARE_API_BASE_URL: server.url,
      CLOUDFLARE_API_TOKEN: "for-the-stand-in",
      CLOUDFLARE_ACCOUNT_ID: "mine",
      WRANGLER_SEND_METRICS: "false",
      WRANGLER_SEND_ERROR_REPORTS: "false",
      WRANGLER_HIDE_BANNER: "true",
    });

  expect(await deploy()).toMatchObject({
    status: 1,
    output: expect.stringMatching(/The upload failed.*safe to deploy again/s),
  });
  expect(await deploy()).toMatchObject({
    status: 0,
    output: expect.stringContaining("The gateway is healthy"),
  });
  expect(account.namespaces).toHaveLength(1);
  expect(account.uploads.at(-1)).toContain('"namespace_id":"the-namespace"');
}, 300_000);
