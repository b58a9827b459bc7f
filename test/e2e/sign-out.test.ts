import { once } from "node:events";
import express from "express";
import { auth, requiresAuth } from "express-openid-connect";
import session from "express-session";
import { exportJWK, generateKeyPair } from "jose";
import Provider from "oidc-provider";
import { afterAll, beforeAll, expect, test } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import { startGateway } from "./support/gateway.ts";
import { echoOrigin, listen } from "./support/servers.ts";

const SECRET = "the gateway's secret at the provider";
const PATIENT = { timeout: 30_000 };
let upstream;
let origin;
let sockets;
let wiki;
let gateway;
const deliveries = [];

/** A real oidc-provider, at which Katherine signs in and consents at once. It sends logout tokens. */
async function serveUpstream() {
  const { privateKey } = await generateKeyPair("RS256", { extractable: true });
  const provider = new Provider(upstream.url, {
    clients: [
      {
        client_id: "gateway",
        client_secret: SECRET,
        redirect_uris: [`${gateway.url}/auth/corp/callback`],
        backchannel_logout_uri: `${gateway.url}/auth/events/corp`,
        backchannel_logout_session_required: true,
      },
    ],
    jwks: { keys: [await exportJWK(privateKey)] },
    claims: { email: ["email", "email_verified"] },
    features: { devInteractions: { enabled: false }, backchannelLogout: { enabled: true } },
    // By default it sends nothing to the loopback address, where this gateway is, and waits only 2.5 s.
    fetch: (url, { dispatcher: _, signal: __, ...options }) => fetch(url, options),
    findAccount: (_, accountId) => ({
      accountId,
      claims: () => ({ sub: accountId, email: "katherine@corp.example", email_verified: true }),
    }),
  });
  provider.on("backchannel.success", () => deliveries.push("taken"));
  provider.on("backchannel.error", (_, error) => deliveries.push(error.message));
  const handle = provider.callback();
  upstream.server.on("request", async (request, response) => {
    if (!request.url.startsWith("/interaction/")) return handle(request, response);
    const grant = new provider.Grant({ accountId: "employee-1918", clientId: "gateway" });
    grant.addOIDCScope("openid email profile");
    const result = { login: { accountId: "employee-1918" }, consent: { grantId: await grant.save() } };
    await provider.interactionFinished(request, response, result);
  });
}

/** A real express-openid-connect app, whose one page shows its access token. */
async function serveWiki() {
  const { client_id, client_secret } = await gateway.admin("POST", "/apps", {
    name: "Wiki",
    redirect_uris: [`${wiki.url}/callback`],
    backchannel_logout_uri: `${wiki.url}/backchannel-logout`,
    id_token_signed_response_alg: "RS256",
  });
  const app = express().use(
    auth({
      ...{ issuerBaseURL: gateway.url, baseURL: wiki.url, clientID: client_id, clientSecret: client_secret },
      secret: "the key of the wiki's own cookies",
      authRequired: false,
      authorizationParams: { response_type: "code" },
      backchannelLogout: { store: new session.MemoryStore() },
      httpTimeout: 60_000,
    }),
  );
  app.get("/", requiresAuth(), (request, response) => response.send(request.oidc.accessToken.access_token));
  app.get("/status", (request, response) => response.send(request.oidc.isAuthenticated() ? "in" : "out"));
  wiki.server.on("request", app);
}

beforeAll(async () => {
  [upstream, origin, wiki] = await Promise.all([listen(), echoOrigin(), listen()]);
  sockets = new WebSocketServer({ server: origin.server });
  const corp = { type: "oidc", issuer: upstream.url, client_id: "gateway", client_secret: "CORP_SECRET" };
  gateway = await startGateway({
    isolates: 2,
    bindings: { CORP_SECRET: SECRET },
    config: {
      origin: origin.url,
      revocation: { max_staleness: "1s", end_connections: "revoked" },
      providers: { corp: { ...corp, allow: "anyone", events: true } },
    },
  });
  await Promise.all([serveUpstream(), serveWiki()]);
});
afterAll(async () => {
  for (const socket of sockets?.clients ?? []) socket.terminate();
  await Promise.all([gateway, upstream, origin, wiki].map((server) => server?.close()));
});

/** Follows redirects with one jar, since all of these servers share a host. Answers the last page's text. */
function newBrowser() {
  const jar = new Map();
  return async function open(url, init = {}) {
    const cookie = [...jar].map((pair) => pair.join("=")).join("; ");
    const response = await fetch(url, {
      ...init,
      redirect: "manual",
      headers: { accept: "text/html", cookie },
    });
    for (const line of response.headers.getSetCookie()) {
      const [, name, value] = /^([^=]+)=([^;]*)/.exec(line);
      if (value) jar.set(name, value);
      else jar.delete(name);
    }
    const [location, text] = [response.headers.get("location"), await response.text()];
    return location ? open(new URL(location, url)) : text;
  };
}

async function signIn() {
  const open = newBrowser();
  await open(`${gateway.url}/auth/corp`);
  const headers = { authorization: `Bearer ${await open(wiki.url)}` };
  const verdict = async () =>
    (await (await fetch(`${gateway.urls[1]}/data`, { headers })).json()).code ?? "ok";
  return { open, headers, verdict, atWiki: () => open(`${wiki.url}/status`) };
}

test("a sign-out at the provider refuses the token on another isolate, closes its socket and reaches the app", async () => {
  const [laptop, phone] = [await signIn(), await signIn()];
  expect([await laptop.verdict(), await laptop.atWiki()]).toEqual(["ok", "in"]);
  const arrival = once(sockets, "connection");
  const socket = new WebSocket(`${gateway.urls[1]}/chat`, { headers: laptop.headers });
  await once(socket, "open");
  const closed = Promise.all([socket, (await arrival)[0]].map((side) => once(side, "close")));

  const [, xsrf] = /name="xsrf" value="([^"]+)"/.exec(await laptop.open(`${upstream.url}/session/end`));
  const body = new URLSearchParams({ xsrf, logout: "yes" });
  await laptop.open(`${upstream.url}/session/end/confirm`, { method: "POST", body });
  expect(deliveries).toEqual(["taken"]);

  expect((await closed).map(String)).toEqual(["4401,token_revoked", "4401,token_revoked"]);
  expect([await laptop.verdict(), await phone.verdict()]).toEqual(["token_revoked", "ok"]);
  await expect.poll(laptop.atWiki, PATIENT).toBe("out");
  expect((await gateway.admin("GET", "/audit?actor=issuer:corp")).items).toMatchObject([
    { action: "event.signed_out", details: { sessions: 1 } },
  ]);
});
