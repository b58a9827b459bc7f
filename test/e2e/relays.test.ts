import { expect, onTestFinished, test } from "vitest";
import { startGateway } from "./support/gateway.ts";
import { echoOrigin } from "./support/servers.ts";

const PLACES = {
  weur: { continent: "EU", latitude: "38.72", longitude: "-9.14" },
  oc: { continent: "OC", latitude: "-36.85", longitude: "174.76" },
  "apac-ne": { continent: "AS", latitude: "35.68", longitude: "139.69" },
};
const BOTH = expect.arrayContaining(["weur", "oc"]);
const WITHOUT_RELAYS = { KEYRING: { className: "Keyring", scriptName: "gateway-0", useSQLite: true } };

test("relays are added to a running gateway, and carry its regions through a deploy while D1 fails", async () => {
  const origin = await echoOrigin();
  const worker = { durableObjects: WITHOUT_RELAYS };
  // With no staleness allowed, every request asks its relay and the test need not sleep.
  const config = { origin: origin.url, revocation: { max_staleness: "0s" } };
  const gateway = await startGateway({ config, isolates: 3, worker });
  onTestFinished(() => Promise.all([gateway.close(), origin.close()]));
  const { admin, miniflare } = gateway;
  const alter = async (change) => (await miniflare.getD1Database("DB")).exec(`ALTER TABLE ${change}`);

  const tokens = [];
  for (const sub of ["stays", "leaves"])
    tokens.push(await gateway.issue({ sub }), (await admin("POST", "/api-keys", { sub })).api_key);
  async function statuses(isolate, region) {
    const { fetch } = await miniflare.getWorker(`gateway-${isolate}`);
    const send = async (token) => {
      const headers = { authorization: `Bearer ${token}` };
      const response = await fetch(`${gateway.url}/data`, { headers, cf: PLACES[region] });
      await response.text();
      return response.status;
    };
    return (await Promise.all(tokens.map(send))).join(" ");
  }
  const everywhere = () => Promise.all([statuses(1, "weur"), statuses(2, "oc")]);
  const current = async () =>
    (await admin("GET", "/relays")).items.flatMap(({ region, state }) => (state === "current" ? region : []));

  expect(await everywhere()).toEqual(["200 200 200 200", "200 200 200 200"]);
  expect(await admin("GET", "/relays")).toMatchObject({ enabled: false, items: [] });

  delete worker.durableObjects;
  await gateway.redeploy();
  expect(await everywhere()).toEqual(["200 200 200 200", "200 200 200 200"]);
  expect(await current()).toEqual(BOTH);

  const items = [{ sub: "leaves" }, ...Array.from({ length: 6000 }, (_, index) => ({ jti: `old-${index}` }))];
  expect((await admin("POST", "/revocations/batch", { items })).lagging).toBeUndefined();
  expect(await everywhere()).toEqual(["200 200 401 401", "200 200 401 401"]);
  // No relay is asked between this write and the failure, so only the push can have brought it.
  expect((await admin("POST", "/revocations", { token: tokens[0] })).lagging).toBeUndefined();

  for (const table of ["revocations", "tokens"]) await alter(`${table} RENAME TO away_${table}`);
  await gateway.redeploy();
  expect(await everywhere()).toEqual(["401 200 401 401", "401 200 401 401"]);
  // A region that has no copy shows that D1 does fail.
  expect(await statuses(0, "apac-ne")).toBe("500 500 500 500");
  for (const table of ["revocations", "tokens"]) await alter(`away_${table} RENAME TO ${table}`);
  await admin("POST", "/relays/sync");
  // A log of this length is copied in pages, after the answer.
  await expect.poll(current, { timeout: 60_000 }).toEqual(BOTH);
  expect(await everywhere()).toEqual(["401 200 401 401", "401 200 401 401"]);

  worker.durableObjects = WITHOUT_RELAYS;
  await gateway.redeploy();
  const { lagging } = await admin("POST", "/revocations", { sub: "stays" });
  expect(lagging).toEqual(BOTH);
  expect(await everywhere()).toEqual(["401 401 401 401", "401 401 401 401"]);
  expect(gateway.logs.join()).not.toMatch(/different request|"internal"/);
});
