import { decodeProtectedHeader } from "jose";
import { describe, expect, test } from "vitest";
import { rows } from "../support/storage.ts";
import { createWorld, GATEWAY } from "../support/world.ts";

async function withIssuers() {
  const world = await createWorld();
  const [idp, other] = [await world.issuer(), await world.issuer("https://other.test")];
  return { world, idp, other, gateway: world.isolate({ trust: [idp.trust, other.trust] }) };
}

/** ECDSA accepts (r, n - s) wherever it accepts (r, s). */
function withMirroredSignature(token: string) {
  const order = 0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n;
  const [header, claims, signature] = token.split(".");
  const hex = Uint8Array.fromBase64(signature, { alphabet: "base64url" }).toHex();
  const mirrored = hex.slice(0, 64) + (order - BigInt(`0x${hex.slice(64)}`)).toString(16).padStart(64, "0");
  return `${header}.${claims}.${Uint8Array.fromHex(mirrored).toBase64({ alphabet: "base64url", omitPadding: true })}`;
}

describe("after the gateway's issuer has changed", () => {
  const issuer = "https://moved.test";

  test("revoked refresh tokens and API keys stay ended, and the others work", async () => {
    const world = await createWorld();
    const [old, moved] = [world.isolate(), world.isolate({ issuer })];
    const [ended, kept] = [await old.issue({ refresh: true }), await old.issue({ refresh: true })];
    const keyOf = async (sub) => (await old.created("/api-keys", { sub })).api_key;
    const [endedKey, keptKey] = [await keyOf("mallory"), await keyOf("robot")];
    await old.revoke({ token: ended.refresh_token });
    await old.revoke({ sub: "mallory", iss: "self" });

    const refresh = async ({ refresh_token }) =>
      (await moved.request("/auth/token", { form: { grant_type: "refresh_token", refresh_token } })).status;
    expect([await refresh(ended), await refresh(kept)]).toEqual([400, 200]);
    expect([await moved.verdict(endedKey), await moved.verdict(keptKey)]).toEqual(["token_revoked", "ok"]);
    expect((await moved.admin("GET", "/revocations")).body.items.map(({ iss }) => iss)).toEqual([
      GATEWAY,
      GATEWAY,
    ]);
  });

  test("a revoked access token stays ended where the former issuer is trusted", async () => {
    const world = await createWorld();
    const old = world.isolate();
    const [ended, kept] = [await old.token({ sub: "mallory" }), await old.token()];
    await old.revoke({ sub: "mallory", iss: "self" });
    const jwks = (await old.request("/.well-known/jwks.json")).body;
    const moved = world.isolate({
      issuer,
      trust: [{ name: "former", issuer: GATEWAY, audience: GATEWAY, jwks }],
    });
    expect([await moved.verdict(ended), await moved.verdict(kept)]).toEqual(["token_revoked", "ok"]);
  });
});

describe("each selector ends the tokens that it names, and no other", () => {
  test.each(["token", "jti", "sub", "sid", "client_id", "tenant"])("own tokens by %s", async (selector) => {
    const gateway = (await createWorld()).isolate();
    const issue = async (sub, tenant) => {
      const { client_id } = await gateway.created("/apps", { name: sub });
      const issued = await gateway.issue({ sub, tenant, client_id, refresh: true });
      return { ...issued, token: issued.access_token, sub, tenant, client_id };
    };
    const [named, bystander] = [await issue("alice", "acme"), await issue("bob", "globex")];
    expect(await gateway.verdict(named.token)).toBe("ok");

    await gateway.revoke({ [selector]: named[selector] });
    expect(await gateway.verdict(named.token)).toBe("token_revoked");
    expect(await gateway.verdict(bystander.token)).toBe("ok");
  });

  test.each(["token", "jti", "sub", "sid", "client_id", "tenant", "kid"])(
    "another issuer's tokens by %s",
    async (selector) => {
      const { idp, gateway } = await withIssuers();
      const sign = async (name) => {
        const { kid } = await idp.addKey();
        const claims = {
          jti: `j-${name}`,
          sub: name,
          sid: `s-${name}`,
          client_id: `c-${name}`,
          tenant: name,
        };
        return { ...claims, kid, token: await idp.sign(claims) };
      };
      const [named, bystander] = [await sign("ada"), await sign("bo")];
      expect(await gateway.verdict(named.token)).toBe("ok");

      await gateway.revoke({ [selector]: named[selector] });
      expect(await gateway.verdict(named.token)).toBe("token_revoked");
      expect(await gateway.verdict(bystander.token)).toBe("ok");
    },
  );

  test("a value under one selector does not match under another", async () => {
    const gateway = (await createWorld()).isolate();
    const token = await gateway.token({ sub: "acme" });
    await gateway.revoke({ tenant: "acme" });
    expect(await gateway.verdict(token)).toBe("ok");
  });

  test.each(["李 'Zoë' \"%_\\", "a:b", "42", "😀"])("the subject %s is matched exactly", async (sub) => {
    const { idp, gateway } = await withIssuers();
    await gateway.revoke({ sub });
    expect(await gateway.verdict(await idp.sign({ sub }))).toBe("token_revoked");
    expect(await gateway.verdict(await idp.sign({ sub: `${sub}x` }))).toBe("ok");
  });

  test("a numeric subject is matched by its number or its text", async () => {
    const { idp, gateway } = await withIssuers();
    await gateway.revoke({ sub: 42 });
    expect(await gateway.verdict(await idp.sign({ sub: "42" }))).toBe("token_revoked");
    expect(await gateway.verdict(await idp.sign({ sub: 42 }))).toBe("token_revoked");
  });
});

describe("iss", () => {
  test("without it, every issuer's tokens end", async () => {
    const { idp, other, gateway } = await withIssuers();
    const tokens = [await gateway.token({ sub: "bob" }), await idp.sign(), await other.sign()];
    await gateway.revoke({ sub: "bob" });
    for (const token of tokens) expect(await gateway.verdict(token)).toBe("token_revoked");
  });

  test.each([
    ["https://idp.test", ["ok", "token_revoked", "ok"]],
    ["other", ["ok", "ok", "token_revoked"]],
    ["self", ["token_revoked", "ok", "ok"]],
  ])("%s narrows it to that issuer", async (iss, expected) => {
    const { idp, other, gateway } = await withIssuers();
    const tokens = [await gateway.token({ sub: "bob" }), await idp.sign(), await other.sign()];
    await gateway.revoke({ sub: "bob", iss });
    expect(await Promise.all(tokens.map((token) => gateway.verdict(token)))).toEqual(expected);
  });

  test("a near miss is refused and a stranger is warned of, since either would end nothing", async () => {
    const { gateway } = await withIssuers();
    const near = await gateway.admin("POST", "/revocations", { sub: "bob", iss: "https://idp.test/" });
    expect([near.status, near.body.detail]).toEqual([400, expect.stringContaining('"https://idp.test"')]);
    expect((await gateway.revoke({ sub: "bob", iss: "https://gone.test" })).warning).toMatch(/not an issuer/);
  });
});

test("an address given as sub is warned of where people sign in, since their tokens carry an id", async () => {
  const world = await createWorld();
  const idp = await world.issuer();
  const gateway = world.isolate({ trust: [idp.trust], providers: { password: { type: "password" } } });
  const sub = "ana@example.com";
  expect((await gateway.revoke({ sub })).warning).toMatch(/looks like an address/);
  expect((await gateway.created("/revocations/batch", { items: [{ sub }] })).warning).toMatch(/an address/);
  expect((await gateway.revoke({ sub, iss: "idp" })).warning).toBeUndefined();
  expect((await world.isolate().revoke({ sub })).warning).not.toMatch(/an address/);
});

describe("a subject's revocation ends what was issued before it", () => {
  test("own tokens are ordered exactly, within one millisecond and on a clock that runs behind", async () => {
    const world = await createWorld();
    const [first, second] = [world.isolate(), world.isolate()];
    const before = await first.token();
    await first.revoke({ sub: "alice" });
    const sameInstant = await second.token();
    world.clock.advance(-10_000);
    const slowClock = await second.token();

    const fresh = world.isolate();
    expect(await fresh.verdict(before)).toBe("token_revoked");
    expect(await fresh.verdict(sameInstant)).toBe("ok");
    expect(await fresh.verdict(slowClock)).toBe("ok");
  });

  test("refresh tokens and API keys end too", async () => {
    const gateway = (await createWorld()).isolate();
    const { refresh_token } = await gateway.issue({ refresh: true });
    const { api_key } = await gateway.created("/api-keys", { sub: "alice" });
    expect(await gateway.verdict(api_key)).toBe("ok");
    await gateway.revoke({ sub: "alice" });

    expect(await gateway.verdict(api_key)).toBe("token_revoked");
    const form = { grant_type: "refresh_token", refresh_token, client_id: "gatehouse" };
    expect((await gateway.request("/auth/token", { form })).body.error).toBe("invalid_grant");
  });

  test("another issuer's token ends if its iat is earlier, in the same second or missing", async () => {
    const { world, idp, gateway } = await withIssuers();
    const second = world.clock.seconds();
    world.clock.advance(100);
    await gateway.revoke({ sub: "bob" });
    const verdicts = [];
    for (const iat of [second - 1, second, second + 0.9, undefined, second + 1])
      verdicts.push(await gateway.verdict(await idp.sign({ iat })));
    expect(verdicts).toEqual(["token_revoked", "token_revoked", "token_revoked", "token_revoked", "ok"]);
  });

  test("revoking again ends what was issued in between", async () => {
    const gateway = (await createWorld()).isolate();
    await gateway.revoke({ sub: "alice" });
    const token = await gateway.token();
    expect(await gateway.verdict(token)).toBe("ok");
    await gateway.revoke({ sub: "alice" });
    expect(await gateway.verdict(token)).toBe("token_revoked");
  });
});

describe("block", () => {
  test("ends later tokens too, and stops issuing, until lifted", async () => {
    const { world, idp, gateway } = await withIssuers();
    const { id } = await gateway.revoke({ sub: "bob", block: true });
    world.clock.advance(60_000);
    const later = await idp.sign();
    expect(await gateway.verdict(later)).toBe("token_revoked");
    expect((await gateway.admin("POST", "/tokens", { sub: "bob" })).body.code).toBe("conflict");

    await gateway.admin("DELETE", `/revocations/${id}`);
    expect(await gateway.verdict(later)).toBe("ok");
    expect(await gateway.verdict(await gateway.token({ sub: "bob" }))).toBe("ok");
  });

  test("lapses at expires_at, which revives no own token", async () => {
    const { world, idp, gateway } = await withIssuers();
    const earlier = await gateway.token({ sub: "bob", ttl: "2h" });
    const expires_at = new Date(world.clock.now() + 60_000).toISOString();
    await gateway.revoke({ sub: "bob", block: true, expires_at });
    world.clock.advance(30_000);
    const later = await idp.sign();
    expect(await gateway.verdict(later)).toBe("token_revoked");

    world.clock.advance(61_000);
    await gateway.cron();
    expect(await gateway.verdict(later)).toBe("ok");
    expect(await gateway.verdict(earlier)).toBe("token_revoked");
  });
});

describe("token", () => {
  test("works on a token with no jti, and stores only a hash", async () => {
    const { idp, gateway } = await withIssuers();
    const [token, sibling] = [await idp.sign({ jti: undefined }), await idp.sign({ jti: undefined, n: 2 })];
    await gateway.revoke({ token: `Bearer ${token}\n` });
    expect(await gateway.verdict(token)).toBe("token_revoked");
    expect(await gateway.verdict(sibling)).toBe("ok");
    const stored = JSON.stringify([
      await rows("SELECT * FROM revocations"),
      await rows("SELECT * FROM audit"),
    ]);
    for (const part of token.split(".")) expect(stored).not.toContain(part);
  });

  test("works on every other spelling that would verify", async () => {
    const { idp, gateway } = await withIssuers();
    const token = await idp.sign({ jti: undefined });
    const mirrored = withMirroredSignature(token);
    expect(await gateway.verdict(mirrored)).toBe("ok");
    await gateway.revoke({ token });

    expect(await gateway.verdict(mirrored)).toBe("token_revoked");
    // The last character of a signature has spare bits.
    const spare = token.slice(0, -1) + String.fromCharCode(token.charCodeAt(token.length - 1) + 1);
    for (const spelling of [spare, `${token}==`, token.replaceAll("-", "+").replaceAll("_", "/")])
      expect(await gateway.verdict(spelling)).toMatch(/^(token_revoked|token_malformed|signature_invalid)$/);
  });
});

describe("kid", () => {
  test.each(["ES256", "EdDSA", "RS256"])(
    "a leaked %s key is one call: its tokens end everywhere, and issuing carries on",
    async (algorithm) => {
      const world = await createWorld();
      const [first, second] = [0, 1].map(() => world.isolate({ keys: { algorithm } }));
      const leaked = await first.token();
      const { kid } = decodeProtectedHeader(leaked);
      expect([await first.verdict(leaked), await second.verdict(leaked)]).toEqual(["ok", "ok"]);

      await first.revoke({ kid });
      expect(await first.verdict(leaked)).toMatch(/^(token_revoked|key_unknown)$/);
      const replacement = await second.token();
      expect(decodeProtectedHeader(replacement).kid).not.toBe(kid);
      expect([await first.verdict(replacement), await second.verdict(replacement)]).toEqual(["ok", "ok"]);

      world.clock.advance(5000);
      expect(await second.verdict(leaked)).toMatch(/^(token_revoked|key_unknown)$/);
      for (const isolate of [first, second])
        expect((await isolate.request("/.well-known/jwks.json")).text).not.toContain(kid);
    },
  );

  test("a revoked next key is replaced and never signs, and its revocation cannot be lifted", async () => {
    const gateway = (await createWorld()).isolate();
    const token = await gateway.token();
    const [next, active] = (await gateway.admin("GET", "/keys")).body.items;
    const { id } = await gateway.revoke({ kid: next.kid });

    const after = (await gateway.admin("GET", "/keys")).body.items;
    expect(after.map(({ state }) => state)).toEqual(["next", "active"]);
    expect(after.map(({ kid }) => kid)).toEqual([expect.not.stringMatching(next.kid), active.kid]);
    expect(await gateway.verdict(token)).toBe("ok");
    expect((await gateway.admin("DELETE", `/revocations/${id}`)).body.code).toBe("conflict");
  });

  test("another issuer's key is ended for a token that leaves its kid out", async () => {
    const { idp, gateway } = await withIssuers();
    const token = await idp.sign({}, { kid: undefined });
    expect(await gateway.verdict(token)).toBe("ok");
    await gateway.revoke({ kid: idp.keys[0].kid });
    expect(await gateway.verdict(token)).toBe("token_revoked");
  });
});
