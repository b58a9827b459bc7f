import { exportSPKI, importJWK, SignJWT } from "jose";
import { describe, expect, test } from "vitest";
import { certificateOf, claimsFor, lastReason, pemOf, problemsOf, trusting } from "../support/issuers.ts";
import { createWorld, GATEWAY } from "../support/world.ts";

const SECRET = "the app's secret, 32 characters or more";
const OTHER = "another secret, also of 32 characters";
const bytes = (text) => new TextEncoder().encode(text);
const hmac = (claims, secret = SECRET, header = {}) =>
  new SignJWT(claims)
    .setProtectedHeader({ alg: "HS256", ...header })
    .sign(typeof secret === "string" ? bytes(secret) : secret);
const APP = { name: "app", issuer: false, audience: false, secret: "SECRET" };

async function guarding(trust, config = {}, bindings = {}) {
  const world = await createWorld();
  const restart = () => world.isolate({ trust, ...config }, { SECRET, OTHER, ...bindings });
  const gateway = restart();
  const inAnHour = () => world.clock.seconds() + 3600;
  const sign = (claims = {}, secret?, header?) =>
    hmac({ sub: "bob", exp: inAnHour(), ...claims }, secret, header);
  const verdict = async (...token) => gateway.verdict(await sign(...token));
  return { world, gateway, restart, sign, verdict };
}

describe("the relaxations", () => {
  test("an app that signs only sub and exp is guarded, and its name stands for its iss", async () => {
    const { gateway, sign, verdict, world } = await guarding([APP]);
    const token = await sign();
    expect((await gateway.request("/a", { token })).body.headers).toMatchObject({
      "x-gatehouse-subject": "bob",
      "x-gatehouse-issuer": "app",
    });
    expect(await verdict({}, OTHER)).toBe("signature_invalid");
    expect(await verdict({ exp: world.clock.seconds() - 99 })).toBe("token_expired");
    expect(await verdict({ exp: undefined })).toBe("token_malformed");
    for (const iss of ["app", "https://app.test", "", null, false])
      expect(await verdict({ iss }), `${iss}`).toBe("issuer_untrusted");
    expect(await verdict({ iss: GATEWAY })).toBe("signature_invalid");
    expect(
      (await gateway.admin("GET", "/whoami", undefined, await sign({ scope: "gatehouse:admin" }))).status,
    ).toBe(403);
    await gateway.revoke({ sub: "bob", iss: "self" });
    expect(await gateway.verdict(token)).toBe("ok");
    await gateway.revoke({ sub: "bob", iss: "app" });
    expect(await gateway.verdict(token)).toBe("token_revoked");
  });

  test("each waives one claim, for one issuer", async () => {
    const entry = (name, more) => ({ name, issuer: name, audience: "api", secret: "SECRET", ...more });
    const { verdict } = await guarding([
      entry("strict"),
      entry("any-aud", { audience: false }),
      entry("no-exp", { require_exp: false }),
      entry("no-iss", { issuer: false }),
    ]);
    const lacking = async (claim) => {
      const found = [];
      for (const iss of ["strict", "any-aud", "no-exp", undefined])
        found.push(await verdict({ iss, aud: "api", [claim]: undefined }));
      return found;
    };
    expect(await lacking("aud")).toEqual([
      "audience_mismatch",
      "ok",
      "audience_mismatch",
      "audience_mismatch",
    ]);
    expect(await lacking("exp")).toEqual(["token_malformed", "token_malformed", "ok", "token_malformed"]);
    expect(await verdict({ iss: "no-exp", aud: "api", exp: 1 })).toBe("token_expired");
    expect(await verdict({ iss: "no-exp", aud: "api", exp: "never" })).toBe("token_malformed");
  });

  test("two apps with no iss are told apart by their keys", async () => {
    const { gateway, sign, verdict } = await guarding([APP, { ...APP, name: "shop", secret: "OTHER" }], {
      routes: [{ path: "/shop", issuers: ["shop"] }],
    });
    expect(await gateway.verdict(await sign({}, OTHER), "/shop")).toBe("ok");
    expect(await gateway.verdict(await sign(), "/shop")).toBe("issuer_not_allowed");
    expect(await verdict({}, OTHER + SECRET)).toBe("signature_invalid");
  });

  test("with any audience, a sign-out message is still no access token", async () => {
    const { verdict } = await guarding([APP]);
    for (const event of [
      "http://schemas.openid.net/event/backchannel-logout",
      "https://schemas.openid.net/secevent/risc/event-type/account-disabled",
      "urn:ietf:params:scim:event:prov:delete",
    ])
      expect(await verdict({ events: { [event]: {} } }, SECRET, { typ: "JWT" }), event).toBe(
        "token_malformed",
      );
    for (const typ of ["logout+jwt", "secevent+jwt", "global-token-revocation+jwt"])
      expect(await verdict({}, SECRET, { typ }), typ).toBe("token_malformed");
    expect(await verdict({ aud: [`${GATEWAY}/auth/events/app`] })).toBe("token_malformed");
    expect(await verdict({ events: { concert: "row 7" } })).toBe("ok");
  });

  test.for(["token", "jti", "sub"])(
    "a token with no exp stays revoked by its %s, years of sweeps later",
    async (selector) => {
      const { world, gateway, restart, sign } = await guarding([{ ...APP, require_exp: false }]);
      const token = await sign({ exp: undefined, jti: "1" });
      expect(await gateway.verdict(token)).toBe("ok");
      await gateway.revoke({ [selector]: { token, jti: "1", sub: "bob" }[selector] });
      world.clock.advance(5 * 365 * 86_400_000);
      await gateway.cron();
      expect(await restart().verdict(token)).toBe("token_revoked");
      expect(await restart().verdict(await sign({ exp: undefined, sub: "ann" }))).toBe("ok");
    },
  );

  test("lifetime tells a revoked subject's later tokens from earlier ones; without it the answer warns", async () => {
    const { world, gateway, sign, verdict } = await guarding([
      { ...APP, lifetime: "1h" },
      { ...APP, name: "shop", secret: "OTHER" },
    ]);
    const earlier = await sign();
    expect((await gateway.revoke({ sub: "bob", iss: "app" })).warning).toBeUndefined();
    expect((await gateway.revoke({ sub: "bob", iss: "shop" })).warning).toMatch(/shop.*lifetime/s);
    world.clock.advance(2000);
    expect([await gateway.verdict(earlier), await verdict(), await verdict({}, OTHER)]).toEqual([
      "token_revoked",
      "ok",
      "token_revoked",
    ]);
    expect(await verdict({ exp: world.clock.seconds() + 7200 })).toBe("token_malformed");
    expect(lastReason(world)).toContain("lifetime of app");
  });

  test("an issuer that sends sign-outs needs a time of issue, and its tokens end at max_token_age", async () => {
    const { world, idp, gateway } = await trusting({
      trust: { events: { audience: "app", max_token_age: "10m" } },
    });
    const token = await idp.sign();
    expect([await gateway.verdict(token), await gateway.verdict(await idp.sign({ iat: undefined }))]).toEqual(
      ["ok", "token_malformed"],
    );
    world.clock.advance(11 * 60_000);
    expect(await gateway.verdict(token)).toBe("token_expired");
    expect(lastReason(world)).toContain("events.max_token_age");
  });
});

describe("keys", () => {
  test("an old and a new secret serve together, and a binary one is read from either base64", async () => {
    const [binary, next] = [new Uint8Array(32).fill(0xfb), new Uint8Array(64).fill(0xff)];
    const bindings = {
      OLD: `${binary.toBase64()}\n`,
      NEW: next.toBase64({ alphabet: "base64url", omitPadding: true }),
    };
    const { verdict } = await guarding(
      [{ ...APP, secret: ["NEW", "OLD"], secret_encoding: "base64" }],
      {},
      bindings,
    );
    expect([await verdict({}, binary), await verdict({}, next, { alg: "HS512", kid: "2" })]).toEqual([
      "ok",
      "ok",
    ]);
    expect(await verdict({}, bindings.NEW)).toBe("signature_invalid");
  });

  test.for([
    [{ secret: ["SECRET", "MISSING"] }, "MISSING, named by trust[0].secret, is not set"],
    [
      { secret_encoding: "base64" },
      "SECRET, named by trust[0].secret, must be a secret of 32 bytes or more, in base64",
    ],
    [{ secret: "SHORT", secret_encoding: "base64" }, "32 bytes or more"],
  ])("%j stops the gateway", async ([change, words]) => {
    const { gateway } = await guarding([{ ...APP, ...change }], {}, { SHORT: new Uint8Array(30).toBase64() });
    const { text } = await gateway.request("/auth/health");
    expect(text).toContain(words);
    expect(text).not.toContain(SECRET);
  });

  const spkiOf = async ({ jwk, alg }) => exportSPKI(await importJWK(jwk, alg, { extractable: true }));
  const bodyOf = (pem) => pem.replace(/-----[A-Z ]+-----|\s/g, "");

  test.for(["RS256", "PS256", "ES256", "ES512", "EdDSA"])(
    "a PEM key for %s is read however it was pasted",
    async (alg) => {
      const world = await createWorld();
      const idp = await world.issuer("https://idp.test", alg);
      const [key, stranger] = [idp.keys[0], await idp.addKey()];
      const pem = await spkiOf(key);
      const certificate = pemOf(await certificateOf(key));
      const forms = [
        pem,
        pem.replaceAll("\n", "\r\n    "),
        pem.replaceAll("\n", "\\n"),
        pem.replaceAll("\n", " "),
        bodyOf(pem),
        `subject=CN = test\n${certificate}${pemOf(await certificateOf(stranger))}`,
      ];
      // Past its 24 bytes of wrapping, a 2048-bit key is PKCS #1.
      if (key.jwk.kty === "RSA")
        forms.push(
          `-----BEGIN RSA PUBLIC KEY-----\n${btoa(atob(bodyOf(pem)).slice(24))}\n-----END RSA PUBLIC KEY-----`,
        );
      const tokens = [
        await idp.sign({}, {}, key),
        await idp.sign({}, {}, stranger),
        await hmac(claimsFor(world, idp.url), pem),
      ];
      const verdicts = (public_key) => {
        const gateway = world.isolate({ trust: [{ ...idp.trust, public_key }] });
        return Promise.all(tokens.map((token) => gateway.verdict(token)));
      };
      for (const form of forms)
        expect(await verdicts(form), form).toEqual(["ok", "signature_invalid", "signature_invalid"]);
      expect(await verdicts([await spkiOf(stranger), certificate])).toEqual([
        "ok",
        "ok",
        "signature_invalid",
      ]);
      expect(idp.fetches).toBe(0);
    },
  );

  test("a token whose parts keep their padding is accepted, and revoked in every spelling", async () => {
    const world = await createWorld();
    const idp = await world.issuer();
    const gateway = world.isolate({
      trust: [{ ...idp.trust, audience: false, public_key: await spkiOf(idp.keys[0]) }],
      token_from: ["header:X-Amzn-Oidc-Data"],
    });
    const padded = (value) => value.toBase64({ alphabet: "base64url" });
    const verdict = (token) => gateway.verdict(undefined, "/a", { headers: { "x-amzn-oidc-data": token } });
    const spellings = [
      (token) => token,
      (token) => token.replace(/=+$/, ""),
      (token) => token.replaceAll("=", ""),
    ];
    for (const [index, spell] of spellings.entries()) {
      const parts = [{ alg: "ES256", kid: "ab" }, claimsFor(world, idp.url, { sub: `bob${index}` })];
      const input = parts.map((part) => padded(bytes(JSON.stringify(part)))).join(".");
      const signature = await crypto.subtle.sign(
        { name: "ECDSA", hash: "SHA-256" },
        idp.keys[0].privateKey,
        bytes(input),
      );
      const token = `${input}.${padded(new Uint8Array(signature))}`;
      expect(token).toMatch(/=\..*=\..*==$/);
      const verdicts = () => Promise.all(spellings.map((spelling) => verdict(spelling(token))));
      expect(await verdicts()).toEqual(["ok", "ok", "signature_invalid"]);
      await gateway.revoke({ token: spell(token) });
      expect(await verdicts()).toEqual(["token_revoked", "token_revoked", "signature_invalid"]);
    }
  });

  test.for([
    [{ issuer: undefined }, "issuer: is required"],
    [{ issuer: true }, "issuer: must be the tokens' iss, or false"],
    [{ audience: undefined }, "audience: is required"],
    [{ audience: true }, "audience: must be one value, a list, or false"],
    [{ audience: [] }, "audience: must not be empty"],
    [{ audience_claim: "azp" }, "audience_claim: is not read"],
    [{ name: "self" }, "name: is already in use"],
    [{ secret: undefined }, "issuer: must be an https URL for discovery"],
    [{ public_key: "x" }, "public_key: give only one of"],
    [{ secret: undefined, public_key: "./key.pem" }, "public_key: must be the text of a PEM"],
    [
      { secret: undefined, public_key: "-----BEGIN EC PRIVATE KEY-----\nAA==\n-----END EC PRIVATE KEY-----" },
      "public_key: holds a private key",
    ],
    [
      { secret: undefined, jwks_url: "https://a.test", secret_encoding: "base64" },
      "secret_encoding: needs a secret",
    ],
    [{ secret: undefined, issuer: "a", jwks_url: "https://a.test/{tenantid}" }, "tenants: is needed"],
  ])("%j is a configuration error", async ([change, words]) => {
    expect(await problemsOf({ trust: [{ ...APP, ...change }] })).toEqual([
      expect.stringContaining(`trust[0].${words}`),
    ]);
  });
});

describe("a key set for each tenant", () => {
  const SSO = "https://sso.test";
  const realm = (name) => `${SSO}/realms/${name}`;

  /** Realms as Keycloak serves them. `sign` makes one realm's key sign in the name of another. */
  async function realms(trust) {
    const world = await createWorld();
    const idp = await world.issuer(SSO);
    const keys = { acme: idp.keys[0], globex: await idp.addKey(), stranger: await idp.addKey() };
    world.network[SSO] = ({ url }) => {
      const [, name, rest] = /realms\/(\w+)\/(.*)/.exec(url);
      if (!keys[name]) return new Response(null, { status: 404 });
      return Response.json(
        rest === "certs"
          ? { keys: [keys[name].jwk] }
          : { issuer: realm(name), jwks_uri: `${realm(name)}/certs` },
      );
    };
    const restart = () =>
      world.isolate({
        trust: [{ ...idp.trust, issuer: realm("{tenantid}"), tenants: ["acme", "globex", "gone"], ...trust }],
      });
    const sign = (name, signer = name, claims = {}) =>
      idp.sign({ iss: realm(name), ...claims }, {}, keys[signer]);
    return { world, gateway: restart(), restart, sign };
  }

  test.for([{}, { jwks_url: `${realm("{tenantid}")}/certs` }])(
    "each realm has its own keys, and never another's: %j",
    async (trust) => {
      const { world, gateway, restart, sign } = await realms(trust);
      const token = await sign("acme");
      expect((await gateway.request("/", { token })).body.headers["x-gatehouse-tenant"]).toBe("acme");
      expect(world.sent.filter(({ url }) => /globex|gone|common/.test(url))).toEqual([]);
      expect(await gateway.verdict(await sign("globex"))).toBe("ok");
      for (const isolate of [gateway, restart()]) {
        expect(await isolate.verdict(await sign("globex", "acme"))).toBe("key_unknown");
        expect(await isolate.verdict(await sign("acme", "acme", { tid: "globex" }))).toBe("issuer_untrusted");
        expect(await isolate.verdict(await sign("stranger"))).toBe("issuer_untrusted");
      }
      expect(await gateway.verdict(await sign("gone", "acme"))).toBe("keys_unavailable");
      expect(lastReason(world)).toContain("/realms/gone/");
      await gateway.revoke({ sub: "bob", iss: realm("acme") });
      expect([await gateway.verdict(token), await gateway.verdict(await sign("globex"))]).toEqual([
        "token_revoked",
        "ok",
      ]);
    },
  );

  test("where all have one iss, the token's tenant picks the keys", async () => {
    const { gateway, sign } = await realms({
      issuer: SSO,
      jwks_url: `${realm("{tenantid}")}/certs`,
      tenant_claim: "org",
    });
    const verdict = async (org, signer) => gateway.verdict(await sign("", signer, { iss: SSO, org }));
    expect([await verdict("acme", "acme"), await verdict("globex", "globex")]).toEqual(["ok", "ok"]);
    expect(await verdict("globex", "acme")).toBe("key_unknown");
    for (const org of ["stranger", undefined])
      expect(await verdict(org, "stranger")).toBe("issuer_untrusted");
  });

  test("tenants that share one document at common still need tid", async () => {
    const { idp, gateway } = await trusting({
      url: "https://sts.test/{tenantid}",
      trust: { tenants: ["a"] },
    });
    const verdict = async (tid) => gateway.verdict(await idp.sign({ iss: "https://sts.test/a", tid }));
    expect([await verdict("a"), await verdict(undefined)]).toEqual(["ok", "issuer_untrusted"]);
  });
});

describe("more places for a token", () => {
  const basic = (pair) => `Basic ${btoa(pair)}`;

  test.for([
    [
      "header:Authorization:JWT",
      (t) => ({ authorization: `jwt  ${t}` }),
      (t) => [`Bearer ${t}`, t, `JWTX ${t}`, "JWT"],
    ],
    ["header:Authorization:", (t) => ({ authorization: t }), (t) => [`Bearer ${t}`, basic("a:b")]],
    ["header:X-Auth:Token", (t) => ({ "x-auth": `Token ${t}` }), (t) => [`Token ${t}`]],
    [
      "basic",
      (t) => ({ authorization: basic(`anyone:${t}`) }),
      (t) => [`Bearer ${t}`, basic(`${t}:`), basic(t), "Basic !", "Basic A"],
    ],
    [
      "cookie:tok",
      (t) => ({
        cookie: `tok.1=${t.slice(9, 20)}; tok.0=${t.slice(0, 9)}; tok.2=${t.slice(20)}; tok.4=stale`,
      }),
      () => [],
    ],
  ])("%s is found, withheld and explained", async ([source, carrying, elsewhere]) => {
    const { gateway, sign } = await guarding([APP], { token_from: [source], forward_token: false });
    const token = await sign();
    const { body } = await gateway.request("/a", { headers: carrying(token) });
    expect(body.headers["x-gatehouse-subject"]).toBe("bob");
    expect(body.headers).not.toHaveProperty(Object.keys(carrying(token))[0]);
    expect(await gateway.verdict(undefined, "/a", { headers: carrying(await sign({}, OTHER)) })).toBe(
      "signature_invalid",
    );
    for (const authorization of elsewhere(token))
      expect(await gateway.verdict(undefined, "/a", { headers: { authorization } }), authorization).toBe(
        "token_missing",
      );
    expect((await gateway.admin("POST", "/explain", { path: "/a", token })).body.allowed).toBe(true);
  });

  test("Basic is asked for only where it is taken, and is as ambient as a cookie", async () => {
    const { gateway, sign } = await guarding([APP], {
      routes: [{ path: "/git", token_from: ["header:Authorization", "basic"] }],
    });
    const challenge = async (path, headers = {}) =>
      (await gateway.request(path, { headers })).headers.get("www-authenticate");
    expect(await challenge("/git")).toContain('Basic realm="');
    expect(await challenge("/git", { authorization: basic("a:wrong") })).toContain('Basic realm="');
    expect(await challenge("/other")).not.toContain("Basic");
    const headers = { authorization: basic(`a:${await sign()}`) };
    expect(await gateway.verdict(undefined, "/git", { method: "POST", headers })).toBe("ok");
    expect(
      await gateway.verdict(undefined, "/git", {
        method: "POST",
        headers: { ...headers, origin: "https://evil.test" },
      }),
    ).toBe("cross_site_request");
  });

  test("a cookie is trusted from the origins of the route's own cors, wildcards included", async () => {
    const cors = { origins: "https://*.example.com", credentials: true };
    const { gateway, sign } = await guarding([APP], {
      token_from: ["cookie:t"],
      cors,
      routes: [{ path: "/closed", cors: false }],
    });
    const cookie = `t=${await sign()}`;
    const from = (origin, path = "/a") =>
      gateway.verdict(undefined, path, { method: "POST", headers: { cookie, origin } });
    expect([
      await from("https://pr-1.example.com"),
      await from("https://notexample.com"),
      await from("https://pr-1.example.com", "/closed"),
    ]).toEqual(["ok", "cross_site_request", "cross_site_request"]);
  });
});
