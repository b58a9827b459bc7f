import type { ComponentChildren, VNode } from "preact";
import type { Point } from "../answers.ts";
import type { Tone } from "./text.tsx";
import { exactly } from "./time.tsx";

/** One colour of the stack, from the bottom up, with the figure that the legend gives for it. */
export type Layer = [label: string, tone: Tone, read: (point: Point) => number, figure: ComponentChildren];

export const amount = new Intl.NumberFormat("en", { maximumFractionDigits: 1 }).format;

/** Stacked bars over time. The picture is stretched to fit, so its text is outside it. */
export function Chart({ series, layers, unit }: { series: Point[]; layers: Layer[]; unit: string }): VNode {
  const heightOf = (point: Point, count?: number): number =>
    layers.slice(0, count).reduce((sum, [, , read]) => sum + read(point), 0);
  const peak = Math.max(...series.map((point) => heightOf(point)));
  const scale = `Since ${exactly(series[0]?.at ?? "")}. Peak: ${amount(peak)} ${unit}`;
  return (
    <>
      <ul class="figures">
        {layers.map(([label, tone, , figure]) => (
          <li key={label} class={tone}>
            <small>{label}</small>
            {figure}
          </li>
        ))}
      </ul>
      <svg
        class="chart"
        role="img"
        aria-label={scale}
        viewBox={`0 0 ${series.length} ${peak || 1}`}
        preserveAspectRatio="none"
      >
        {series.map((point, x) =>
          layers.map(([label, tone, read], index) => (
            <rect key={label} class={tone} x={x} y={heightOf(point, index)} width={0.8} height={read(point)}>
              <title>{`${label}: ${amount(read(point))} ${unit}, ${exactly(point.at)}`}</title>
            </rect>
          )),
        )}
      </svg>
      <small>{scale}</small>
    </>
  );
}
