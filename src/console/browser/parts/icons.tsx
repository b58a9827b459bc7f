import type { VNode } from "preact";

const CIRCLE = "M3 12a9 9 0 1 0 18 0a9 9 0 1 0-18 0";

const PATHS = {
  gate: "M4 21V4h4v3h2V4h4v3h2V4h4v17h-5v-6a3 3 0 0 0-6 0v6z",
  pulse: "M3 12h4l3-7 4 14 3-7h4",
  ticket: "M3 6h18v4a2 2 0 0 0 0 4v4H3v-4a2 2 0 0 0 0-4zM14 10v4",
  ban: `${CIRCLE}M6 6l12 12`,
  key: "M3 12a4 4 0 1 0 8 0a4 4 0 1 0-8 0M11 12h10v4M17 12v3",
  grid: "M4 4h6v6H4zM14 4h6v6h-6zM4 14h6v6H4zM14 14h6v6h-6z",
  person: "M8 8a4 4 0 1 0 8 0a4 4 0 1 0-8 0M4 21c1-7 15-7 16 0",
  steps: "M3 7l2 2 4-4M3 17l2 2 4-4M13 7h8M13 17h8",
  clock: `${CIRCLE}M12 7v5l3 2`,
  search: "M3 10a7 7 0 1 0 14 0a7 7 0 1 0-14 0M15 15l6 6",
  refresh: "M20 4v5h-5M19.5 9A8 8 0 1 0 20 14",
  shield: "M12 3l8 3c0 8-2 12-8 15-6-3-8-7-8-15z",
  sliders: "M4 7h16M4 17h16M9 4v6M15 14v6",
  dash: "M6 12h12",
  alert: "M12 5v9M12 19v0",
  check: "M5 13l5 5 9-11",
  cross: "M6 6l12 12M18 6L6 18",
};

export type IconName = keyof typeof PATHS;

export function Icon({ name }: { name: IconName }): VNode {
  return (
    <svg class="icon" viewBox="0 0 24 24" aria-hidden="true">
      <path d={PATHS[name]} />
    </svg>
  );
}

/** It names the host too, so that nobody takes production for staging. */
export function Brand(): VNode {
  return (
    <span class="brand">
      <Icon name="gate" />
      <span>
        Gatehouse <small>{location.host}</small>
      </span>
    </span>
  );
}
