import { exportJWK, generateKeyPair } from "jose";
import Provider from "oidc-provider";
import { afterAll, beforeAll, expect, test } from "vitest";
import { startGateway } from "./support/gateway.ts";
import { echoOrigin, listen } from "./support/servers.ts";

const SECRET = "a secret with signs: +/=%&";
const API = "https://api.example.com";
let origin, upstream, provider, gateway;

async function post(path, form) {
  const answer = await fetch(upstream.url + path, {
    method: "POST",
    headers: { authorization: `Basic ${btoa("app:the-secret")}` },
    body: new URLSearchParams(form),
  });
  expect(answer.status).toBe(200);
  return answer;
}

async function issue(resource = API) {
  const answer = await post("/token", { grant_type: "client_credentials", scope: "read", resource });
  return (await answer.json()).access_token;
}

const ask = async (token, path = "/a") =>
  (await fetch(gateway.url + path, { headers: { authorization: `Bearer ${token}` } })).json();
const verdict = async (token, path?) => (await ask(token, path)).code ?? "ok";

const configFor = (audience) => ({
  origin: origin.url,
  routes: [{ path: "/write", scopes: ["write"] }],
  trust: [
    {
      name: "corp",
      issuer: upstream.url,
      audience,
      introspection: { client_id: "the gateway", client_secret: "CORP_SECRET", cache: "0s" },
    },
  ],
});

beforeAll(async () => {
  [origin, upstream] = await Promise.all([echoOrigin(), listen()]);
  const { privateKey } = await generateKeyPair("RS256", { extractable: true });
  const noSignIn = { redirect_uris: [], response_types: [] };
  provider = new Provider(upstream.url, {
    clients: [
      { client_id: "the gateway", client_secret: SECRET, grant_types: [], ...noSignIn },
      { client_id: "app", client_secret: "the-secret", grant_types: ["client_credentials"], ...noSignIn },
    ],
    jwks: { keys: [await exportJWK(privateKey)] },
    features: {
      devInteractions: { enabled: false },
      clientCredentials: { enabled: true },
      introspection: { enabled: true, allowedPolicy: () => true },
      revocation: { enabled: true },
      resourceIndicators: {
        getResourceServerInfo: (_, resource) => ({
          audience: resource.replace("/jwt", ""),
          scope: "read write",
          accessTokenFormat: resource.endsWith("/jwt") ? "jwt" : "opaque",
        }),
      },
    },
  });
  upstream.server.on("request", provider.callback());
  gateway = await startGateway({ config: configFor(API), bindings: { CORP_SECRET: SECRET } });
});

afterAll(() => Promise.all([gateway, origin, upstream].map((running) => running?.close())));

test("a real provider's opaque token passes with its scopes, beside its JWTs", async () => {
  const token = await issue();
  expect(token).not.toContain(".");
  expect((await ask(token)).headers).toMatchObject({
    "x-gatehouse-issuer": upstream.url,
    "x-gatehouse-client": "app",
    "x-gatehouse-scopes": "read",
  });
  expect(await verdict(token, "/write")).toBe("scope_missing");
  expect(await verdict(await issue(`${API}/jwt`))).toBe("ok");
  expect(await verdict(await issue("https://other.example.com"))).toBe("audience_mismatch");
  expect(await verdict(`${token}x`)).toBe("token_unknown");
});

test("a revocation ends it, at the provider or at the gateway", async () => {
  const [there, here, spared] = [await issue(), await issue(), await issue()];
  for (const token of [there, here]) expect(await verdict(token)).toBe("ok");
  await post("/token/revocation", { token: there });
  await gateway.admin("POST", "/revocations", { token: here });
  expect([await verdict(there), await verdict(here), await verdict(spared)]).toEqual([
    "token_unknown",
    "token_revoked",
    "ok",
  ]);
});

test("with any audience a person's access token passes, and their refresh token does not", async () => {
  await gateway.redeploy({ GATEWAY: { issuer: gateway.url, ...configFor(false) } });
  const grant = new provider.Grant({ accountId: "ann", clientId: "app" });
  const facts = {
    accountId: "ann",
    client: await provider.Client.find("app"),
    grantId: await grant.save(),
    scope: "openid",
  };
  expect((await ask(await new provider.AccessToken(facts).save())).headers["x-gatehouse-subject"]).toBe(
    "ann",
  );
  const token = await new provider.RefreshToken(facts).save();
  expect(await (await post("/token/introspection", { token })).json()).toMatchObject({ active: true });
  expect(await verdict(token)).toBe("token_malformed");
});

test("a provider that is down is a 503", async () => {
  const token = await issue();
  await upstream.close();
  expect(await ask(token)).toMatchObject({ status: 503, code: "issuer_unavailable" });
});
