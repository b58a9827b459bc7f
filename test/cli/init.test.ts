import { readdirSync, readFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { parse } from "smol-toml";
import { expect, test } from "vitest";
import { folderWith, gatehouse } from "./support/project.ts";

const read = (...path) => readFileSync(join(...path), "utf8");
const contents = (folder) =>
  Object.fromEntries(
    readdirSync(folder, { recursive: true, withFileTypes: true })
      .filter((entry) => entry.isFile())
      .map(({ parentPath, name }) => [
        join(parentPath, name).slice(folder.length + 1),
        read(parentPath, name),
      ]),
  );

test("makes a project in a new folder, named after it, with the bindings of the real wrangler.toml", async () => {
  const parent = folderWith();
  const { status, stdout } = await gatehouse(["init", "apps/My Café $& API"], parent);
  expect([status, stdout]).toEqual([0, expect.stringMatching(/npm install\n {2}npm start\n$/)]);

  const files = contents(join(parent, "apps/My Café $& API"));
  expect(Object.keys(files).sort()).toEqual([
    ".gitignore",
    "package.json",
    "src/gateway.ts",
    "wrangler.toml",
  ]);
  const own = parse(read("wrangler.toml"));
  expect(parse(files["wrangler.toml"])).toEqual({
    ...own,
    ratelimits: own.ratelimits.map((limit) => ({
      ...limit,
      namespace_id: expect.stringMatching(/^\d{7,9}$/),
    })),
    name: "my-cafe-api",
    main: "src/gateway.ts",
    d1_databases: [
      { binding: "DB", database_name: "my-cafe-api", migrations_dir: "node_modules/gatehouse/migrations" },
    ],
  });
  expect(JSON.parse(files["package.json"])).toMatchObject({
    scripts: { start: "gatehouse start", deploy: "gatehouse deploy" },
    dependencies: { gatehouse: `file:${resolve(".")}` },
    devDependencies: { node: expect.any(String), wrangler: expect.any(String) },
  });
  expect(files[".gitignore"]).toMatch(/^\.dev\.vars\n\.deploy\.vars\*$/m);
});

test("gives each project a rate limit of its own, and a .gitignore that git can read", async () => {
  const parent = folderWith({ "a/.gitignore": Buffer.from("\uFEFFmine\r\n", "utf16le") });
  await Promise.all(["a", "b"].map((name) => gatehouse(["init", name], parent)));
  const idIn = (folder) => parse(read(folder, "wrangler.toml")).ratelimits[0].namespace_id;
  expect(new Set([join(parent, "a"), join(parent, "b"), "."].map(idIn)).size).toBe(3);
  expect(read(parent, "a/.gitignore")).toMatch(/^mine\r\nnode_modules\/\n/);
});

test("changes nothing that is there, and nothing at all the second time", async () => {
  const manifest = {
    scripts: { start: "node app.js" },
    dependencies: { wrangler: "4.200.0" },
    devDependencies: { gatehouse: "1" },
  };
  const kept = { "wrangler.jsonc": "{}", "src/gateway.ts": "// Mine" };
  const folder = folderWith({
    ...kept,
    "package.json": JSON.stringify(manifest, null, "\t"),
    ".gitignore": "/node_modules",
  });
  expect((await gatehouse(["init"], folder)).stdout).toContain("npx gatehouse start");

  const files = contents(folder);
  expect(files).toEqual({
    ...kept,
    "package.json": expect.stringMatching(/^\{\n\t"scripts"/),
    ".gitignore": "/node_modules\n.wrangler/\n.dev.vars\n.deploy.vars*\n",
  });
  const { scripts, dependencies, devDependencies } = JSON.parse(files["package.json"]);
  expect(scripts).toEqual({ start: "node app.js", check: "gatehouse check", deploy: "gatehouse deploy" });
  expect(dependencies).toEqual(manifest.dependencies);
  expect(devDependencies).toEqual({ gatehouse: "1", node: expect.any(String) });

  expect((await gatehouse(["init"], folder)).stdout).not.toMatch(/created|updated/);
  expect(contents(folder)).toEqual(files);
});

test.each([
  ["a workspace above has hoisted", { workspaces: ["apps/*"] }, "../../node_modules"],
  ["it will install for itself, and not an unrelated copy above", {}, "node_modules"],
])("points at the migrations of the package that %s", async (_name, manifest, place) => {
  const root = folderWith({
    "package.json": JSON.stringify(manifest),
    "node_modules/gatehouse/package.json": "{}",
  });
  await gatehouse(["init", "apps/gateway"], root);
  expect(read(root, "apps/gateway/wrangler.toml")).toContain(
    `migrations_dir = "${place}/gatehouse/migrations"`,
  );
});

test.each([
  [{ "package.json": "{ broken" }, ".", "package.json is not a valid package file"],
  [{ taken: "" }, "taken", "EEXIST"],
])("writes nothing where it cannot work (%#)", async (files, directory, message) => {
  const folder = folderWith(files);
  const { status, output } = await gatehouse(["init", directory], folder);
  expect([status, output]).toEqual([1, expect.stringMatching(new RegExp(`^${message}.*\n$`))]);
  expect(contents(folder)).toEqual(files);
});
