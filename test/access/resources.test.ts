import { describe, expect, test } from "vitest";
import { problemsOf, trusting } from "../support/issuers.ts";
import { GATEWAY } from "../support/world.ts";

const [MCP, DOCS] = [`${GATEWAY}/mcp`, `${GATEWAY}/docs`];
const METADATA = `resource_metadata="${GATEWAY}/.well-known/oauth-protected-resource/mcp"`;
const routes = [
  { path: "/mcp/admin", resource: false, scopes: ["admin"] },
  { path: "/mcp/*", methods: ["DELETE"], resource: true, scopes: ["read", "write"] },
  { path: "/mcp/*", resource: { name: "Tools" }, scopes: ["read"] },
  { path: "/docs/:id", resource: true, forward_token: true },
  { path: "/maybe", auth: "optional" },
];
const setUp = (trust = {}) => trusting({ trust, config: { routes } });

describe("a resource", () => {
  test.for([{}, { audience: false }, { audience: ["api", MCP] }])(
    "takes only tokens for itself, which open nothing else: %j",
    async (trust) => {
      const { idp, gateway } = await setUp(trust);
      async function opened(token) {
        const found = [];
        for (const path of ["/mcp", "/mcp/sse", "/docs/1", "/other", "/maybe", "/mcp/..%2Fother"]) {
          const verdict = await gateway.verdict(token, path);
          expect(verdict).toMatch(/^(ok|audience_mismatch)$/);
          if (verdict === "ok") found.push(path);
        }
        return found;
      }
      const scope = "read";
      for (const sign of [(aud) => idp.sign({ aud, scope }), (aud) => gateway.token({ aud, scope })]) {
        expect(await opened(await sign(MCP))).toEqual(["/mcp", "/mcp/sse"]);
        expect(await opened(await sign([DOCS]))).toEqual(["/docs/1"]);
      }
      const { api_key } = await gateway.created("/api-keys", { sub: "alice", scope });
      for (const token of [await idp.sign({ scope }), await gateway.token({ scope }), api_key])
        expect(await opened(token)).toEqual(["/other", "/maybe"]);
    },
  );

  test("its token opens none of the gateway's own routes", async () => {
    const { gateway } = await setUp();
    const token = await gateway.token({ aud: MCP, scope: "openid gatehouse:admin" });
    for (const path of ["/auth/admin/whoami", "/auth/userinfo"])
      expect((await gateway.request(path, { token })).status, path).toBe(401);
  });

  test("names its metadata and scopes in every challenge, and in the step up", async () => {
    const { idp, gateway } = await setUp();
    const challenge = async (claims, method = "GET", path = "/mcp") => {
      const { status, headers } = await gateway.request(path, {
        method,
        token: claims && (await idp.sign(claims)),
      });
      return `${status} ${headers.get("www-authenticate")}`;
    };
    expect(await challenge()).toBe(`401 Bearer realm="gatehouse", scope="read", ${METADATA}`);
    for (const claims of [{}, { aud: MCP, exp: 1 }, { iss: "https://other.test" }])
      expect(await challenge(claims)).toMatch(
        new RegExp(`^401 Bearer error="invalid_token".* scope="read", ${METADATA}$`),
      );
    expect(await challenge({ aud: MCP, scope: "read" }, "DELETE")).toMatch(
      new RegExp(`^403 Bearer error="insufficient_scope".* scope="read write", ${METADATA}$`),
    );
    expect(await challenge(undefined, "GET", "/other")).toBe('401 Bearer realm="gatehouse"');
  });

  test("is not sent the caller's token unless the route asks for it", async () => {
    const { idp, gateway } = await setUp();
    const token = await idp.sign({ aud: [MCP, DOCS], scope: "read" });
    const told = async (path) => (await gateway.request(path, { token })).body.headers;
    expect(await told("/mcp")).toMatchObject({ "x-gatehouse-subject": "bob" });
    expect(await told("/mcp")).not.toHaveProperty("authorization");
    expect((await told("/docs/1")).authorization).toBe(`Bearer ${token}`);
  });

  test.for([
    [{ host: "*.api.test" }, "resource: needs one URL"],
    [{ auth: "none" }, "resource: would guard nothing"],
    [{ resource: { authorization_servers: ["slef"] } }, 'did you mean "self"?'],
    [{ resource: "yes" }, "resource: must be true, false or a table"],
  ])("%j is a configuration error", async ([change, words]) => {
    expect(await problemsOf({ routes: [{ path: "/mcp", resource: true, ...change }] })).toEqual([
      expect.stringContaining(words),
    ]);
  });
});
