import { expect, test } from "vitest";
import { loadConfig } from "../../src/config/load.ts";
import { nearestRegion } from "../../src/relay/regions.ts";

const load = (revocation) => loadConfig({ issuer: "https://a.test", origin: "https://b.test", revocation });
const { regions } = load({}).value.revocation;

test.each([
  ["Seattle", "NA", "47.6", "-122.3", "wnam"],
  ["Toronto", "NA", "43.7", "-79.4", "enam"],
  ["Lisbon", "EU", "38.7", "-9.1", "weur"],
  ["Helsinki", "EU", "60.2", "24.9", "eeur"],
  ["Istanbul", "AS", "41.0", "29.0", "eeur"],
  ["Seoul", "AS", "37.6", "127.0", "apac-ne"],
  ["Jakarta", "AS", "-6.2", "106.8", "apac-se"],
  ["Hong Kong", "AS", "22.3", "114.2", "apac"],
  ["Auckland", "OC", "-36.8", "174.8", "oc"],
  ["São Paulo", "SA", "-23.6", "-46.6", "enam"],
  ["Cape Town", "AF", "-33.9", "18.4", "weur"],
])("%s is served from the nearest region", (_, continent, latitude, longitude, region) => {
  expect(nearestRegion(regions, { continent, latitude, longitude })).toBe(region);
});

test("a place that is known only by its continent, or not at all, still has a region", () => {
  expect(nearestRegion(regions, { continent: "EU" })).toBe("weur");
  expect(nearestRegion(["enam", "apac"], { continent: "OC" })).toBe("apac");
  for (const place of [undefined, {}, { continent: "T1", latitude: "" }, { continent: "constructor" }])
    expect(nearestRegion(["oc", "weur"], place)).toBe("oc");
});

test.each([
  [{ regions: [] }, /revocation\.regions.*remove the RELAY binding/],
  [{ regions: ["europe"] }, /revocation\.regions\[0\]/],
  [{ regions: ["weur", "weur"] }, /each region once/],
  [{ lease: "2d" }, /revocation\.lease.*at most 1d/],
])("%j is refused with the key's name", (revocation, message) => {
  expect(load(revocation).problems.join()).toMatch(message);
});
