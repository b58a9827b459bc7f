import { createLocalJWKSet, decodeJwt, jwtVerify } from "jose";
import { beforeEach, describe, expect, test } from "vitest";
import {
  credentials,
  dpopKey,
  EXCHANGE,
  granted,
  outcome,
  post,
  rateLimit,
  registerApp,
} from "../support/oauth.ts";
import { down, dumpDatabase } from "../support/storage.ts";
import { createWorld, GATEWAY } from "../support/world.ts";

let world, gateway, app;

beforeEach(async () => {
  world = await createWorld();
  gateway = world.isolate();
  app = await registerApp(gateway);
});

const basic = (id, secret) => ({ authorization: `Basic ${btoa(`${id}:${secret}`)}` });

describe("discovery", () => {
  test("both documents name the endpoints, and any page may read and cache them", async () => {
    const { body, headers } = await gateway.request("/.well-known/oauth-authorization-server");
    expect(body).toMatchObject({
      issuer: GATEWAY,
      jwks_uri: `${GATEWAY}/.well-known/jwks.json`,
      token_endpoint: `${GATEWAY}/auth/token`,
      revocation_endpoint: `${GATEWAY}/auth/revoke`,
      introspection_endpoint: `${GATEWAY}/auth/introspect`,
      grant_types_supported: expect.arrayContaining(["client_credentials", "refresh_token", EXCHANGE]),
      dpop_signing_alg_values_supported: expect.arrayContaining(["ES256"]),
    });
    expect(headers.get("cache-control")).toBe("public, max-age=300");
    expect(headers.get("access-control-allow-origin")).toBe("*");
    expect((await gateway.request("/.well-known/openid-configuration")).body).toEqual(body);
  });

  test("an issuer with a path is found where each standard looks for it", async () => {
    const issuer = `${GATEWAY}/eu`;
    const nested = world.isolate({ issuer, base_path: "/id" });
    for (const path of [
      "/.well-known/oauth-authorization-server/eu",
      "/eu/.well-known/openid-configuration",
    ]) {
      expect((await nested.request(path)).body).toMatchObject({
        issuer,
        token_endpoint: `${GATEWAY}/id/token`,
      });
    }
  });
});

describe("client_credentials", () => {
  test("gives an RFC 9068 token for the app itself, which passes the gateway", async () => {
    const { body, headers } = await credentials(gateway, app);
    expect(body).toEqual({
      access_token: expect.any(String),
      token_type: "Bearer",
      expires_in: 900,
      scope: "read write",
    });
    expect([headers.get("cache-control"), headers.get("pragma")]).toEqual(["no-store", "no-cache"]);

    const keys = createLocalJWKSet((await gateway.request("/.well-known/jwks.json")).body);
    const { payload } = await jwtVerify(body.access_token, keys, {
      typ: "at+jwt",
      issuer: GATEWAY,
      audience: GATEWAY,
      requiredClaims: ["iat", "exp", "jti"],
    });
    expect(payload).toMatchObject({ sub: app.client_id, client_id: app.client_id, scope: "read write" });
    const seen = (await world.isolate().request("/data", { token: body.access_token })).body.headers;
    expect(seen["x-gatehouse-client"]).toBe(app.client_id);
  });

  test("narrows to the scopes asked for, and ignores unknown and empty parameters", async () => {
    const form = { scope: "read  read", colour: "blue", resource: "" };
    expect((await granted(credentials(gateway, app, form))).scope).toBe("read");
  });

  test("narrows to the audiences asked for, in one parameter or several", async () => {
    const wide = world.isolate({ audience: ["urn:a", "urn:b", "urn:c"] });
    const audienceOf = async (form) =>
      decodeJwt((await granted(credentials(wide, app, form))).access_token).aud;
    expect(await audienceOf({})).toEqual(["urn:a", "urn:b", "urn:c"]);
    expect(await audienceOf({ audience: "urn:b" })).toBe("urn:b");
    expect(await audienceOf({ resource: ["urn:a", "urn:c"], audience: "urn:a" })).toEqual(["urn:a", "urn:c"]);
  });

  test("hands out an admin scope only to an app that was given it", async () => {
    const scope = "gatehouse:read";
    expect(await outcome(credentials(gateway, app, { scope }))).toBe("400 invalid_scope");
    const { access_token } = await granted(
      credentials(gateway, await registerApp(gateway, { scopes: [scope] })),
    );
    expect((await gateway.admin("GET", "/tokens", undefined, access_token)).status).toBe(200);
  });

  test("is refused to an app that is blocked", async () => {
    await gateway.revoke({ client_id: app.client_id, block: true });
    expect(await outcome(credentials(gateway, app))).toBe("400 unauthorized_client");
  });
});

describe("client authentication", () => {
  test("Basic works, form-encoded or not, and with the same client_id in the form", async () => {
    const encoded = (text) => text.replaceAll("_", "%5F");
    const plain = basic(app.client_id, app.client_secret);
    expect(await outcome(credentials(gateway, undefined, {}, plain))).toBe("ok");
    expect(await outcome(credentials(gateway, { client_id: app.client_id }, {}, plain))).toBe("ok");
    const escaped = basic(encoded(app.client_id), encoded(app.client_secret));
    expect(await outcome(credentials(gateway, undefined, {}, escaped))).toBe("ok");
  });

  test("a wrong secret and an unknown app get the same answer", async () => {
    const wrong = await credentials(gateway, { ...app, client_secret: "wrong" });
    const unknown = await credentials(gateway, { ...app, client_id: `app_${"0".repeat(24)}` });
    expect([wrong.status, wrong.body.error]).toEqual([401, "invalid_client"]);
    expect(unknown.body).toEqual(wrong.body);
  });

  test("only a caller who sent Authorization is challenged", async () => {
    const challenge = async (...rest) =>
      (await credentials(gateway, ...rest)).headers.get("www-authenticate");
    expect(await challenge(undefined, {}, basic(app.client_id, "wrong"))).toMatch(/^Basic realm=/);
    expect(await challenge({ ...app, client_secret: "wrong" })).toBeNull();
  });
});

describe("AUTH_LIMIT", () => {
  let limited;
  const from = (address) => ({ "cf-connecting-ip": address });
  const guess = (as, address = "192.0.2.1") => outcome(credentials(limited, as, {}, from(address)));
  const guessThrice = async (as) => [await guess(as()), await guess(as()), await guess(as())];
  const LOCKED = "429 temporarily_unavailable";

  beforeEach(() => {
    limited = world.isolate({}, { AUTH_LIMIT: rateLimit(2) });
  });

  test("right secrets are not counted", async () => {
    expect(await guessThrice(() => app)).toEqual(["ok", "ok", "ok"]);
  });

  test("past it a wrong secret is a 429, for that app and address, and the right one still works", async () => {
    const wrong = { ...app, client_secret: "wrong" };
    expect(await guessThrice(() => wrong)).toEqual(["401 invalid_client", "401 invalid_client", LOCKED]);
    const { status, headers } = await credentials(limited, wrong, {}, from("192.0.2.1"));
    expect([status, headers.get("retry-after")]).toEqual([429, "60"]);

    expect(await guess(app)).toBe("ok");
    expect(await guess(wrong, "192.0.2.2")).toBe("401 invalid_client");
    expect(await guess({ ...(await registerApp(gateway)), client_secret: "wrong" })).toBe(
      "401 invalid_client",
    );
  });

  test("made-up apps count as one", async () => {
    const madeUp = () => ({
      client_id: `app_${crypto.getRandomValues(new Uint8Array(12)).toHex()}`,
      client_secret: "x",
    });
    expect((await guessThrice(madeUp)).at(-1)).toBe(LOCKED);
    expect(await guess(app)).toBe("ok");
  });

  test("a neighbour's guesses do not lock a public app out", async () => {
    const open = await registerApp(gateway, { public: true });
    expect((await guessThrice(() => ({ ...open, client_secret: "x" }))).at(-1)).toBe(LOCKED);
    expect(await outcome(post(limited, "/revoke", { token: "x" }, open, from("192.0.2.1")))).toBe("ok");
  });
});

test("each bad request gets its RFC's error, and changes nothing", async () => {
  const open = await registerApp(gateway, { public: true });
  const { refresh_token } = await gateway.issue({ refresh: true, scope: "read" });
  const key = await dpopKey(world);
  const good = {
    grant_type: "client_credentials",
    client_id: app.client_id,
    client_secret: app.client_secret,
  };
  const anonymous = { client_id: undefined, client_secret: undefined };
  const refreshing = { ...anonymous, grant_type: "refresh_token" };
  const cases = {
    "no grant type": [{ grant_type: undefined }, "400 invalid_request"],
    "an unknown grant type": [{ grant_type: "password" }, "400 unsupported_grant_type"],
    "a grant type that the app lacks": [{ grant_type: EXCHANGE }, "400 unauthorized_client"],
    "a public app": [{ client_id: open.client_id, client_secret: undefined }, "400 unauthorized_client"],
    "a public app with a secret": [{ client_id: open.client_id }, "401 invalid_client"],
    "no app": [anonymous, "401 invalid_client"],
    "the built-in app with a secret": [{ client_id: "gatehouse" }, "401 invalid_client"],
    "no secret": [{ client_secret: undefined }, "401 invalid_client"],
    "a repeated parameter": [{ scope: ["read", "write"] }, "400 invalid_request"],
    "a wider scope": [{ scope: 'read "délete"\\' }, "400 invalid_scope"],
    "a foreign resource": [{ resource: [GATEWAY, "https://other.test"] }, "400 invalid_target"],
    "two ways to authenticate": [{}, "400 invalid_request", basic(app.client_id, app.client_secret)],
    "Basic that is not base64": [anonymous, "401 invalid_client", { authorization: "Basic !" }],
    "Basic with a broken escape": [anonymous, "401 invalid_client", basic(app.client_id, "%zz")],
    "a proof that is no JWT": [{}, "400 invalid_dpop_proof", { dpop: "x" }],
    "no refresh token": [refreshing, "400 invalid_request"],
    "a made-up refresh token": [{ ...refreshing, refresh_token: "x" }, "400 invalid_grant"],
    "a refresh to a wider scope": [{ ...refreshing, refresh_token, scope: "write" }, "400 invalid_scope"],
    "too large a body": [{ padding: "x".repeat(65_536) }, "413 invalid_request"],
  };
  const before = await dumpDatabase();
  for (const [name, [form, expected, headers]] of Object.entries(cases)) {
    const proven = { ...(await key.forGrant()), ...headers };
    const answer = await post(gateway, "/token", { ...good, ...form }, undefined, proven);
    expect(await outcome(answer), name).toBe(expected);
    // The characters that RFC 6749, section 5.2, allows.
    expect(answer.body.error_description, name).toMatch(/^[\x20\x21\x23-\x5b\x5d-\x7e]+$/);
    expect(answer.headers.get("cache-control"), name).toBe("no-store");
  }
  expect(await outcome(gateway.request("/auth/token", { json: good }))).toBe("400 invalid_request");
  expect(await dumpDatabase()).toEqual(before);
});

test.each(["DB", "KEYRING"])(
  "with %s down the answer is 503, and never that the client is wrong",
  async (part) => {
    world.faults[part] = down;
    const answer = await credentials(gateway, app);
    expect(await outcome(answer)).toBe("503 temporarily_unavailable");
    expect(answer.headers.get("retry-after")).toBe("1");
  },
);

test.each(["/token", "/revoke", "/introspect"])(
  "a browser app may call %s, and read a refusal",
  async (path) => {
    const origin = "https://app.test";
    const preflight = await gateway.request(`/auth${path}`, {
      method: "OPTIONS",
      headers: { origin, "access-control-request-method": "POST", "access-control-request-headers": "dpop" },
    });
    expect(preflight.status).toBe(204);
    expect(preflight.headers.get("access-control-allow-headers")).toMatch(/Authorization.*DPoP/);
    const { status, headers } = await post(gateway, path, {}, undefined, { origin });
    expect([status, headers.get("access-control-allow-origin")]).toEqual([400, "*"]);
    expect(headers.has("access-control-allow-credentials")).toBe(false);
  },
);
