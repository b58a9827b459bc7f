import { globSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";

/** Top to bottom, as in docs/architecture.md. Biome refuses circles between files. */
const LAYERS = [
  ...["admin", "events", "oauth", "signin", "browser", "console", "http", "upkeep"],
  ...["connections", "access", "proxy", "relay", "traffic", "people", "backchannel", "apps", "tokens"],
  ...["audit", "keys", "revocation", "storage", "config", "vault", "base"],
];

const imports = globSync("src/*/**/*.ts").flatMap((file) =>
  Array.from(readFileSync(file, "utf8").matchAll(/(?:from |import\()"(\.[^"]+)"/g), ([, path]) => ({
    file,
    from: file.split(/[/\\]/)[1],
    to: join(dirname(file), path).split(/[/\\]/)[1],
  })),
);

test("each folder of the Worker has a place in the order", () => {
  const folders = new Set(
    imports.flatMap(({ from, to }) => [from, to]).filter((name) => !name.endsWith(".ts")),
  );
  expect([...folders].toSorted()).toEqual([...LAYERS, "cli", "origin"].toSorted());
});

test("imports point down", () => {
  const pointsUp = ({ from, to }) =>
    !to.endsWith(".ts") && from !== "cli" && LAYERS.indexOf(to) < LAYERS.indexOf(from);
  expect(imports.filter(pointsUp)).toEqual([]);
});
