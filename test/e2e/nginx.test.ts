import { readFileSync } from "node:fs";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { launchBrowser } from "./support/browser.ts";
import { startGateway } from "./support/gateway.ts";
import { startNginx } from "./support/nginx.ts";
import { exchange } from "./support/raw-http.ts";
import { echoOrigin, listen } from "./support/servers.ts";

/** An app that knows nothing of the gateway, nor of the prefix that it is served under. */
const SITE = `
  location = /start { return 302 /enter; }
  location = /enter {
    absolute_redirect off;
    add_header Set-Cookie "basket=3; Path=/account";
    add_header Set-Cookie "theme=dark; Path=/; Domain=127.0.0.1";
    return 302 /account/;
  }
  location /account/ { return 200 "$http_x_gatehouse_subject has $cookie_basket in $cookie_theme <a href='../docs'>Docs</a>"; }
  location /files/ { dav_methods PUT MOVE; }
`;

let site;
let login;
let app;
let front;
let gateway;
let token;

beforeAll(async () => {
  site = await startNginx(SITE, { "docs/index.html": "The manual", "files/a.txt": "a" });
  app = await echoOrigin();
  login = await listen((request, response) => {
    const location = new URL(request.url, login.url).searchParams.get("next") ?? "/";
    response.writeHead(302, { location, "set-cookie": `token=${token}; Path=/` }).end();
  });
  gateway = await startGateway({
    config: {
      origin: site.url,
      forward_auth: true,
      token_from: ["header:Authorization", "cookie:token"],
      routes: [
        { path: "/login", auth: "none", origin: login.url },
        {
          path: "/app/*",
          strip_prefix: true,
          origin: { url: site.url, rewrite: "all" },
          login_url: "/login?next={return}",
        },
        { path: "/public/*", auth: "none" },
        { path: "/orders/*", methods: ["POST"], scopes: ["write"] },
      ],
    },
  });
  token = await gateway.issue({ scope: "read" });
  front = await startNginx(
    readFileSync("examples/nginx/gatehouse.conf", "utf8")
      .replace("http://127.0.0.1:3000", app.url)
      .replace("https://api.example.com", gateway.url)
      .replace(/proxy_ssl_.*/g, ""),
  );
});
afterAll(() => Promise.all([gateway, site, login, app, front].map((server) => server?.close())));

const bearer = (value = token) => ({ authorization: `Bearer ${value}` });

describe("nginx as the origin", () => {
  test("its redirect to a folder leads through the gateway", async () => {
    expect((await exchange(site.url, "/docs")).headers.location).toBe(`${site.url}/docs/`);
    const { status, headers } = await exchange(gateway.url, "/docs", { headers: bearer() });
    expect([status, headers.location]).toEqual([301, `${gateway.url}/docs/`]);
  });

  test("a WebDAV move names its destination by the public URL", async () => {
    const headers = { ...bearer(), destination: `${gateway.url}/app/files/b.txt` };
    expect((await exchange(gateway.url, "/app/files/a.txt", { method: "MOVE", headers })).status).toBe(204);
    expect(`${(await exchange(site.url, "/files/b.txt")).bytes}`).toBe("a");
  });

  test("a browser signs in, follows redirects and keeps cookies under a stripped prefix", async () => {
    const browser = await launchBrowser();
    onTestFinished(() => browser.close());
    const page = await browser.newPage();
    // Another host than nginx's, so that a cookie for nginx's own would be refused.
    const url = gateway.url.replace("127.0.0.1", "localhost");
    const visited = [];
    page.on(
      "request",
      (request) => request.isNavigationRequest() && visited.push(request.url().replace(url, "")),
    );

    await page.goto(`${url}/app/start`);
    expect(await page.textContent("body")).toBe("alice has 3 in dark Docs");
    await page.click("a");
    await page.waitForURL("**/docs/");
    expect(await page.textContent("body")).toBe("The manual");
    expect(visited).toEqual([
      "/app/start",
      `/login?next=${encodeURIComponent(`${url}/app/start`)}`,
      ...["/app/start", "/app/enter", "/app/account/", "/app/docs", "/app/docs/"],
    ]);
    const cookies = await page.context().cookies();
    expect(Object.fromEntries(cookies.map(({ name, path }) => [name, path]))).toEqual({
      token: "/",
      basket: "/app/account",
      theme: "/app",
    });
  });
});

describe("nginx in front, asking /auth/decide with the example's configuration", () => {
  const forged = { "x-gatehouse-subject": "root", "x-gatehouse-roles": "admin" };

  test("passes a good token's request, with its body and the true identity", async () => {
    const { json } = await exchange(front.url, "/notes?a=1", {
      method: "PUT",
      body: "text",
      headers: { ...bearer(), ...forged },
    });
    expect(json).toMatchObject({
      url: "/notes?a=1",
      body: "text",
      headers: { "x-gatehouse-subject": "alice", "x-gatehouse-scopes": "read" },
    });
    expect(json.headers).not.toHaveProperty("x-gatehouse-roles");
  });

  test("passes an open route's request as nobody's", async () => {
    const { status, json } = await exchange(front.url, "/public/a", { headers: forged });
    expect([status, json.headers["x-gatehouse-subject"]]).toEqual([200, undefined]);
  });

  test("refuses by the real method and path, whatever the caller says they are", async () => {
    const lies = { "x-forwarded-uri": "/public/a", "x-forwarded-method": "GET" };
    const missing = await exchange(front.url, "/notes", { headers: lies });
    expect([missing.status, missing.headers["www-authenticate"]]).toEqual([401, 'Bearer realm="gatehouse"']);
    expect((await exchange(front.url, "/public/%2e%2e/notes")).status).toBe(401);
    const headers = { ...bearer(), ...lies };
    expect((await exchange(front.url, "/orders/1", { headers })).status).toBe(200);
    expect((await exchange(front.url, "/orders/1", { method: "POST", headers })).status).toBe(403);
  });

  test("refuses a token once it is revoked", async () => {
    const doomed = await gateway.issue({ sub: "bob" });
    expect((await exchange(front.url, "/notes", { headers: bearer(doomed) })).status).toBe(200);
    await gateway.admin("POST", "/revocations", { token: doomed });
    expect((await exchange(front.url, "/notes", { headers: bearer(doomed) })).status).toBe(401);
  });
});
