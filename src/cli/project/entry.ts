// What can be told of the Worker's code without building it. It is read as text, so each answer allows for doubt.
import { readFileSync, statSync } from "node:fs";
import { dirname, extname, resolve } from "node:path";
import { installedPackage } from "./packages.ts";

const STRING_OR_COMMENT =
  /("(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])*'|`(?:\\.|[^`\\])*`)|\/\/.*|\/\*[\s\S]*?\*\//g;
const IMPORT = /\b(?:from|import|require)\s*\(?\s*["']([^"'\n]+)["']/g;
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
    for (const [, specifier = ""] of code.matchAll(IMPORT)) {
      const found = /^[./]/.test(specifier) ? fileAt(resolve(dirname(file), specifier)) : undefined;
      if (found) entry.files.add(found);
      else if (/^[\w@#~$./-]+$/.test(specifier) && !isPackage(specifier, dirname(file)))
        entry.isWhole = false;
    }
  }
  return entry;
}
