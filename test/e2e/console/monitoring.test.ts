import { execFileSync, spawnSync } from "node:child_process";
import { afterAll, beforeAll, expect, test } from "vitest";
import { axeViolations, launchBrowser } from "../support/browser.ts";
import { ADMIN_TOKEN, startGateway } from "../support/gateway.ts";
import { echoOrigin } from "../support/servers.ts";
import { openConsole } from "./operator.ts";

const { CONSOLE_SCREENSHOTS } = process.env;
/** Debian's packages are for its own Python, which need not be the first on the path. */
const PYTHON =
  ["/usr/bin/python3", "python3"].find(
    (python) => spawnSync(python, ["-c", "import prometheus_client"]).status === 0,
  ) ?? "python3";
const AWKWARD_ROUTE = "/a,b=c/*";

let browser, origin, gateway;

beforeAll(async () => {
  [browser, origin] = await Promise.all([launchBrowser(), echoOrigin()]);
  gateway = await startGateway({
    isolates: 2,
    config: {
      origin: origin.url,
      routes: [
        { path: "/orders/*", scopes: ["orders"] },
        { path: "/new/*", scopes: ["new"], mode: "report" },
        { path: AWKWARD_ROUTE, auth: "none" },
      ],
    },
  });
});

afterAll(() => Promise.all([browser?.close(), gateway?.close(), origin?.close()]));

const open = (options?) => openConsole(browser, gateway, options);
const total = async () => (await gateway.admin("GET", "/traffic")).total;

/** Sent to the isolate that the console does not talk to. */
async function send(path, token?) {
  const response = await fetch(gateway.urls[1] + path, {
    headers: token && { authorization: `Bearer ${token}` },
  });
  return response.json();
}

let refused;

test("another isolate's counts arrive by themselves, and are exact", async () => {
  const [ann, bo] = [
    await gateway.issue({ sub: "ann", scope: "orders new" }),
    await gateway.issue({ sub: "bo" }),
  ];
  await Promise.all(Array.from({ length: 40 }, () => send("/orders/1", ann)));
  await Promise.all([ann, ann, ann, bo].map((token) => send("/new/1", token)));
  await send(AWKWARD_ROUTE.replace("*", "1"));
  refused = await send("/orders/1", bo);
  await expect
    .poll(total, { timeout: 60_000, interval: 500 })
    .toEqual({ passed: 44, refused: 1, would_refuse: 1, failed: 0 });
});

test("Prometheus's own parser reads the metrics", async () => {
  const response = await fetch(`${gateway.url}/auth/admin/metrics`, {
    headers: { authorization: `Bearer ${ADMIN_TOKEN}` },
  });
  expect(response.headers.get("content-type")).toBe("text/plain; version=0.0.4; charset=utf-8");
  const program = `
import json, sys
from prometheus_client.parser import text_string_to_metric_families as parse
print(json.dumps([[f.type, s.name, s.labels, s.value] for f in parse(sys.stdin.read()) for s in f.samples]))`;
  const samples = JSON.parse(
    execFileSync(PYTHON, ["-c", program], { input: await response.text(), encoding: "utf8" }),
  );
  const values = (name, wanted) =>
    samples
      .filter(
        ([, found, labels]) =>
          found === `gatehouse_${name}` && Object.keys(wanted).every((key) => labels[key] === wanted[key]),
      )
      .map(([, , , value]) => value);
  expect(new Set(samples.map(([type]) => type))).toEqual(new Set(["counter", "histogram", "gauge"]));
  expect(values("requests_total", { route: "/orders/*" })).toEqual([40, 1, 0, 0]);
  expect(values("requests_total", { route: AWKWARD_ROUTE, result: "passed" })).toEqual([1]);
  expect(values("refusals_total", { result: "would_refuse", code: "scope_missing" })).toEqual([1]);
  const buckets = values("origin_duration_seconds_bucket", { route: "/orders/*" });
  expect(buckets).toEqual(buckets.toSorted((left, right) => left - right));
  expect([buckets.at(-1), ...values("gateway_duration_seconds_count", { route: "/orders/*" })]).toEqual([
    40, 41,
  ]);
});

test("a request id in the search finds its refusal, and is not offered for revocation", async () => {
  const { find, sees, card, page } = await open();
  await find(refused.request_id);
  await sees("403 scope_missing", card("Newest first"));
  expect(await card("Newest first").innerText()).toMatch(/lacks the scope orders.*GET \/orders\/\*.*bo/s);
  expect(await page.getByRole("button", { name: /^Revoke/ }).count()).toBe(0);
  await find(crypto.randomUUID());
  await sees("If this is a request id");
});

test("report mode shows the share that would be refused and who, and a breakdown narrows the list", async () => {
  const { visit, sees, card, row } = await open();
  await visit("Refusals");
  await sees("bo × 1", card("Report mode"));
  expect(await row("/new/*", card("Report mode")).innerText()).toMatch(/25%\s+1 of 4/);
  await card("By route").getByRole("link", { name: "/new/*" }).click();
  await sees("route: /new/*");
  await sees("would be scope_missing", card("Newest first"));
  expect(await card("Newest first").locator("tbody tr").count()).toBe(1);
  await visit("Configuration");
  await sees("scopes: new", row("report"));
});

test("with the origin stopped, the outage is the first thing on the first screen", async () => {
  await origin.close();
  const token = await gateway.issue({ scope: "orders" });
  for (let index = 0; index < 5; index++) await send("/orders/1", token);
  await expect.poll(async () => (await total()).failed, { timeout: 60_000, interval: 500 }).toBe(5);
  for (const [width, colorScheme] of [
    [1280, "light"],
    [340, "dark"],
  ]) {
    const { page, sees, card } = await open({ viewport: { width, height: 720 }, colorScheme });
    const alert = page.getByRole("alert").first();
    await sees("Failed5", card("Requests"));
    await sees(/^Origin .* is failing$/, alert);
    expect(await alert.innerText()).toContain("It cannot be reached: the latest 5 requests failed.");
    const { y, height } = await alert.boundingBox();
    expect(y + height).toBeLessThan(720);
    expect(await axeViolations(page)).toEqual([]);
    if (CONSOLE_SCREENSHOTS) await page.screenshot({ path: `${CONSOLE_SCREENSHOTS}/outage-${width}.png` });
  }
});
