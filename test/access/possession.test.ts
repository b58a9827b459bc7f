import { decodeJwt, exportJWK, SignJWT } from "jose";
import { beforeEach, describe, expect, test } from "vitest";
import { credentials, dpopKey, failing, granted, outcome, refresh, registerApp } from "../support/oauth.ts";
import { createWorld, GATEWAY } from "../support/world.ts";

let world, idp, config, gateway, key;

beforeEach(async () => {
  world = await createWorld();
  idp = await world.issuer();
  config = { trust: [idp.trust], routes: [{ path: "/proven", proof: "required" }] };
  gateway = world.isolate(config);
  key = await dpopKey(world);
});

const verdict = async (headers, path = "/data", isolate = gateway) =>
  isolate.verdict(undefined, path, { headers: await headers });

describe.each([
  ["an own token", () => gateway.token({ jkt: key.jkt })],
  ["another issuer's token", () => idp.sign({ cnf: { jkt: key.jkt } })],
])("%s that is bound by DPoP", (_, mint) => {
  let token;
  beforeEach(async () => {
    token = await mint();
  });

  test("passes with a proof, and even then never as a plain bearer", async () => {
    expect(await verdict(key.forToken(token))).toBe("ok");
    const { status, headers } = await gateway.request("/data", { token });
    expect(status).toBe(401);
    expect(headers.get("www-authenticate")).toMatch(/^Bearer error="invalid_token".*, DPoP algs="/);
    expect(await verdict({ ...(await key.forToken(token)), authorization: `Bearer ${token}` })).toBe(
      "proof_invalid",
    );
    const inQuery = world.isolate({ ...config, token_from: ["query:t"] });
    expect(await inQuery.verdict(undefined, `/data?t=${token}`)).toBe("proof_invalid");
  });

  test("takes each proof once, of a race on four isolates", async () => {
    const headers = await key.forToken(token);
    const verdicts = await Promise.all(
      [1, 2, 3, 4].map(() => verdict(headers, "/data", world.isolate(config))),
    );
    expect(verdicts.sort()).toEqual(["ok", "proof_invalid", "proof_invalid", "proof_invalid"]);
  });

  test("spends no more calls to D1 on a proof that it has seen replayed", async () => {
    const headers = await key.forToken(token);
    expect([await verdict(headers), await verdict(headers)]).toEqual(["ok", "proof_invalid"]);
    gateway.calls.length = 0;
    expect([await verdict(headers), gateway.calls]).toEqual(["proof_invalid", []]);
  });

  test("refuses every faulty proof, and says what is wrong", async () => {
    const now = world.clock.seconds();
    const other = await dpopKey(world);
    const good = await key.forToken(token);
    const claims = decodeJwt(good.dpop);
    const secret = crypto.getRandomValues(new Uint8Array(32));
    const symmetric = new SignJWT(claims).setProtectedHeader({
      alg: "HS256",
      typ: "dpop+jwt",
      jwk: await exportJWK(secret),
    });
    const unsigned = btoa(JSON.stringify({ alg: "none", typ: "dpop+jwt", jwk: key.jwk })).replaceAll("=", "");
    const cases = [
      [{ authorization: good.authorization }, /no DPoP header/],
      [{ ...good, dpop: `${good.dpop}, ${good.dpop}` }, /not one JWT/],
      [{ ...good, dpop: `${unsigned}.${good.dpop.split(".")[1]}.` }, /not one JWT/],
      [{ ...good, dpop: await symmetric.sign(secret) }, /not one JWT/],
      [other.forToken(token, {}, { jwk: key.jwk }), /not one JWT/],
      [key.forToken(token, {}, { jwk: undefined }), /not one JWT/],
      [key.forToken(token, {}, { jwk: await exportJWK(key.privateKey) }), /not one JWT/],
      [other.forToken(token), /that key/],
      [key.forToken(token, {}, { typ: "JWT" }), /typ/],
      [key.forToken(token, { jti: undefined }), /jti/],
      [key.forToken(token, { jti: "x".repeat(257) }), /jti/],
      [key.forToken(token, { htm: "POST" }), /method/],
      [key.forToken(token, { htm: "get" }), /method/],
      [key.forToken(token, { htu: `${GATEWAY}/data/` }), /URL/],
      [key.forToken(token, { htu: "https://other.test/data" }), /URL/],
      [key.forToken(token, { htu: "http://api.test/data" }), /URL/],
      [key.forToken(token, { htu: "/data" }), /URL/],
      [key.forToken(token, { iat: now - 90 }), /iat/],
      [key.forToken(token, { iat: now + 31 }), /iat/],
      [key.forToken(token, { iat: undefined }), /iat/],
      [key.forToken(token, { ath: undefined }), /ath/],
      [
        key.forToken(await mint()).then((headers) => ({ ...headers, authorization: good.authorization })),
        /ath/,
      ],
    ];
    for (const [index, [headers, cause]] of cases.entries()) {
      const answer = await gateway.request("/data", { headers: await headers });
      expect([answer.status, answer.body.code], `case ${index}`).toEqual([401, "proof_invalid"]);
      expect(answer.body.detail, `case ${index}`).toMatch(cause);
      expect(answer.headers.get("www-authenticate")).toMatch(/^DPoP error="invalid_dpop_proof"/);
    }
    expect(await verdict(good)).toBe("ok");
  });
});

describe("a proof", () => {
  test.each(["ES384", "ES512", "PS256", "RS256", "EdDSA", "Ed25519"])(
    "may be signed with %s",
    async (alg) => {
      const own = await dpopKey(world, alg);
      expect(await verdict(own.forToken(await gateway.token({ jkt: own.jkt })))).toBe("ok");
    },
  );

  test("may spell the URL otherwise, leave out its query, and be made on a clock within the leeway", async () => {
    const token = await gateway.token({ jkt: key.jkt });
    const now = world.clock.seconds();
    for (const claims of [{ htu: "HTTPS://API.test:443/%64ata#top" }, { iat: now - 89 }, { iat: now + 30 }]) {
      expect(await verdict(key.forToken(token, claims), "/data?page=2")).toBe("ok");
    }
  });

  test("cannot use up another key's jti", async () => {
    for (const own of [key, await dpopKey(world)]) {
      expect(await verdict(own.forToken(await gateway.token({ jkt: own.jkt }), { jti: "1" }))).toBe("ok");
    }
  });

  test("that cannot be recorded is an outage", async () => {
    const token = await gateway.token({ jkt: key.jkt });
    world.faults.DB = failing(/INTO spent/, "before");
    expect(await verdict(key.forToken(token))).toBe("storage_unavailable");
  });

  test("does not make an unbound token a bound one", async () => {
    expect(await verdict(key.forToken(await gateway.token()))).toBe("proof_invalid");
  });

  test("is needed on admin routes too", async () => {
    const token = await gateway.token({ jkt: key.jkt, scope: "gatehouse:read" });
    const path = "/auth/admin/tokens";
    expect(await gateway.verdict(token, path)).toBe("proof_invalid");
    expect(await verdict(key.forToken(token, { htu: GATEWAY + path }), path)).toBe("ok");
  });
});

test("a binding that the gateway cannot check never passes", async () => {
  for (const cnf of [{ "x5t#S256": "abc" }, { device: "abc" }, { jkt: "" }, {}, null, "abc"]) {
    expect(await gateway.verdict(await idp.sign({ cnf }), "/proven"), JSON.stringify(cnf)).toBe(
      "proof_invalid",
    );
  }
});

test("a route that requires proof takes bound tokens alone", async () => {
  expect(await gateway.verdict(await gateway.token(), "/proven")).toBe("proof_invalid");
  expect(
    await verdict(
      key.forToken(await gateway.token({ jkt: key.jkt }), { htu: `${GATEWAY}/proven` }),
      "/proven",
    ),
  ).toBe("ok");
  const token = await gateway.token({ device: { user_agent: "Phone" } });
  expect(await gateway.verdict(token, "/proven", { headers: { "user-agent": "Phone" } })).toBe("ok");
});

describe("at the token endpoint", () => {
  test("a proof binds the token, and works once", async () => {
    const app = await registerApp(gateway);
    const headers = await key.forGrant();
    const { access_token, token_type } = await granted(credentials(gateway, app, {}, headers));
    expect([token_type, decodeJwt(access_token).cnf]).toEqual(["DPoP", { jkt: key.jkt }]);
    expect(await outcome(credentials(world.isolate(), app, {}, headers))).toBe("400 invalid_dpop_proof");
    const misdirected = await key.forGrant({ htu: `${GATEWAY}/data` });
    expect(await outcome(credentials(gateway, app, {}, misdirected))).toBe("400 invalid_dpop_proof");
    expect((await gateway.admin("GET", "/tokens")).body.items).toHaveLength(1);
  });

  test("a public app's refresh token stays bound, and a thief of it cannot even end the family", async () => {
    const first = await gateway.issue({ refresh: true });
    const second = await granted(refresh(gateway, first.refresh_token, undefined, {}, await key.forGrant()));
    const captured = await key.forGrant();
    const third = await granted(refresh(gateway, second.refresh_token, undefined, {}, captured));
    world.clock.advance(20_000);

    for (const { refresh_token } of [second, third]) {
      const stolen = (headers) => outcome(refresh(gateway, refresh_token, undefined, {}, headers));
      expect(await stolen({})).toBe("400 invalid_grant");
      expect(await stolen(await (await dpopKey(world)).forGrant())).toBe("400 invalid_grant");
      expect(await stolen(captured)).toBe("400 invalid_dpop_proof");
    }
    world.clock.advance(20_000);
    const fourth = await granted(refresh(gateway, third.refresh_token, undefined, {}, await key.forGrant()));
    expect(await verdict(key.forToken(fourth.access_token))).toBe("ok");
  });

  test("a confidential app may change its key", async () => {
    const app = await registerApp(gateway);
    let tokens = await gateway.issue({ refresh: true, client_id: app.client_id });
    for (const own of [key, await dpopKey(world)]) {
      tokens = await granted(refresh(gateway, tokens.refresh_token, app, {}, await own.forGrant()));
      expect(decodeJwt(tokens.access_token).cnf).toEqual({ jkt: own.jkt });
    }
  });
});

describe("a token that is bound to a device", () => {
  const chrome = (version, system = "Windows NT 10.0; Win64; x64") =>
    `Mozilla/5.0 (${system}) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/${version} Safari/537.36`;
  const firefox = (version) =>
    `Mozilla/5.0 (Windows NT 10.0; Win64; x64; rv:${version}) Gecko/20100101 Firefox/${version}`;
  const iphone = (system, version, build) =>
    `Mozilla/5.0 (iPhone; CPU iPhone OS ${system} like Mac OS X) AppleWebKit/605.1.15 (KHTML, like Gecko) Version/${version} Mobile/${build} Safari/604.1`;
  const from = (token, userAgent) =>
    gateway.verdict(token, "/data", { headers: userAgent ? { "user-agent": userAgent } : {} });

  test("outlives a routine update", async () => {
    for (const [user_agent, updated] of [
      [chrome("131.0.0.0"), chrome("132.0.6834.83")],
      [firefox("133.0"), firefox("134.0")],
      [iphone("17_7", "17.7", "15E148"), iphone("18_1_1", "18.1.1", "22B91")],
      [
        chrome("131.0", "Linux; Android 14; SM-S918B Build/UP1A.231005.007"),
        chrome("132.0", "Linux; Android 15; SM-S918B Build/AP3A.240905.015"),
      ],
      ["Reports-2.9.1 (7.1)", "Reports-2.10.0 (7.2)"],
    ]) {
      expect(await from(await gateway.token({ device: { user_agent } }), updated), updated).toBe("ok");
    }
  });

  test("is refused from another browser or system, even just after it has passed", async () => {
    const user_agent = chrome("131.0.0.0");
    const token = await gateway.token({ device: { user_agent } });
    for (const other of [
      firefox("133.0"),
      chrome("131.0.0.0", "X11; Linux x86_64"),
      `${user_agent} Edg/131.0`,
      "curl/8.5.0",
      undefined,
    ]) {
      expect([await from(token, user_agent), await from(token, other)], other).toEqual([
        "ok",
        "proof_invalid",
      ]);
    }
  });

  test("is refreshed only from that device, and stays bound", async () => {
    const { refresh_token } = await gateway.issue({ refresh: true, device: { user_agent: "Phone" } });
    expect(await outcome(refresh(gateway, refresh_token, undefined, {}, { "user-agent": "Laptop" }))).toBe(
      "400 invalid_grant",
    );
    const { access_token } = await granted(
      refresh(gateway, refresh_token, undefined, {}, { "user-agent": "Phone" }),
    );
    expect([await from(access_token, "Phone"), await from(access_token, "Laptop")]).toEqual([
      "ok",
      "proof_invalid",
    ]);
  });

  test("carries a hash that another gateway would not make", async () => {
    const hash = async (isolate) =>
      decodeJwt(await isolate.token({ device: { user_agent: "Phone" } })).cnf.device;
    const here = await hash(gateway);
    expect(await hash(world.isolate())).toBe(here);
    expect(await hash((await createWorld()).isolate())).not.toBe(here);
  });
});
