import type { Issuer } from "./issuer.ts";
import { type Contender, percentile, race, speedRatio, sum, TURN_REQUESTS, type Turn } from "./race.ts";
import { printRow, printTarget } from "./report.ts";

const MILLION = 1_000_000;
const RULE = { require: 'params.id == sub || "admin" in roles || claims.client_id == "web"' };

/** A part of what Cloudflare knows of a request. A copy of the request carries it on, at a cost. */
const USUAL_CF = {
  ...{ asn: 64496, asOrganization: "Example", colo: "LHR", clientTcpRtt: 12, httpProtocol: "HTTP/2" },
  ...{
    continent: "EU",
    country: "GB",
    region: "England",
    regionCode: "ENG",
    city: "London",
    postalCode: "EC1A",
  },
  ...{ latitude: "51.50", longitude: "-0.12", timezone: "Europe/London" },
  ...{ tlsVersion: "TLSv1.3", tlsCipher: "AEAD-AES128-GCM-SHA256", tlsClientAuth: { certPresented: "0" } },
};

/** What Cloudflare and a browser add to a request. */
const USUAL_HEADERS = [
  "Accept-Encoding: gzip, br",
  "Accept-Language: en-GB,en;q=0.9",
  "CF-Connecting-IP: 192.0.2.1",
  "CF-IPCountry: GB",
  "CF-Ray: 8f2a1b3c4d5e6f70",
  'CF-Visitor: {"scheme":"https"}',
  "Connection: Keep-Alive",
  "Origin: https://app.example.com",
  "Referer: https://app.example.com/",
  "Sec-Fetch-Dest: empty",
  "Sec-Fetch-Mode: cors",
  "Sec-Fetch-Site: same-site",
  "X-Forwarded-Proto: https",
  "X-Real-IP: 192.0.2.1",
  // Miniflare makes `request.cf` of this one.
  `MF-CF-Blob: ${JSON.stringify(USUAL_CF)}`,
];

export const CONTENDERS: Record<string, Contender> = {
  passThrough: { label: "fetch alone, with no work on headers", rival: "passThrough" },
  bare: { label: "a proxy that checks nothing", rival: "bare" },
  twin: { label: "the same again, to show the noise", rival: "bare" },
  seen: { label: "Gatehouse, tokens seen before" },
  rule: { label: "the same, on a route with require", route: RULE },
  routes: { label: "the same, 500 routes", routes: 500 },
  million: { label: "the same, 1,000,000 revocations", revocations: MILLION },
  bareBrowser: { label: "the proxy, with 18 headers and request.cf", rival: "bare", headers: USUAL_HEADERS },
  browser: { label: "Gatehouse, with 18 headers and request.cf", headers: USUAL_HEADERS },
  jose: { label: "jose, local key set, no revocation", rival: "jose", isFresh: true },
  fresh: { label: "Gatehouse, tokens never seen", isFresh: true },
  freshMillion: { label: "the same, 1,000,000 revocations", isFresh: true, revocations: MILLION },
  hono: { label: "Hono's jwk, no revocation", rival: "hono", isFresh: true },
  storage: { label: "KV and D1 on every request", rival: "storage", isFresh: true },
};

const COMPARISONS: [label: string, measured: string, against: string, least?: number][] = [
  ["tokens seen before, to a proxy that checks nothing", "seen", "bare", 0.95],
  ["tokens never seen, to jose alone", "fresh", "jose", 1],
  ["a route with require, to one without", "rule", "seen", 0.97],
  ["500 routes, to 5", "routes", "seen", 0.9],
  ["1,000,000 revocations, to none: tokens seen before", "million", "seen", 0.9],
  ["1,000,000 revocations, to none: tokens never seen", "freshMillion", "fresh", 0.9],
  ["tokens seen before, to the earlier commit", "seen", "seenBefore", 1],
  ["tokens never seen, to the earlier commit", "fresh", "freshBefore", 1],
  ["the earlier commit, to a proxy that checks nothing", "seenBefore", "bare"],
  ["the earlier commit, to jose alone", "freshBefore", "jose"],
  ["with 18 headers and request.cf, to the proxy with the same", "browser", "bareBrowser"],
  ["one proxy to its twin, which would be 1 without noise", "twin", "bare"],
];

/**
 * Who runs beside whom, and for what share of the time. Heats are small because a gateway's background work goes
 * by the clock, and so weighs more on each request the longer that the gateway waits for its turn.
 */
const HEATS: [names: string[], share: number][] = [
  [["bare", "twin", "seen"], 3],
  [["jose", "fresh"], 2],
  [["seen", "rule", "routes", "million"], 3],
  [["fresh", "freshMillion"], 1],
  [["bareBrowser", "browser"], 1],
  [["passThrough", "hono", "storage"], 0.5],
];

export interface SpeedOptions {
  names: string[];
  seconds: number;
  /** A commit whose gateway runs beside this one's. */
  against: string | undefined;
}

/** The heats that compare any of `names`, and one more for those that are left over. */
function heatsOf(names: string[]): typeof HEATS {
  const heats = HEATS.map(([all, share]): (typeof HEATS)[number] => [
    all.filter((name) => names.includes(name)),
    share,
  ]).filter(([chosen]) => chosen.length > 1);
  const left = names.filter((name) => name in CONTENDERS && !heats.some(([chosen]) => chosen.includes(name)));
  return left.length > 0 ? [...heats, [left, 1]] : heats;
}

function contendersOf(names: string[], against: string | undefined): Record<string, Contender> {
  const contenders: Record<string, Contender> = {};
  for (const [name, contender] of Object.entries(CONTENDERS)) {
    if (!names.includes(name)) continue;
    contenders[name] = contender;
    if (against && (name === "seen" || name === "fresh"))
      contenders[`${name}Before`] = { ...contender, label: `the same, at ${against}`, commit: against };
  }
  return contenders;
}

function figuresOf(turns: Turn[]): string[] {
  const requests = turns.length * TURN_REQUESTS;
  const latencies = turns.flatMap((turn) => turn.latencies);
  return [
    ((1000 * requests) / sum(turns.map(({ elapsed }) => elapsed))).toFixed(0),
    ((1000 * sum(turns.map(({ cpu }) => cpu))) / requests).toFixed(1),
    percentile(latencies, 0.5).toFixed(1),
    percentile(latencies, 0.99).toFixed(1),
  ];
}

async function runHeat(
  issuer: Issuer,
  contenders: Record<string, Contender>,
  seconds: number,
): Promise<void> {
  const results = await race(issuer, contenders, seconds);
  const [first = []] = results.values();
  console.log(`\nThroughput: ${first.length} turns each, of ${TURN_REQUESTS} requests\n`);
  printRow("", ["requests/s", "µs of CPU", "p50 ms", "p99 ms"]);
  for (const [name, { label }] of Object.entries(contenders))
    printRow(label, figuresOf(results.get(name) ?? []));
  console.log();
  for (const [label, name, against, least] of COMPARISONS) {
    const [measured, baseline] = [results.get(name), results.get(against)];
    if (!measured || !baseline) continue;
    const { ratio, margin } = speedRatio(measured, baseline, "cpu");
    const byClock = speedRatio(measured, baseline, "elapsed").ratio;
    const figures = `${ratio.toFixed(3)} ± ${margin.toFixed(3)} (${byClock.toFixed(3)} by the clock)`;
    if (least) printTarget(ratio >= least, `${figures}, at least ${least}`, label);
    else console.log(`       ${figures}: ${label}`);
  }
}

/** Prints the throughput of a warm isolate. */
export async function measureSpeed(issuer: Issuer, { names, seconds, against }: SpeedOptions): Promise<void> {
  const heats = heatsOf(names);
  const shares = sum(heats.map(([, share]) => share));
  // The earlier commit runs only in the first heat of each row that it has.
  const compared = new Set<string>();
  for (const [chosen, share] of heats) {
    const isFirst = !chosen.some((name) => compared.has(name));
    for (const name of chosen) compared.add(name);
    await runHeat(issuer, contendersOf(chosen, isFirst ? against : undefined), (seconds * share) / shares);
  }
}
