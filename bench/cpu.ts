import { existsSync, readdirSync, readFileSync } from "node:fs";

/** Only Linux tells one process of another's CPU time finely enough. Elsewhere the clock stands in. */
export const HAS_CPU_TIME = existsSync("/proc/self/schedstat");

function read(file: string): string {
  try {
    return readFileSync(file, "utf8");
  } catch {
    // The thread or process has ended since it was listed.
    return "";
  }
}

/** The workerd processes that this one has started. */
export function workerdProcesses(): string[] {
  if (!HAS_CPU_TIME) return [];
  return readdirSync("/proc").filter(
    (id) =>
      /^\d+$/.test(id) &&
      /^\d+ \(workerd\) \S (\d+)/.exec(read(`/proc/${id}/stat`))?.[1] === `${process.pid}`,
  );
}

/** The milliseconds of CPU that a process has used, in all of its threads, so that collecting garbage counts. */
export function cpuTime(id: string | undefined): number {
  if (id === undefined) return performance.now();
  const nanoseconds = readdirSync(`/proc/${id}/task`).map((thread) =>
    Number(read(`/proc/${id}/task/${thread}/schedstat`).split(" ")[0]),
  );
  return nanoseconds.reduce((sum, each) => sum + each) / 1e6;
}
