import { existsSync, globSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { parse } from "smol-toml";
import { expect, test } from "vitest";
import { errorCodes } from "../../src/base/errors.ts";
import { loadConfig } from "../../src/config/load.ts";
import { configKeys } from "./surface.ts";

const read = (file) => readFileSync(file, "utf8");
const pages = globSync(["*.md", "docs/*.md"]).toSorted();
const unnamed = (page, names) =>
  [...new Set(names)].filter((name) => !new RegExp(`\`[\\w.]*\\b${name}[.\`]`).test(read(page)));

const examples = pages.flatMap((page) =>
  [...read(page).matchAll(/^ *```(toml|json)\n(.*?)```/gms)].flatMap(([, language, text], index) => {
    const parsed = language === "toml" ? parse(text) : JSON.parse(text);
    const config = parsed.$schema ? parsed : parsed.vars?.GATEWAY;
    return config ? [[`${page}, example ${index + 1}`, config]] : [];
  }),
);

test("every configuration in the docs is found", () => {
  const written = pages.flatMap((page) => read(page).match(/```\w+\n[^`]*(vars\.GATEWAY|"\$schema")/g) ?? []);
  expect(examples.length).toBe(written.length);
  expect(examples.length).toBeGreaterThan(25);
});

test.each(examples)("%s loads", (_, config) => {
  const whole = { issuer: "https://api.example.com", origin: "https://origin.example.com", ...config };
  expect(loadConfig(JSON.stringify(whole)).problems).toBeUndefined();
});

test.each(pages)("each link in %s leads to a page and a heading that exist", (page) => {
  const anchorsOf = (file) =>
    read(file)
      .match(/^#+ .*/gm)
      .map((heading) =>
        heading
          .replace(/^#+ |[^\w -]/g, "")
          .toLowerCase()
          .replaceAll(" ", "-"),
      );
  const broken = [...read(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)].filter(
    ([, target, anchor]) => {
      const file = target ? join(dirname(page), target) : page;
      return !existsSync(file) || (anchor && !anchorsOf(file).includes(anchor));
    },
  );
  expect(broken.map(([link]) => link)).toEqual([]);
});

test("the README links to every page", () => {
  expect(pages.filter((page) => page !== "README.md" && !read("README.md").includes(`(${page})`))).toEqual(
    [],
  );
});

test("the reference names every configuration key, error code and log event", () => {
  const keys = configKeys().flatMap(
    (path) => /^(?!\$).*?(\w+)$/.exec(path.replace(/=.*|\[\]/g, ""))?.[1] ?? [],
  );
  expect(unnamed("docs/configuration.md", keys)).toEqual([]);
  const events = globSync("src/**/*.ts").flatMap((file) =>
    Array.from(read(file).matchAll(/\blog\(\s*"(?:info|warn|error)",\s*"(\w+)"/g), ([, event]) => event),
  );
  expect(unnamed("docs/api.md", [...Object.keys(errorCodes), ...events])).toEqual([]);
});
