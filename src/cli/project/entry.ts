// What can be told of the Worker's code without building it. It is read as text, so each answer allows for doubt.
import { readFileSync, statSync } from "node:fs";
import { dirname, extname, resolve } from "node:path";
import { installedPackage } from "./packages.ts";

const STRING_OR_COMMENT =
  /("(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])*'|`(?:\\.|[^`\\])*`)|\/\/.*|\/\*[\s\S]*?\*\//g;
/** Strings are matched too, so that words inside one are passed over. */
const IMPORT = new RegExp(
  String.raw`(?<![\w.])(?:(?:from|import)\s*|(?:import|require)\s*\(\s*)["']([^"'\n]+)["']|${STRING_OR_COMMENT.source}`,
  "g",
);
const ENDINGS = [".ts", ".tsx", ".mts", ".js", ".jsx", ".mjs", ".cjs", ".json"];

export interface Entry {
  /** The project's own code that `main` reaches, without comments. */
  code: string;
  /** The paths of those files, JSON included. */
  files: Set<string>;
  /** False where an import could not be followed, as with an alias, or `main` is yet to be built. */
  isWhole: boolean;
}

const isFile = (path: string): boolean => {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
};

function fileAt(path: string): string | undefined {
  const guesses = ENDINGS.flatMap((ending) => [path + ending, `${path}/index${ending}`]);
  return [path, path.replace(/\.(m?)js$/, ".$1ts"), ...guesses].find(isFile);
}

function isPackage(specifier: string, folder: string): boolean {
  const [name = ""] = /^(@[^/]+\/)?[^/]+/.exec(specifier) ?? [];
  return /^(gatehouse$|cloudflare:|node:)/.test(name) || installedPackage(folder, name) !== undefined;
}

export function readEntry(folder: string, main: string): Entry {
  const first = fileAt(resolve(folder, main));
  const entry = { code: "", files: new Set(first ? [first] : []), isWhole: first !== undefined };
  for (const file of entry.files) {
    if (extname(file) === ".json") continue;
    const code = readFileSync(file, "utf8").replace(STRING_OR_COMMENT, "$1");
    entry.code += `${code}\n`;
    for (const [, specifier] of code.matchAll(IMPORT)) {
      if (specifier === undefined) continue;
      const found = /^[./]/.test(specifier) ? fileAt(resolve(dirname(file), specifier)) : undefined;
      if (found) entry.files.add(found);
      else if (/^[\w@#~$./-]+$/.test(specifier) && !isPackage(specifier, dirname(file)))
        entry.isWhole = false;
    }
  }
  return entry;
}

/** The text of each argument of each call of `createGateway`. */
export function gatewayCalls(entry: Entry): string[][] {
  const code = entry.code.replace(STRING_OR_COMMENT, (text) => (/^.origin.$/.test(text) ? "origin" : '""'));
  return Array.from(code.matchAll(/(?<!function\s+)\bcreateGateway(?:<[^(]*>)?\(/g), (call) => {
    const rest = code.slice(call.index + call[0].length);
    const given = [""];
    let depth = 0;
    for (const character of rest) {
      if ("([{".includes(character)) depth++;
      if (")]}".includes(character) && depth-- === 0) break;
      given.push(character === "," && depth === 0 ? "" : given.pop() + character);
    }
    return given.map((text) => text.trim()).filter(Boolean);
  });
}

/** Whether the code gives `createGateway` an origin of its own. Options that are built elsewhere may hold one. */
export function passesOrigin(entry: Entry): "yes" | "perhaps" | "no" {
  const options = gatewayCalls(entry).flatMap(([, second]) => second ?? []);
  if (options.some((text) => /[{,]\s*(async\s+)?origin\s*[:,(}]/.test(text))) return "yes";
  return !entry.isWhole || options.some((text) => !text.startsWith("{") || text.includes("..."))
    ? "perhaps"
    : "no";
}
