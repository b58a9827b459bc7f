export function printRow(label: string, cells: string[]): void {
  console.log(label.padEnd(52) + cells.map((cell) => cell.padStart(13)).join(""));
}

/** Prints whether a target is met. A miss makes the benchmark exit with 1. */
export function printTarget(isMet: boolean, figures: string, label: string): void {
  console.log(`${isMet ? "met   " : "MISSED"} ${figures}: ${label}`);
  if (!isMet) process.exitCode = 1;
}
