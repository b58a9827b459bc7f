/**
 * The console's packed page. `gateway.ts` imports this file before any other, which puts the page at the head of the
 * bundle. In the middle of the code it would spoil gzip's tables on both sides, and add 2 KiB to every upload.
 */
export const loadConsolePage = (): Promise<typeof import("./console/page.generated.ts")> =>
  import("./console/page.generated.ts");
