import { describe, expect, test } from "vitest";
import { loadConfig } from "../../src/config/load.ts";
import { createWorld, GATEWAY, ORIGIN } from "../support/world.ts";

const open = (path, more = {}) => ({ path, auth: "none", ...more });

/** Answers a function that gives the verdict on a request with no token. */
async function anonymousAt(routes) {
  const gateway = (await createWorld()).isolate({ routes });
  return (path, init?) => gateway.verdict(undefined, path, init);
}

describe("matching", () => {
  test("patterns take what they say, and all else needs a token", async () => {
    const at = await anonymousAt(
      ["/", "/health", "/docs/*", "/users/:id/avatar", "/café/*"].map((path) => open(path)),
    );
    const taken = [
      "/",
      "/health",
      "/health?x=/admin",
      "/docs",
      "/docs/",
      "/docs/a/b.c",
      "/users/7/avatar",
      "/caf%C3%A9/a",
    ];
    for (const path of taken) expect(await at(path), path).toBe("ok");
    const left = [
      "/a",
      "/healthy",
      "/health/",
      "/health/a",
      "/Health",
      "/docsx",
      "/users//avatar",
      "/users/7/8/avatar",
    ];
    for (const path of left) expect(await at(path), path).toBe("token_missing");
  });

  test("the first match wins, however specific a later one is", async () => {
    const at = await anonymousAt([{ path: "/:any/secret" }, open("/docs/*"), { path: "/:any/page" }]);
    expect([await at("/docs/secret"), await at("/docs/page")]).toEqual(["token_missing", "ok"]);
  });

  test("a guard holds for other letter cases and a final slash", async () => {
    const at = await anonymousAt([open("/a/public/*"), { path: "/a/*" }, { path: "/keys" }, open("/*")]);
    for (const path of ["/KEYS", "/keys/", "/Keys/", "/A/b", "/A/PUBLIC/b", "/%E2%84%AAeys"]) {
      expect(await at(path), path).toBe("token_missing");
    }
    for (const path of ["/a/public/B", "/keys/a", "/OTHER/"]) expect(await at(path), path).toBe("ok");
  });

  test("a final slash does not make a literal into a later route's parameter", async () => {
    const gateway = (await createWorld()).isolate({
      routes: [{ path: "/users/me" }, { path: "/users/:id", claims: { sub: "{id}" } }],
    });
    expect(await gateway.verdict(await gateway.token(), "/users/me/")).toBe("ok");
  });

  test("methods narrow a route, and GET covers HEAD", async () => {
    const at = await anonymousAt([open("/posts", { methods: ["get"] })]);
    const verdicts = ["GET", "HEAD", "POST", "OPTIONS"].map((method) => at("/posts", { method }));
    expect(await Promise.all(verdicts)).toEqual(["ok", "ok", "token_missing", "token_missing"]);
  });

  test("a method override is judged as that method too, or never arrives", async () => {
    const gateway = (await createWorld()).isolate({
      routes: [{ path: "/*", methods: ["DELETE"] }, open("/*")],
    });
    const post = (path, headers = {}) => gateway.request(path, { method: "POST", headers });
    for (const name of ["X-HTTP-Method-Override", "X-HTTP-Method", "X-Method-Override"]) {
      expect((await post("/a", { [name]: "delete" })).status).toBe(401);
      expect((await post("/a", { [name]: "PUT , DELETE" })).status).toBe(401);
      expect((await post("/a", { [name]: "PUT" })).body.headers[name.toLowerCase()]).toBe("PUT");
      expect((await post("/a", { [name.replaceAll("-", "_")]: "DELETE" })).text).not.toContain("DELETE");
    }
    expect((await post("/a?x=1&%5Fmethod=delete")).status).toBe(401);
    for (const name of ["_method", ".method", "+_method", "%5f%6dethod"]) {
      expect((await gateway.request(`/a?${name}=DELETE`)).status, name).toBe(401);
    }
    expect((await gateway.request("/a?payment_method=DELETE")).status).toBe(200);
    expect((await post("/a", { "x-http-method": "A,B,C,D,E,DELETE" })).body.code).toBe("request_invalid");
  });

  test("a host is matched whatever its case, port or final dot", async () => {
    const at = await anonymousAt([
      { path: "/*", host: "Admin.test" },
      { path: "/*", host: "*.inner.test" },
      open("/*"),
    ]);
    for (const host of ["admin.test", "ADMIN.test:8443", "admin.test.", "a.inner.test", "a.b.inner.test"]) {
      expect(await at(`https://${host}/a`), host).toBe("token_missing");
    }
    for (const host of ["api.test", "inner.test", "xinner.test", "[::1]:8787"]) {
      expect(await at(`https://${host}/a`), host).toBe("ok");
    }
    expect(await at("https://admin.test,api.test/a")).toBe("request_invalid");
  });

  test("no spelling of the gateway's own paths reaches the origin", async () => {
    const world = await createWorld();
    const gateway = world.isolate({ routes: [open("/*")] });
    for (const path of [
      "/auth",
      "/auth/no/such",
      "/AUTH/a",
      "//auth/a",
      "/%61uth/a",
      "/a/..%2fauth/a",
      "/auth;a/b",
    ]) {
      expect(await gateway.verdict(undefined, path), path).toBe("not_found");
    }
    expect(world.sent).toEqual([]);
    for (const path of ["/authors", "/.well-known/security.txt"]) {
      expect(await gateway.verdict(undefined, path)).toBe("ok");
    }
  });
});

describe("the configuration", () => {
  const problems = (routes, more = {}) =>
    loadConfig({ issuer: GATEWAY, origin: ORIGIN, routes, ...more }).problems;

  test.each([
    [{ path: "/a" }, { path: "/a" }],
    [{ path: "/*" }, { path: "/" }],
    [{ path: "/a/*" }, { path: "/a" }],
    [{ path: "/a/*" }, { path: "/a/:b/*", methods: ["GET"], host: "a.test" }],
    [{ path: "/:a/b" }, { path: "/:other/b" }],
    [
      { path: "/a", methods: ["GET"] },
      { path: "/a", methods: ["HEAD"] },
    ],
    [
      { path: "/a", host: "*.a.test" },
      { path: "/a", host: "*.b.a.test" },
    ],
  ])("%j hides %j", (first, second) => {
    expect(problems([first, second])).toEqual([
      expect.stringMatching(/^routes\[1\]: is never reached.*routes\[0\]/),
    ]);
  });

  test("several routes together hide one", () => {
    const routes = [["GET"], ["POST"], ["POST", "GET"]].map((methods) => ({ path: "/a", methods }));
    expect(problems(routes)).toEqual([expect.stringMatching(/^routes\[2\].*routes\[1\].* and routes\[0\]/)]);
  });

  test.each([
    [{ path: "/a" }, { path: "/a/*" }],
    [{ path: "/a/b" }, { path: "/a/:b" }],
    [{ path: "/a/:b/*" }, { path: "/a/*" }],
    [{ path: "/:a" }, { path: "/" }],
    [
      { path: "/a", methods: ["HEAD"] },
      { path: "/a", methods: ["GET"] },
    ],
    [{ path: "/a", methods: ["GET"] }, { path: "/a" }],
    [
      { path: "/a", host: "*.a.test" },
      { path: "/a", host: "a.test" },
    ],
    [{ path: "/a", host: "a.test" }, { path: "/a" }],
  ])("%j leaves room for %j", (first, second) => {
    expect(problems([first, second])).toBeUndefined();
  });

  test.each([
    [{ path: "admin" }, 'path: must start with "/"'],
    [{ path: "/*/admin" }, "only as its last segment"],
    [{ path: "/a/{id}" }, '":name"'],
    [{ path: "/a/:id/:id" }, "twice"],
    [{ path: "/a%2Fb" }, "plain path"],
    [{ path: "/auth/login" }, "base_path"],
    [{ path: "/*.*" }, 'only one "*"'],
    [{ path: "/a/:id", claims: { sub: "{user}" } }, 'no ":user"'],
    [{ path: "/a", issuers: ["slef"] }, '"self"'],
    [{ path: "/a", roles: ["admn"] }, '"admin"'],
    [{ path: "/a/*", strip_prefix: "/b" }, "strip_prefix"],
    [{ path: "/a", auth: "none", scopes: ["read"] }, "would guard nothing"],
  ])("%j is refused", (route, words) => {
    expect(problems([route], { roles: [{ name: "admin" }] })).toEqual([expect.stringContaining(words)]);
  });
});
