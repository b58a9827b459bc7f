import { readFileSync } from "node:fs";
import { brotliDecompressSync, gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { PAGE_MODULE, pageModule } from "../../scripts/console-page.ts";
import { PACKED_HTML } from "../../src/console/page.generated.ts";

test("the console's committed page is made from its current source", async () => {
  const committed = readFileSync(PAGE_MODULE, "utf8").replaceAll("\r\n", "\n");
  expect(committed === (await pageModule()), `${PAGE_MODULE} is stale: run "npm run console"`).toBe(true);
});

test("the console's page stays within its share of the Worker", () => {
  const html = brotliDecompressSync(Buffer.from(PACKED_HTML, "base64"));
  expect(gzipSync(html).length).toBeLessThan(26 * 1024);
});
