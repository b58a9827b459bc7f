import type { VNode } from "preact";
import type { SigningKey } from "../answers.ts";
import { Badge, type Tone } from "../parts/text.tsx";
import { exactly, When } from "../parts/time.tsx";
import { useSession } from "../session.ts";
import { Revoke } from "./revoke.tsx";

const STATES: Record<SigningKey["state"], { tone: Tone; change: string }> = {
  next: { tone: "info", change: "Starts signing " },
  active: { tone: "good", change: "Retires " },
  retired: { tone: "plain", change: "Leaves the key set " },
};

const PHASES = {
  published: "Published",
  signing: "Signing",
  planned: "Will sign",
  verifying: "Verifying only",
};

type Span = [phase: keyof typeof PHASES, from: number, to: number];

function spansOf({ state, created_at, activated_at, retired_at, changes_at }: SigningKey): Span[] {
  const created = Date.parse(created_at);
  const changes = Date.parse(changes_at);
  if (state === "next") {
    // It will sign for as long as it was published: one period.
    return [
      ["published", created, changes],
      ["planned", changes, 2 * changes - created],
    ];
  }
  const activated = Date.parse(activated_at ?? created_at);
  const retired = Date.parse(retired_at ?? changes_at);
  const spans: Span[] = [
    ["published", created, activated],
    ["signing", activated, retired],
    ["verifying", retired, changes],
  ];
  return spans.filter(([, from, to]) => to > from);
}

export function KeyTimeline({ keys }: { keys: SigningKey[] }): VNode {
  const now = useSession().now();
  const times = [now, ...keys.flatMap(spansOf).flatMap(([, from, to]) => [from, to])];
  const start = Math.min(...times);
  const length = Math.max(...times) - start;
  const share = (duration: number): string => `${(100 * duration) / length}%`;
  const moment = (time: number): string => exactly(new Date(time).toISOString());

  return (
    <>
      <ul class="timeline">
        {keys.map((key) => (
          <li key={key.kid}>
            <Badge tone={STATES[key.state].tone}>{key.state}</Badge>
            <div>
              <code title={key.kid}>{key.kid.slice(0, 12)}…</code>{" "}
              <span class="quiet">
                {key.alg}
                {key.use === "id_tokens" && ", ID tokens"}
              </span>
              <small>
                <When before={STATES[key.state].change} time={key.changes_at} />
              </small>
            </div>
            <div class="track" aria-hidden="true">
              {spansOf(key).map(([phase, from, to]) => (
                <i
                  key={phase}
                  class={phase}
                  title={`${PHASES[phase]} from ${moment(from)} to ${moment(to)}`}
                  style={{ left: share(from - start), width: share(to - from) }}
                />
              ))}
              <i class="now" style={{ left: share(now - start) }} />
            </div>
            <Revoke by="kid" value={key.kid} />
          </li>
        ))}
      </ul>
      <p class="legend" aria-hidden="true">
        {Object.entries({ ...PHASES, now: "Now" }).map(([phase, label]) => (
          <span key={phase}>
            <i class={phase} />
            {label}
          </span>
        ))}
      </p>
    </>
  );
}
