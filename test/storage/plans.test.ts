import { env } from "cloudflare:workers";
import { expect, test } from "vitest";
import { DAY } from "../../src/base/clock.ts";
import { TABLES } from "../../src/storage/tables.generated.ts";
import { messagesOf } from "../events/support.ts";
import { createFullSite, operations } from "../http/site.ts";
import { createApp, PASSWORD } from "../signin/support.ts";
import { credentials, post, refresh, registerApp } from "../support/oauth.ts";
import { rows } from "../support/storage.ts";

const SOURCES = import.meta.glob(
  ["../../src/**/*.ts", "!**/cli/**", "!**/console/**", "!**/*.generated.ts"],
  {
    query: "?raw",
    import: "default",
    eager: true,
  },
);
const NEW_KEYS = `new:${new Uint8Array(32).fill(9).toBase64()},${env.VAULT_KEYS}`;
const DEVICE = "urn:ietf:params:oauth:grant-type:device_code";
const SELECTORS = ["jti", "sub", "sid", "client_id", "tenant", "kid"];

/** The statements that may walk a table, each with the reason why that is cheap. */
const WALKS: [RegExp, string][] = [
  [/=> (SCAN (hash_keys|relay_leases)(, )?)+$/, "one row, and one for each region"],
  [
    /^SELECT \* FROM \w+ WHERE (true|lifts IS NULL) ORDER BY \w+ DESC LIMIT \? =>/,
    "a list with no filter stops at its page",
  ],
  [
    /=> SCAN apps USING INDEX apps_(blocked|outside)$/,
    "a partial index holds only the rows that are asked for",
  ],
  [/^DELETE FROM log_heads .* ORDER BY seq LIMIT/, "the oldest batch alone"],
  [/^SELECT sealed_by AS id, count.* COVERING INDEX/, "GET /vault is asked for exact counts"],
];

/** A value for each filter of each list. Every combination of a list's filters is tried. */
const FILTERS = {
  tokens: { sub: "rare", type: "api_key", tenant: "rare", client_id: "rare", sid: "rare" },
  audit: { actor: "rare", action: "rare", target: "rare", since: "1h", until: "1970-01-01" },
  people: { status: "suspended", email: "rare@example.com", role: "editor", doubled: "true" },
  apps: { blocked: "true", outside: "true" },
};

const oneLine = (text: string) => text.replace(/\s+/g, " ").trim();
const subsets = ([first, ...rest]) => (first ? subsets(rest).flatMap((set) => [set, [first, ...set]]) : [[]]);

/** The fixed parts of the string or template that `source` starts with. */
function literalOf(source: string) {
  const parts = [""];
  for (let at = 1; source[at] !== source[0]; at++) {
    if (source[0] !== "`" || !source.startsWith("${", at)) parts.push(parts.pop() + source[at]);
    else {
      parts.push("");
      at++;
      for (let depth = 1; depth > 0; ) depth += { "{": 1, "}": -1 }[source[++at]] ?? 0;
    }
  }
  return parts;
}

/** Each piece of SQL in a file that speaks to D1. A Durable Object's own SQLite is not D1. */
function writtenStatements() {
  return Object.entries<string>(SOURCES)
    .filter(([, source]) => /\bsql\(/.test(source))
    .flatMap(([file, source]) =>
      [...source.matchAll(/(?<!exec(?:<.*>)?\(\s*)["`](?=(SELECT|INSERT|UPDATE|DELETE|WITH) )/g)].map(
        ({ index }) => ({
          file,
          parts: literalOf(source.slice(index)).map(oneLine),
        }),
      ),
    );
}

function isIn(statement: string, parts: string[]) {
  let at = 0;
  return parts.every((part) => {
    at = statement.indexOf(part, at);
    return at !== -1;
  });
}

async function planOf(statement: string): Promise<string[]> {
  let count = 0;
  for (const [, number] of statement.replace(/'[^']*'/g, "").matchAll(/\?(\d*)/g))
    count = number ? Math.max(count, Number(number)) : count + 1;
  return (await rows(`EXPLAIN QUERY PLAN ${statement}`, ...Array(count).fill(null))).map(
    ({ detail }) => detail,
  );
}

/** The steps that read all of a stored table, or build an index of it on the spot. */
function walksIn(statement: string, plan: string[]) {
  const names = [...statement.matchAll(/(\w+) AS (\w+)/g)].flatMap(([, table, alias]) =>
    TABLES.includes(table) ? [alias] : [],
  );
  return plan.filter((step) => {
    const [, how, name] = /^(SCAN|SEARCH) (\w+)/.exec(step) ?? [];
    return [...TABLES, ...names].includes(name) && (how === "SCAN" || step.includes("AUTOMATIC"));
  });
}

/** Uses every feature whose SQL is put together as it runs, and answers the statements that D1 was sent. */
async function statementsOfUse() {
  const site = await createFullSite({}, { RELAY: true });
  const { world, gateway, idp } = site;
  const sent = new Set<string>();
  world.faults.DB = (real, what) => {
    for (const statement of what.split(";\n")) sent.add(oneLine(statement));
    return real();
  };
  world.network["https://wiki.test"] = () => new Response(null, { status: 200 });

  const { id } = await gateway.created("/people", {
    email: "bo@example.com",
    password: PASSWORD,
    roles: ["editor"],
  });
  await site.newBrowser().signIn("bo@example.com", "wrong");
  await site.newBrowser().signIn("bo@example.com");
  const browser = await site.signedIn();
  const wiki = await createApp(gateway, { backchannel_logout_uri: "https://wiki.test/logout" });
  const { refresh_token, access_token } = await wiki.tokens(browser);
  await wiki.refresh(refresh_token);
  await browser.open("/auth/account");
  await gateway.admin("POST", `/people/${id}/identities`, { provider: "badge", uid: "2" });
  await gateway.admin("PATCH", `/apps/${wiki.client_id}`, { name: "Notes" });
  await credentials(gateway, await registerApp(gateway));
  const device = await registerApp(gateway, { public: true, grant_types: [DEVICE] });
  const { device_code } = (await post(gateway, "/device_authorization", {}, device)).body;
  await post(gateway, "/token", { grant_type: DEVICE, device_code }, device);
  const { api_key } = await gateway.created("/api-keys", { sub: "robot", claims: { plan: "gold" } });
  await gateway.verdict(api_key);
  const messages = messagesOf(idp, gateway);
  await messages.send(messages.logout({ sub: "bob" }));

  const own = await gateway.issue({ refresh: true });
  await refresh(gateway, own.refresh_token);
  await post(gateway, "/revoke", { token: own.refresh_token });
  const items = [
    { token: access_token },
    { sub: "bo@example.com" },
    ...SELECTORS.map((selector) => ({ [selector]: "x", iss: "self" })),
  ];
  await gateway.admin(
    "DELETE",
    `/revocations/${(await gateway.created("/revocations/batch", { items })).id}`,
  );
  await gateway.revoke({ client_id: wiki.client_id });

  for (const route of Object.keys(await operations(gateway)))
    if (/^GET .*(admin|health)/.test(route))
      await gateway.request(route.slice(4).replace(/{\w+}/g, id), { token: env.ADMIN_TOKEN });
  for (const [list, filters] of Object.entries({ ...FILTERS, revocations: {} }))
    for (const chosen of subsets(Object.entries({ ...filters, cursor: 5 })))
      await gateway.admin("GET", `/${list}?${new URLSearchParams(chosen)}`);
  await gateway.admin("GET", "/revocations?selector=sub&value=x&cursor=5");

  await site.isolate({ VAULT_KEYS: NEW_KEYS }).admin("POST", "/vault/migrate");
  await gateway.admin("POST", "/vault/abandon", { key: "new", erase_people: true });
  world.clock.advance(2 * DAY);
  await site.isolate().cron();
  return [...sent];
}

test("every statement that can be sent to D1 finds its rows by an index", async () => {
  const sent = await statementsOfUse();
  const unsent = writtenStatements()
    .filter(({ parts }) => !sent.some((statement) => isIn(statement, parts)))
    // Which columns are chosen has no bearing on the rows that are read.
    .map(({ file, parts }) => ({
      file,
      parts: parts.length === 2 && parts[0] === "SELECT" ? [parts.join(" * ")] : parts,
    }));
  const unseen = unsent
    .filter(({ parts }) => parts.length > 1)
    .map(({ file, parts }) => `${file}: ${parts.join(" … ")}`);
  expect.soft(unseen, "statementsOfUse must run these, since they are put together as they run").toEqual([]);

  const statements = [...sent, ...unsent.flatMap(({ parts }) => (parts.length === 1 ? parts : []))];
  expect(statements.length).toBeGreaterThan(150);
  const walkers = [];
  for (const statement of statements) {
    const walks = walksIn(statement, await planOf(statement));
    if (walks.length > 0) walkers.push(`${statement} => ${walks.join(", ")}`);
  }
  expect(walkers.filter((walker) => !WALKS.some(([pattern]) => pattern.test(walker)))).toEqual([]);
  expect(WALKS.filter(([pattern]) => !walkers.some((walker) => pattern.test(walker)))).toEqual([]);
});

test("with 20,000 rows in a table, the rows read follow the size of the answer", async () => {
  const { world, gateway } = await createFullSite();
  const many = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 20000)";
  const due = [];
  for (const selector of ["sub", "client_id", "tenant"])
    due.push(await gateway.revoke({ [selector]: "common", iss: "self" }));
  // Half of the tokens are from before those revocations, and half from after.
  await rows(
    `${many} INSERT INTO tokens (jti, type, hash, sub, sid, client_id, tenant, kid, terms, position, issued_at, expires_at)
     SELECT i, 'access', i, 'common', 'common', 'common', 'common', 'common', '{"scopes":[],"roles":[]}', iif(i > 10000, ?1, i), 0, ?2 FROM n`,
    Number(due.at(-1).id),
    world.clock.now() + 9 * DAY,
  );
  await rows(
    `${many} INSERT INTO audit (id, created_at, actor, action, target) SELECT i, ?1 - i, 'common', 'common.thing', 'common' FROM n`,
    world.clock.now() - DAY,
  );
  await rows(
    `${many} INSERT INTO people (id, revision, status, roles, created_at, sealed, sealed_by) SELECT i, i, 'active', '[]', 0, x'00', 'test' FROM n`,
  );
  await rows(
    `${many} INSERT INTO apps (client_id, name, redirect_uris, scopes, grant_types, created_at) SELECT 'app_' || i, i, '[]', '[]', '[]', 0 FROM n`,
  );
  let read = 0;
  gateway.faults.DB = async (real) => {
    const results = await real();
    for (const { meta } of results) read += meta.rows_read;
    return results;
  };
  const heavy = {};
  const measure = async (name, work, most = 500) => {
    read = 0;
    expect((await work())?.status ?? 200, name).toBeLessThan(300);
    if (read > most) heavy[name] = read;
  };

  const described = await operations(gateway);
  for (const [list, filters] of Object.entries(FILTERS)) {
    const offered = described[`GET /auth/admin/${list}`].parameters.map(({ name }) => name);
    expect
      .soft(offered.toSorted(), "FILTERS names every filter")
      .toEqual([...Object.keys(filters), "cursor", "limit"].toSorted());
    const queries = [
      ...Object.entries(filters).map(([name, value]) => `${name}=${value}`),
      "",
      "cursor=10000",
    ];
    for (const query of queries)
      await measure(`${list}?${query}`, () => gateway.admin("GET", `/${list}?${query}`));
  }
  for (const query of [
    "tokens?client_id=common&type=api_key",
    "tokens?type=access&sub=rare",
    "tokens?sub=common&cursor=10000",
    "audit?action=common&cursor=10000",
    "audit?action=common.thing&actor=rare",
    "audit?actor=common&since=1h",
    "audit?action=common.rare",
    "people?status=active",
    "apps?outside=false&blocked=false",
    "revocations",
  ])
    await measure(query, () => gateway.admin("GET", `/${query}`));
  await measure("health", () => gateway.request("/auth/health"));
  world.clock.advance(2 * DAY);
  await measure("cron with due revocations", () => gateway.cron(), 1000);
  for (const selector of ["sub", "kid"])
    await measure(
      `counting what a ${selector} matched`,
      () => gateway.admin("POST", "/revocations", { [selector]: "common" }),
      15_000,
    );
  expect(heavy).toEqual({});
});
