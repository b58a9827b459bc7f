import { expect, test } from "vitest";
import { createApp } from "../signin/support.ts";
import { registerApp } from "../support/oauth.ts";
import { ADMIN_TOKEN, GATEWAY } from "../support/world.ts";
import { addressOf, createFullSite, operations } from "./site.ts";

/**
 * What each of the gateway's own routes needs of its caller. One of the words is enough: a scope of an own token,
 * an `app`'s credentials, a person's `session`, an issuer's `signed_message`, or `nothing`.
 */
const NEEDS = {
  nothing: `
    GET /.well-known/jwks.json | GET /.well-known/openid-configuration | GET /.well-known/oauth-authorization-server
    GET /.well-known/oauth-protected-resource/mcp | GET /auth/health | GET /auth/openapi.json | GET /auth/console
    POST /auth/register | POST /auth/authorize | GET /auth/sign_in | GET /auth/badge | GET,POST /auth/badge/callback
    GET /auth/password | POST /auth/password/callback | GET,POST /auth/password/sign_up
    GET,POST /auth/password/forgot | GET,POST /auth/password/link | GET /auth/confirm_email
    GET /auth/hand_over | GET /auth/arrive`,
  "app nothing": "POST /auth/token | POST /auth/revoke | POST /auth/device_authorization",
  "nothing session": "GET /auth/authorize | GET,POST /auth/logout",
  session: `
    POST /auth/authorize/consent | GET,POST /auth/device | GET,POST /auth/account | POST /auth/account/erase
    POST /auth/account/end_session | POST /auth/account/end_app | POST /auth/confirm_email`,
  signed_message: "POST /auth/events/{name}",
  openid: "GET,POST /auth/userinfo",
  account: "GET,PATCH,DELETE /auth/personal_details",
  "app gatehouse:admin gatehouse:read": "POST /auth/introspect",
  "gatehouse:admin gatehouse:read gatehouse:revoke": "GET ~/whoami",
  "gatehouse:admin gatehouse:revoke": "POST ~/revocations | POST ~/revocations/batch | POST ~/relays/sync",
  "gatehouse:admin gatehouse:read": `
    GET ~/tokens | GET ~/tokens/{jti} | POST ~/tokens/lookup | GET ~/revocations | GET ~/revocations/{id}
    GET ~/relays | GET ~/keys | POST ~/explain | GET ~/apps | GET ~/apps/{client_id} | GET ~/people
    GET ~/people/{id} | GET ~/roles | GET ~/audit | GET ~/audit/export | GET ~/vault
    GET ~/traffic | GET ~/refusals | GET ~/metrics | GET ~/status | GET ~/configuration`,
  "gatehouse:admin": `
    POST ~/tokens | POST ~/api-keys | DELETE ~/revocations/{id} | POST ~/keys/rotate | POST ~/apps
    PATCH,DELETE ~/apps/{client_id} | PUT,DELETE ~/apps/{client_id}/block | POST ~/apps/{client_id}/secret
    POST ~/people | PATCH,DELETE ~/people/{id} | POST,DELETE ~/people/{id}/identities
    PUT,DELETE ~/people/{id}/roles/{role} | GET ~/people/{id}/providers/{name}/token
    POST ~/vault/migrate | POST ~/vault/abandon`,
};

const TABLE: Record<string, string> = Object.fromEntries(
  Object.entries(NEEDS).flatMap(([needs, routes]) =>
    routes
      .trim()
      .split(/\s*[|\n]\s*/)
      .flatMap((entry) => {
        const [methods, path] = entry.replace("~", "/auth/admin").split(" ");
        return methods.split(",").map((method) => [`${method} ${path}`, needs]);
      }),
  ),
);
const routesNeeding = (pattern: RegExp) => Object.keys(TABLE).filter((route) => pattern.test(TABLE[route]));

test("OpenAPI says of every route what the table does", async () => {
  const { gateway } = await createFullSite();
  const wordOf = (requirement) => requirement.bearer?.join("+") ?? Object.keys(requirement)[0] ?? "nothing";
  const described = Object.entries(await operations(gateway)).map(([route, { security }]) => [
    route,
    security.map(wordOf).toSorted().join(" ") || "nothing",
  ]);
  expect(Object.fromEntries(described)).toEqual(TABLE);
});

test("a route that needs a token lets in those with one of its scopes, and no other caller", async () => {
  const site = await createFullSite();
  const { gateway } = site;
  const cookie = (await site.signedIn()).cookies();
  const [{ id: sub }] = await site.people();
  const { client_id, client_secret } = await registerApp(gateway);
  const bearer = (token) => ({ authorization: `Bearer ${token}` });
  const callers = {
    nobody: {},
    session: { cookie },
    app: { authorization: `Basic ${btoa(`${client_id}:${client_secret}`)}` },
    "another issuer": bearer(await site.idp.sign({ sub, scope: "openid account gatehouse:admin" })),
    "a plain API key": bearer((await gateway.created("/api-keys", { sub })).api_key),
    ADMIN_TOKEN: bearer(ADMIN_TOKEN),
  };
  for (const scope of ["read", "openid", "gatehouse:read", "gatehouse:revoke", "gatehouse:admin", "account"])
    callers[scope] = bearer(await gateway.token({ sub, scope }));

  const admitted = {};
  // The last caller of the last route erases the person.
  const erasure = "DELETE /auth/personal_details";
  for (const route of [
    ...routesNeeding(/gatehouse:|openid|account/).filter((other) => other !== erasure),
    erasure,
  ]) {
    const { method, path } = addressOf(route);
    const body =
      method === "GET"
        ? undefined
        : /userinfo|introspect/.test(path)
          ? new URLSearchParams({ token: "x" })
          : "{}";
    const names = [];
    for (const [name, headers] of Object.entries(callers)) {
      const { status } = await gateway.request(path, {
        method,
        body,
        headers: { ...headers, "cf-connecting-ip": route },
      });
      if (![401, 403].includes(status)) names.push(name);
    }
    expect(names.includes("ADMIN_TOKEN"), route).toBe(TABLE[route].includes("gatehouse:admin"));
    admitted[route] = names
      .filter((name) => name !== "ADMIN_TOKEN")
      .toSorted()
      .join(" ");
  }
  expect(TABLE).toMatchObject(admitted);
});

test("a page that needs a session sends anyone else to sign in, whatever token they hold", async () => {
  const site = await createFullSite();
  await site.signedIn();
  const [person] = await site.people();
  const token = await site.gateway.token({ sub: person.id, scope: "openid account gatehouse:admin" });
  const browser = site.newBrowser();
  await browser.open("/auth/sign_in");
  const { fields } = browser.form();
  await site.gateway.request("/auth/personal_details", {
    method: "PATCH",
    token,
    json: { email: "new@example.com" },
  });
  const values = {
    ...{ decision: "allow", sure: "yes", sid: "1", client_id: "1" },
    request: (await createApp(site.gateway)).url().split("?")[1],
    token: /gatehouse_link_\w+/.exec(site.lastLink())[0],
  };
  const endings = {};
  for (const route of routesNeeding(/^session$/)) {
    const { method, path } = addressOf(route);
    const form = method === "GET" ? undefined : { ...fields, ...values };
    const { status, location } = await browser.send(path, { token, form, headers: { origin: GATEWAY } });
    if (!location?.startsWith(`${GATEWAY}/auth/sign_in`)) endings[route] = [status, location];
  }
  // This one tells them to open the link again.
  expect(endings).toEqual({ "POST /auth/confirm_email": [400, null] });
  expect(await site.people()).toEqual([person]);
});

test("a route that takes an app's credentials refuses wrong ones, and a message must be signed by its issuer", async () => {
  const site = await createFullSite();
  const { client_id } = await registerApp(site.gateway);
  const form = { client_id, client_secret: "wrong", grant_type: "client_credentials", token: "x" };
  for (const route of routesNeeding(/\bapp\b/))
    expect((await site.gateway.request(addressOf(route).path, { form })).body.error, route).toBe(
      "invalid_client",
    );

  const events = { "http://schemas.openid.net/event/backchannel-logout": {} };
  const signed = await site.idp.sign({ events }, { typ: "logout+jwt" });
  const send = async (logout_token) =>
    (await site.gateway.request("/auth/events/idp", { form: { logout_token } })).status;
  expect([await send(signed.replace(/[^.]+$/, "A".repeat(86))), await send(signed)]).toEqual([400, 200]);
});
