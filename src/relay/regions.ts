import type { Region } from "../config/revocation.ts";

type Point = readonly [latitude: number, longitude: number];

/** A request's `cf`. Its `continent`, `latitude` and `longitude` say where the request came from. */
export type Place = Record<string, unknown>;

/** Roughly where each region's data centres are. */
const CENTRES: Record<Region, Point> = {
  wnam: [38, -117],
  enam: [38, -80],
  weur: [50, 2],
  eeur: [50, 21],
  apac: [22, 105],
  "apac-ne": [36, 134],
  "apac-se": [1, 104],
  oc: [-34, 151],
  sam: [-20, -52],
  afr: [-8, 24],
  me: [27, 48],
};

/** The regions on a continent, or the ones that its cables run to. A line on the globe would cross deserts and poles. */
const CONTINENTS = new Map(
  Object.entries<Region[]>({
    NA: ["enam", "wnam"],
    EU: ["weur", "eeur"],
    AS: ["apac", "apac-ne", "apac-se", "me", "eeur"],
    OC: ["oc"],
    SA: ["sam", "enam"],
    AF: ["afr", "weur"],
  }),
);

const RADIAN = Math.PI / 180;

/** The cosine of the angle between two points, which grows as they come closer. */
function closeness([latitudeA, longitudeA]: Point, [latitudeB, longitudeB]: Point): number {
  const [a, b] = [latitudeA * RADIAN, latitudeB * RADIAN];
  return Math.sin(a) * Math.sin(b) + Math.cos(a) * Math.cos(b) * Math.cos((longitudeA - longitudeB) * RADIAN);
}

/** The region that serves a place. A place that is not known gets the first. */
export function nearestRegion(regions: readonly Region[], place: Place | undefined): Region {
  const continent = CONTINENTS.get(String(place?.continent)) ?? [];
  const exact: Point = [
    Number.parseFloat(String(place?.latitude)),
    Number.parseFloat(String(place?.longitude)),
  ];
  const point = exact.every(Number.isFinite) ? exact : continent[0] && CENTRES[continent[0]];
  const near = regions.filter((region) => continent.includes(region));
  return (near.length > 0 ? near : regions).reduce((best, region) =>
    point && closeness(point, CENTRES[region]) > closeness(point, CENTRES[best]) ? region : best,
  );
}
