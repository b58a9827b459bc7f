import { Refusal } from "../base/errors.ts";
import type { Services } from "../services.ts";
import type { TrafficAnswers, TrafficRequest } from "../traffic/store.ts";

const NO_RELAYS =
  'Traffic is counted by relays, and this gateway has none. Add the binding RELAY, for the Durable Object class Relay: "gatehouse check" prints the lines.';

export interface Gathered<Answer> {
  /** By region. */
  answers: Map<string, Answer>;
  unreachable: string[];
}

/** Asks every region's relay, or one. An answer that lacks some regions names them, and one that lacks all is an outage. */
export async function askRegions<Request extends TrafficRequest>(
  { relays, traffic, config }: Services,
  request: Request,
  only?: string,
): Promise<Gathered<TrafficAnswers[Request["kind"]]>> {
  if (!relays) throw new Refusal("not_found", NO_RELAYS);
  if (!config.traffic.counts)
    throw new Refusal("not_found", "Nothing is counted, because traffic.counts is false.");
  const regions: readonly string[] = config.revocation.regions;
  if (only !== undefined && !regions.includes(only))
    throw new Refusal("request_invalid", `region: must be one of ${regions.join(", ")}`);
  await traffic?.flush();
  type Answer = TrafficAnswers[Request["kind"]];
  const outcomes = await relays.each(
    (relay) => relay.traffic(request),
    only === undefined ? regions : [only],
  );
  const failures = outcomes.filter((outcome) => "failure" in outcome);
  if (failures.length === outcomes.length) {
    const reason = failures[0]?.failure;
    throw new Refusal("storage_unavailable", "No relay is answering. Try again shortly.", { reason });
  }
  return {
    answers: new Map(outcomes.flatMap((one) => ("value" in one ? [[one.region, one.value as Answer]] : []))),
    unreachable: failures.map(({ region }) => region),
  };
}
