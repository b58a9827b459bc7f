import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { loadConfig } from "../../src/config/load.ts";
import { identityHeaders } from "../../src/proxy/identity-headers.ts";
import { createWorld, GATEWAY, ORIGIN } from "../support/world.ts";

const headers = { "X-User-Email": "email", "X-Groups": "realm.groups", X_App: ["access", "my.app"] };

describe("identity headers", () => {
  test("tell the origin who is calling, from where, and under which request id", async () => {
    const gateway = (await createWorld()).isolate();
    const { access_token: token, jti } = await gateway.issue({
      scope: "a b",
      roles: ["x", "y"],
      tenant: "acme",
    });
    const answer = await gateway.request("/a", {
      token,
      headers: { "cf-connecting-ip": "192.0.2.1", accept: "a/b" },
    });
    expect(answer.body.headers).toMatchObject({
      accept: "a/b",
      "x-gatehouse-subject": "alice",
      "x-gatehouse-issuer": GATEWAY,
      "x-gatehouse-token-id": jti,
      "x-gatehouse-scopes": "a b",
      "x-gatehouse-roles": "x,y",
      "x-gatehouse-client": "gatehouse",
      "x-gatehouse-tenant": "acme",
      "x-forwarded-for": "192.0.2.1",
      "x-forwarded-host": "api.test",
      "x-forwarded-proto": "https",
      "x-request-id": answer.headers.get("x-request-id"),
    });
  });

  test("cannot be forged in any spelling, on any kind of route", async () => {
    const routes = [
      { path: "/none", auth: "none" },
      { path: "/optional", auth: "optional" },
      { path: "/report", mode: "report" },
    ];
    const names = [
      ...["Subject", "Issuer", "Token-Id", "Scopes", "Roles", "Client", "Tenant", "Assertion", "Verdict"].map(
        (name) => `X-Gatehouse-${name}`,
      ),
      ...["For", "Host", "Proto", "Port", "Prefix"].map((name) => `X-Forwarded-${name}`),
      ...[
        "X-Request-Id",
        "Forwarded",
        "X-Original-URL",
        "X-Rewrite-URL",
        "X-User-Email",
        "X-Groups",
        "X-App",
      ],
    ];
    const spellings = names.flatMap((name) => [
      name.replace("-", "_"),
      ...[..."-_.~*!+"].map((mark) => name.replaceAll("-", mark)),
    ]);
    const forged = Object.fromEntries(spellings.map((name) => [name, "forged"]));
    const preflight = { origin: "https://app.test", "access-control-request-method": "GET" };
    const world = await createWorld();
    const gateway = world.isolate({ headers, routes });
    await gateway.request("/a", { token: await gateway.token(), headers: forged });
    for (const { path } of routes) await gateway.request(path, { headers: forged });
    await gateway.request("/a", { method: "OPTIONS", headers: { ...forged, ...preflight } });
    expect(
      world.sent.map((request) => [...request.headers].filter(([, value]) => /forged/.test(value))),
    ).toEqual(Array(5).fill([]));
  });

  test("carry mapped claims, encoded", async () => {
    const world = await createWorld();
    const idp = await world.issuer();
    const gateway = world.isolate({ headers, trust: [idp.trust] });
    const sentFor = async (claims) =>
      (await gateway.request("/a", { token: await idp.sign(claims) })).body.headers;
    const claims = { sub: " a\r\nX-Admin: 1 ", email: "Zoë 李 100%", realm: { groups: ["a,b", 7, "é"] } };
    expect(await sentFor({ ...claims, access: { "my.app": { ok: true } } })).toMatchObject({
      "x-gatehouse-subject": "%20a%0D%0AX-Admin: 1%20",
      "x-user-email": "Zo%C3%AB %E6%9D%8E 100%25",
      "x-groups": "a%2Cb,7,%C3%A9",
      x_app: '{"ok":true}',
    });
    const sparse = await sentFor({ email: false, realm: { groups: null } });
    expect([sparse["x-user-email"], sparse["x-groups"], sparse.x_app]).toEqual([
      "false",
      undefined,
      undefined,
    ]);
  });

  test("give back any text and any list when decoded", () => {
    const text = fc.oneof(fc.string({ unit: "binary", minLength: 1 }), fc.stringMatching(/^[ ,%\ta]+$/));
    const roundTrip = (sub, roles) => {
      const sent = new Headers(identityHeaders({ sub, roles, scopes: [], claims: {} }, {}));
      expect([...sent.values()].join("")).toMatch(/^[\x20-\x7e]+$/);
      expect(decodeURIComponent(sent.get("x-gatehouse-subject"))).toBe(sub);
      expect(sent.get("x-gatehouse-roles").split(",").map(decodeURIComponent)).toEqual(roles);
    };
    fc.assert(fc.property(text, fc.array(text, { minLength: 1 }), roundTrip), { seed: 1, numRuns: 300 });
  });

  test.each(["Host", "Transfer_Encoding", "authorization", "X-Gatehouse-Subject", "X.Forwarded.For"])(
    "a claim cannot be mapped to %s",
    (name) => {
      const { problems } = loadConfig({ issuer: GATEWAY, origin: ORIGIN, headers: { [name]: "sub" } });
      expect(problems).toEqual([expect.stringContaining(`headers.${name}: is a header that`)]);
    },
  );
});

describe("the origin's request", () => {
  const routes = [{ path: "/*", auth: "none" }];

  test("goes past Cloudflare's cache and follows no redirect", async () => {
    const world = await createWorld();
    const gateway = world.isolate({ routes });
    await gateway.request("/report.pdf");
    await gateway.request("/report.pdf", { body: "x".repeat(100_000) });
    expect(world.sent.map(({ cache, redirect }) => [cache, redirect])).toEqual(
      Array(2).fill(["no-store", "manual"]),
    );
  });

  test.each([
    [[520, 521, 523, 525, 526, 530], 502, "origin_unreachable"],
    [[522, 524], 504, "origin_timeout"],
  ])("Cloudflare's %j become %i", async (reported, status, code) => {
    const world = await createWorld();
    const gateway = world.isolate({ routes });
    for (const each of reported) {
      world.network[ORIGIN] = () => new Response("<html>origin.test is down", { status: each });
      const answer = await gateway.request("/a");
      expect([answer.status, answer.body.code]).toEqual([status, code]);
      expect(world.logs.splice(0)).toMatchObject([
        { code, reason: `Cloudflare answered ${each} for the origin` },
      ]);
    }
  });

  test("a failure's own words, which may quote the URL, reach neither the caller nor the log", async () => {
    const world = await createWorld();
    world.network[ORIGIN] = (request) => Promise.reject(new Error(`Cannot load ${request.url}`));
    const { status, text } = await world.isolate({ routes }).request("/people/zoe");
    expect(status).toBe(502);
    expect(text + JSON.stringify(world.logs)).not.toMatch(/zoe|origin\.test/);
  });

  test("each origin has its own timeout", async () => {
    const world = await createWorld();
    world.network[ORIGIN] = () => scheduler.wait(100).then(() => Response.json({}));
    const gateway = world.isolate({
      routes: [{ path: "/brief", auth: "none", origin: { url: ORIGIN, timeout: "1ms" } }, ...routes],
    });
    expect(await gateway.verdict(undefined, "/brief")).toBe("origin_timeout");
    expect(await gateway.verdict(undefined, "/a")).toBe("ok");
  });
});
