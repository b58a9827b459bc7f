import { appendFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { examine } from "../../src/cli/check/check.ts";
import { readProject } from "../../src/cli/project/project.ts";
import { folderWith, gatehouse, projectWith, workerWith } from "./support/project.ts";

const secrets = { required: ["ADMIN_TOKEN", "VAULT_KEYS", "ORIGIN_SECRET"] };
const guarded = (url) => ({ url, assertion_secret: "ORIGIN_SECRET" });
const addresses = { issuer: "https://api.shop.test", origin: guarded("https://origin.shop.test") };
const sound = (config = {}, worker = {}) => workerWith({ ...addresses, ...config }, { secrets, ...worker });
const routed = (...routes) => sound({ routes });
const guardedPost = { path: "/orders/*", methods: ["POST"], scopes: ["orders:write"] };
const trusting = (fields) => ({
  trust: [
    {
      name: "idp",
      issuer: "https://idp.test",
      audience: "api",
      jwks_url: "https://idp.test/keys",
      ...fields,
    },
  ],
});
const findings = (folder, environment?) => examine(readProject(environment, folder));

describe("warnings", () => {
  const onWorkersDev = { issuer: "https://a.me.workers.dev", origin: guarded("https://b.me.workers.dev") };
  const sameHost = { origin: guarded(addresses.issuer) };
  test.each([
    ["a sound project", sound(), []],
    ["an example issuer", sound({ issuer: "https://api.example.com" }), ["address_example"]],
    ["a local origin", sound({ origin: guarded("http://127.0.0.1:3000") }), ["address_local"]],
    [
      "an origin that is an IPv4 address",
      sound({ origin: guarded("https://192.0.2.1") }),
      ["origin_unreachable"],
    ],
    [
      "an origin that is an IPv6 address",
      sound({ origin: guarded("https://[2001:db8::1]") }),
      ["origin_unreachable"],
    ],
    ["a neighbouring Worker by URL", sound(onWorkersDev), ["origin_unreachable"]],
    [
      "the same with the flag that allows it",
      sound(onWorkersDev, { compatibility_flags: ["global_fetch_strictly_public"] }),
      [],
    ],
    [
      "a service binding",
      sound({ origin: { binding: "API" } }, { services: [{ binding: "API", service: "api" }] }),
      [],
    ],
    ["the gateway as its own origin", sound(sameHost), ["origin_is_gateway"]],
    ["the same on a Workers route", sound(sameHost, { route: "api.shop.test/*" }), ["route_may_fail_open"]],
    ["a custom domain", sound({}, { routes: [{ pattern: "api.shop.test", custom_domain: true }] }), []],
    ["an origin with no assertion", sound({ origin: "https://origin.shop.test" }), ["origin_unguarded"]],
    [
      "a route's origin with none",
      sound({ routes: [{ path: "/a", origin: "https://a.test" }] }),
      ["origin_unguarded"],
    ],
    ["report mode on a route", sound({ routes: [{ path: "/a", mode: "report" }] }), ["report_mode"]],
    ...[
      { claims: { sub: "repo:acme/*" } },
      { claims: { sub: "user:{id}" } },
      { claims: { email: ["a@shop.test", ".+@shop.test$"] } },
      { scopes: ["orders:*"] },
      { roles: ["(admin|owner)"] },
      { path: "/users/[0-9]+" },
      { path: "/users/.*" },
    ].map((keys) => [
      `the pattern in ${JSON.stringify(keys)}`,
      routed({ path: "/a/:id", ...keys }),
      ["pattern_literal"],
    ]),
    [
      "values that only resemble one",
      routed({ path: "/a/:id/*.js", claims: { sub: ["{id}", "auth0|7", "a.b+c@d"] } }),
      [],
    ],
    ["an audience with a star", sound(trusting({ audience: "https://*.shop.test" })), ["pattern_literal"]],
    ["a guard on one method", routed(guardedPost), ["methods_unguarded"]],
    ["the same above a plain catch-all", routed(guardedPost, { path: "/*" }), ["methods_unguarded"]],
    ["the same above a guarded catch-all", routed(guardedPost, { path: "/*", scopes: ["read"] }), []],
    ["the same with a route for the rest", routed(guardedPost, { path: "/orders/*" }), []],
    [
      "each relaxation",
      sound(trusting({ issuer: false, audience: false, require_exp: false })),
      ["issuer_relaxed", "audience_relaxed", "expiry_relaxed"],
    ],
    ["sign-out events with no audience", sound(trusting({ events: {} })), ["logout_unaddressed"]],
    [
      "trust in any Entra tenant's addresses",
      sound({
        providers: {
          work: {
            type: "oidc",
            issuer: "https://login.microsoftonline.com/common/v2.0",
            client_id: "a",
            trust_email: true,
          },
        },
      }),
      ["trust_email_ignored"],
    ],
    ["the Workers cache", sound({}, { cache: { enabled: true } }), ["cache_enabled"]],
    ["static assets", sound({}, { assets: { directory: "public" } }), ["assets_first"]],
    [
      "assets with the Worker first on some paths",
      sound({}, { assets: { run_worker_first: ["/a"] } }),
      ["assets_first"],
    ],
    ["assets behind the Worker", sound({}, { assets: { run_worker_first: true } }), []],
    ["passThroughOnException", sound({}, { main: "open.js" }), ["pass_through"]],
    ["no cron", sound({}, { triggers: undefined }), ["cron_missing"]],
    ["no rate limit", sound({}, { ratelimits: undefined }), ["guesses_unlimited"]],
    ["invocation logs", sound({}, { observability: { enabled: true } }), ["urls_logged"]],
    [
      "queries in logs",
      sound({}, { observability: { enabled: true, logs: { invocation_logs: false } } }),
      ["urls_logged"],
    ],
    ...["vpc_services", "vpc_networks", "mtls_certificates"].map((kind) => [
      `an origin in ${kind}`,
      sound({ origin: { binding: "API", url: "https://inside.test" } }, { [kind]: [{ binding: "API" }] }),
      [],
    ]),
    ["other migrations", sound({}, { d1_databases: [{ binding: "DB" }] }), ["migrations_missing"]],
    [
      "a var over 5 KB in bytes, though not in letters",
      sound({ audience: "é".repeat(2600) }),
      ["var_too_large"],
    ],
    [
      "a secret as a var",
      sound({}, { vars: { GATEWAY: sound().vars.GATEWAY, ADMIN_TOKEN: "a".repeat(32) } }),
      ["secret_in_vars"],
    ],
    ["a configuration in code", sound({}, { vars: undefined }), ["config_in_code"]],
  ])("%s", async (_name, worker, codes) => {
    const { problems, warnings } = await findings(
      projectWith(worker, { "open.js": "export { Relay }; context.passThroughOnException();" }),
    );
    expect(problems).toEqual([]);
    expect(warnings.map(({ code }) => code)).toEqual(codes);
  });
});

describe("mistakes", () => {
  test.each([
    [
      sound({ routes: [{ path: "/a", scope: ["x"] }] }),
      'routes[0].scope: unknown key; did you mean "scopes"?',
    ],
    [sound({}, { kv_namespaces: [{ binding: "KEY" }] }), "KEYS is not set; it must be a KV namespace"],
    [
      sound({ routes: [{ path: "/a", rate_limit: "DB" }] }),
      "DB, named by routes[0].rate_limit, must be a rate limit",
    ],
    [sound(trusting({ jwks_url: undefined, jwks: { keys: [] } })), "trust[0].jwks: "],
    [routed({ path: "/a", require: "sbu == 'a'" }), "routes[0].require: "],
    [sound({ origin: undefined }), "origin: is required"],
    [
      sound({ origin: { binding: "CERT" } }, { mtls_certificates: [{ binding: "CERT" }] }),
      "origin.url: is required",
    ],
    [sound({}, { migrations: sound().migrations.slice(0, 1) }), "RELAY: no migration"],
    [sound({}, { secrets: { required: ["ADMIN_TOKEN", "ORIGIN_SECRET"] } }), "VAULT_KEYS is not listed"],
  ])("are named with their place (%#)", async (worker, problem) => {
    expect((await findings(projectWith(worker))).problems).toEqual([expect.stringContaining(problem)]);
  });

  test("never repeat a secret that stands where its name belongs", async () => {
    const { problems, warnings } = await findings(
      projectWith(sound(trusting({ jwks_url: undefined, secret: "hunter2hunter2" }))),
    );
    expect(problems).toEqual([expect.stringMatching(/^trust\[0\]\.secret: names a secret that/)]);
    expect(JSON.stringify([problems, warnings])).not.toContain("hunter2");
  });

  test.each([
    ["wrangler.toml", 'name = "a"\nkey = hunter2', /^wrangler\.toml, line 2: /],
    [
      "wrangler.toml",
      Buffer.from('\uFEFFname = "hunter2"', "utf16le"),
      /is saved as UTF-16.*Save it as UTF-8/,
    ],
    ["wrangler.toml", Buffer.from('name = "hunter2\xe9"', "latin1"), /is not text in UTF-8/],
    ["wrangler.jsonc", '{\n// fine\n"key": hunter2 }', /^wrangler\.jsonc, line 3: /],
    [
      "wrangler.toml",
      'main = "a"\nkv_namespaces = "hunter2"',
      /^wrangler\.toml: kv_namespaces: must be a list/,
    ],
  ])("in the form of %s are given by place, and not quoted", (file, text, message) => {
    const read = () => readProject(undefined, folderWith({ [file]: text }));
    expect(read).toThrow(message);
    expect(read).not.toThrow(/hunter2/);
  });
});

describe("the configuration is found", () => {
  const USES_FILE = `import { createGateway } from "gatehouse";
    import config from "../gatehouse.json" with { type: "json" };
    export default createGateway(config);`;
  const inFile = (config, code = USES_FILE, changes = { vars: undefined }) =>
    projectWith(sound({}, { main: "src/main.ts", ...changes }), {
      "gatehouse.json": config,
      "src/main.ts": 'export * from "gatehouse";\nexport { default } from "./gateway.js";',
      "src/gateway.ts": code,
    });

  test("in wrangler.jsonc, with a BOM and comments, from a folder below", async () => {
    const folder = folderWith({
      "wrangler.jsonc": `\uFEFF// Mine\n${JSON.stringify(sound())}`,
      "src/a.ts": "",
    });
    expect(await findings(join(folder, "src"))).toMatchObject({
      config: { issuer: addresses.issuer },
      problems: [],
    });
  });

  test("in a var that holds JSON", async () => {
    const folder = projectWith(sound({}, { vars: { GATEWAY: JSON.stringify({ ...addresses, leway: 1 }) } }));
    expect((await findings(folder)).problems).toEqual(['leway: unknown key; did you mean "leeway"?']);
  });

  test("in gatehouse.json, which may be of any size", async () => {
    const config = JSON.stringify({ ...sound().vars.GATEWAY, audience: "a".repeat(9000) });
    expect(await findings(inFile(config))).toMatchObject({ problems: [], warnings: [] });
    expect((await findings(inFile(config, USES_FILE, {}))).warnings).toMatchObject([
      { code: "config_twice" },
    ]);
  });

  test.each([
    ["nothing imports it", 'import { createGateway } from "gatehouse";', /src\/main.ts does not import it/],
    ["its import is a comment", `// ${USES_FILE.replaceAll("\n", " ")}`, /does not import it/],
    ["it is not passed on", USES_FILE.replace("(config)", "()"), /called without it/],
  ])("but gatehouse.json is a mistake where %s", async (_name, code, message) => {
    const { problems } = await findings(inFile(JSON.stringify(addresses), code));
    expect(problems).toEqual([expect.stringMatching(message)]);
  });

  test("in gatehouse.json, where an alias hides who imports it", async () => {
    const folder = inFile(JSON.stringify(addresses), 'export { default } from "@/gateway";');
    expect((await findings(folder)).problems).toEqual([]);
  });

  test.each([
    ['{\n"issuer": "a",\n}', /^gatehouse.json, line 2: .*trailing comma/],
    ['{\n// mine\n"issuer": "a" }', /^gatehouse.json, line 2: .*Comment/],
    ["[]", /must hold a JSON object/],
    [Buffer.from("{}", "utf16le"), /UTF-16/],
  ])("but not in a gatehouse.json that the bundler would refuse (%#)", (text, message) => {
    expect(() => readProject(undefined, inFile(text))).toThrow(message);
  });

  test("in an environment, which inherits no binding", async () => {
    const folder = projectWith(sound({}, { env: { staging: { vars: { GATEWAY: addresses } } } }));
    expect((await findings(folder, "staging")).problems).toContain("DB is not set; it must be a D1 database");
    expect(() => readProject("stagign", folder)).toThrow('did you mean "staging"?');
  });
});

test("an origin in the Worker's own code needs none in the configuration", async () => {
  const main = 'export * from "gatehouse"; export default createGateway(undefined, { origin: app.fetch });';
  const folder = projectWith(sound({ origin: undefined }, { main: "main.js" }), { "main.js": main });
  expect(await findings(folder)).toMatchObject({ problems: [], warnings: [] });
});

describe("a project from before relays", () => {
  const ENTRY = 'export { Keyring } from "gatehouse";';
  function earlier() {
    const { durable_objects, migrations, ratelimits, keep_names: _, ...worker } = sound();
    return {
      ...worker,
      main: "main.js",
      vars: { GATEWAY: { ...addresses, providers: { password: { type: "password" } } } },
      durable_objects: { bindings: durable_objects.bindings.slice(0, 1) },
      migrations: migrations.slice(0, 1),
      ratelimits: [{ ...ratelimits[0], namespace_id: "1001" }],
    };
  }

  test("is told what it lacks, and still passes --strict", async () => {
    const { status, stdout } = await gatehouse(
      ["check", "--strict"],
      projectWith(earlier(), { "main.js": ENTRY }),
    );
    expect(stdout.match(/(?<=^advice: .*\()\w+(?=\)$)/gm)).toEqual([
      "relays_missing",
      "names_kept",
      "limit_shared",
      "http_allowed",
      "connections_outlive",
      "details_unscoped",
    ]);
    expect([status, stdout]).toEqual([0, expect.stringContaining("in a later deploy than the code")]);
  });

  test("has relays once it adds the lines that it is given, and a mistake until it has added all", async () => {
    const folder = projectWith(earlier(), { "main.js": ENTRY });
    const [, toml, code] = (await findings(folder)).warnings[0].message.split(/^ {2}In .*\n/m);
    appendFileSync(join(folder, "wrangler.toml"), `\n${toml}`);
    expect((await findings(folder)).problems).toEqual([expect.stringContaining("does not export Relay")]);
    appendFileSync(join(folder, "main.js"), code);
    const { problems, warnings } = await findings(folder);
    expect([problems, warnings[0].code]).toEqual([[], "names_kept"]);
    const { durable_objects, migrations } = readProject(undefined, folder).worker;
    expect(sound()).toMatchObject({ durable_objects, migrations });
  });
});

describe("the command", () => {
  test("passes with warnings, unless it is strict", async () => {
    const folder = projectWith(sound({ mode: "report" }));
    const { status, stdout } = await gatehouse(["check"], folder);
    expect([status, stdout]).toEqual([
      0,
      expect.stringMatching(/^warning: mode is "report".*\nFound no mistakes and 1 warning\.\n$/),
    ]);
    expect((await gatehouse(["check", "--strict"], folder)).status).toBe(1);
  });

  test("answers in JSON, even where the file cannot be read", async () => {
    const { status, stdout } = await gatehouse(["check", "--json"], folderWith({ "wrangler.toml": "=" }));
    expect(status).toBe(1);
    expect(JSON.parse(stdout)).toEqual({
      ok: false,
      problems: [expect.stringContaining("line 1")],
      warnings: [],
    });
  });
});
