/** The buckets' upper bounds, in milliseconds. They are stored by position, so they must not change. */
export const BOUNDS = [1, 2, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000, 30_000];

/** A count for each bound, then the count of what was slower still, then the sum of all the times. */
export type Histogram = number[];

const SUM = BOUNDS.length + 1;

export function newHistogram(): Histogram {
  return Array<number>(SUM + 1).fill(0);
}

export function observe(histogram: Histogram, milliseconds: number): void {
  let bucket = 0;
  while (milliseconds > (BOUNDS[bucket] ?? Infinity)) bucket++;
  histogram[bucket] = (histogram[bucket] ?? 0) + 1;
  if (milliseconds > 0) histogram[SUM] = (histogram[SUM] ?? 0) + milliseconds;
}

export function addHistogram(total: Histogram, more: Histogram): void {
  for (const [index, value] of more.entries()) total[index] = (total[index] ?? 0) + value;
}

/** How many times were within each bound, and last how many there were in all. */
export function cumulative(histogram: Histogram): number[] {
  let count = 0;
  return histogram.slice(0, SUM).map((value) => (count += value));
}

export function sumOf(histogram: Histogram): number {
  return histogram[SUM] ?? 0;
}

export interface Latency {
  mean: number;
  p50: number;
  p95: number;
  p99: number;
}

/** The mean is exact. A percentile is the upper bound of the bucket that holds it. */
export function latencyOf(histogram: Histogram): Latency | null {
  const counts = cumulative(histogram);
  const count = counts.at(-1);
  if (!count) return null;
  const percentile = (share: number): number =>
    BOUNDS[counts.findIndex((within) => within >= share * count)] ?? Math.max(...BOUNDS);
  return {
    mean: Math.round((10 * sumOf(histogram)) / count) / 10,
    p50: percentile(0.5),
    p95: percentile(0.95),
    p99: percentile(0.99),
  };
}
