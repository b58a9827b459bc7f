import type { NamedKeySet } from "../access/issuers.ts";
import { type Clock, MINUTE, within } from "../base/clock.ts";
import type { Background } from "../base/env.ts";
import { causeOf } from "../base/errors.ts";
import type { Services } from "../services.ts";
import type { State } from "../traffic/state.ts";
import { counted, PATIENCE, type Part, part, spanText } from "./status-part.ts";

/** Asking for the status fetches an issuer's keys no more often than this. */
const CHECKED_EVERY = 5 * MINUTE;
/** An issuer may have a key set for each of many tenants, and a request may make only so many calls. */
const TENANTS_CHECKED = 3;

async function keySetPart(
  { name, tenant, keys }: NamedKeySet,
  clock: Clock,
  background: Background,
): Promise<Part> {
  const refusal = await within(PATIENCE, keys.recent(CHECKED_EVERY, background)).then(
    () => undefined,
    causeOf,
  );
  const { keys: count, fetchedAt, failure } = keys.state();
  const source = fetchedAt ? `fetched ${spanText(clock.now() - fetchedAt)} ago` : "from the configuration";
  const held = `${counted(count, "key")}, ${source}.`;
  const label = tenant ? `${name}, tenant ${tenant}` : name;
  const subject = name === "self" ? "Own key set" : `Key set of ${label}`;
  const say = (state: State, detail: string): Part =>
    part("issuer", label, subject, state, detail, fetchedAt);
  if (refusal)
    return say("failing", `Its tokens cannot be checked. Cannot fetch ${failure ?? `its keys: ${refusal}`}.`);
  return failure ? say("degraded", `Still using ${held} Cannot fetch ${failure}.`) : say("ok", held);
}

export async function issuerParts({ issuers, clock }: Services, background: Background): Promise<Part[]> {
  const hasFailed = ({ keys }: NamedKeySet): number => Number(keys.state().failure !== undefined);
  const checked = [...Map.groupBy(issuers.keySets(), ({ name }) => name).values()].flatMap((sets) =>
    sets.toSorted((left, right) => hasFailed(right) - hasFailed(left)).slice(0, TENANTS_CHECKED),
  );
  // Introspection cannot be tried without a token, so only a failure is known.
  const introspected = issuers.introspected.flatMap(({ name, introspector }) =>
    introspector?.failure
      ? part("issuer", name, `Introspection at ${name}`, "failing", introspector.failure)
      : [],
  );
  return [...(await Promise.all(checked.map((set) => keySetPart(set, clock, background)))), ...introspected];
}
