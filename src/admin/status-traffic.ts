import { asRefusal } from "../base/errors.ts";
import type { Config } from "../config/schema.ts";
import type { Services } from "../services.ts";
import { originName } from "../traffic/outcome.ts";
import { LATELY, originState, ownFailures } from "../traffic/state.ts";
import { type OriginRecord, type Tally, TallySum } from "../traffic/tally.ts";
import { counted, type Part, part, spanText } from "./status-part.ts";
import { askRegions } from "./traffic-regions.ts";

const PERIOD = `in the last ${spanText(LATELY)}`;

const FAILURES: Record<string, string> = {
  origin_unreachable: "It cannot be reached",
  origin_timeout: "It does not answer in time",
};

function originNames({ origin, routes }: Config): string[] {
  const origins = routes.flatMap((route) => [route, ...route.choose].flatMap((one) => one.origin ?? []));
  return [...new Set([origin, ...origins].map(originName))];
}

function originPart(
  name: string,
  ever: OriginRecord | undefined,
  lately: OriginRecord | undefined,
  now: number,
): Part {
  const state = originState(ever, lately);
  const sentences = [
    lately
      ? `${lately.failed.toLocaleString("en")} of ${counted(lately.requests, "request")} failed ${PERIOD}.`
      : `No request went to it ${PERIOD}.`,
  ];
  if (ever && state === "failing") {
    const latest = ever.streak === 1 ? "request" : counted(ever.streak, "request");
    sentences.unshift(`${FAILURES[ever.lastCode] ?? "It answers with errors"}: the latest ${latest} failed.`);
  }
  if (ever?.lastAnsweredAt && state !== "ok")
    sentences.push(`Its last good answer was ${spanText(now - ever.lastAnsweredAt)} ago.`);
  return part(
    "origin",
    name,
    `Origin ${name.replace(/^https?:\/\//, "")}`,
    state,
    sentences.join(" "),
    ever?.lastAnsweredAt,
  );
}

function gatewayPart(lately: Tally): Part {
  const { state, requests, failed, codes } = ownFailures(lately);
  const detail = failed
    ? `It failed ${failed.toLocaleString("en")} of ${counted(requests, "request")} ${PERIOD}, with ${codes.join(" and ")}.`
    : `${counted(requests, "request")} ${PERIOD}, and no failure of its own.`;
  return part("gateway", "gateway", "Gateway", state, detail);
}

/** An origin is judged by the requests that were really sent to it. The gateway sends it none of its own. */
export async function trafficParts(services: Services): Promise<Part[]> {
  const names = originNames(services.config);
  const now = services.clock.now();
  const gather = async (request: { kind: "ever" } | { kind: "recent"; since: number }): Promise<Tally> => {
    const { answers } = await askRegions(services, request);
    return [...answers.values()].reduce((sum, tally) => sum.add(tally), new TallySum()).tally;
  };
  try {
    await services.traffic?.flush();
    const [ever, lately] = await Promise.all([
      gather({ kind: "ever" }),
      gather({ kind: "recent", since: now - LATELY }),
    ]);
    const find = ({ origins }: Tally, name: string): OriginRecord | undefined =>
      origins.find((one) => one.name === name);
    return [
      ...names.map((name) => originPart(name, find(ever, name), find(lately, name), now)),
      gatewayPart(lately),
    ];
  } catch (error) {
    const detail = services.relays ? asRefusal(error).message : "Without relays, nothing counts its answers.";
    return names.map((name) => ({
      ...part("origin", name, "", "idle", detail),
      title: `Origin ${name} is not watched`,
    }));
  }
}
