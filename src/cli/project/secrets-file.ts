import { existsSync, writeFileSync } from "node:fs";
import { parseEnv } from "node:util";
import { codeOf } from "../failure.ts";
import { makeSecrets } from "./secrets.ts";
import { appendLines, readText } from "./text-file.ts";

/** The `NAME=value` lines of a file, if it is there. An empty value counts as none. */
export function readSecretsFile(path: string): Record<string, string> {
  const entries = Object.entries(parseEnv(readText(path)));
  return Object.fromEntries(entries.flatMap(([name, value]) => (value ? [[name, value]] : [])));
}

/** Adds a random value for each name that the file lacks, and answers those names. No line is changed. */
export function completeSecretsFile(path: string, names: string[], heading: string): string[] {
  const isNew = !existsSync(path);
  const present = readSecretsFile(path);
  const missing = names.filter((name) => !Object.hasOwn(present, name));
  if (missing.length === 0) return missing;
  const lines = Object.entries(makeSecrets(missing)).map(([name, value]) => `${name}=${value}`);
  try {
    if (isNew) writeFileSync(path, `# ${heading}\n${lines.join("\n")}\n`, { flag: "wx", mode: 0o600 });
    else appendLines(path, lines);
  } catch (error) {
    // Another copy made the file at the same moment, and its values stand.
    if (codeOf(error) === "EEXIST") return [];
    throw error;
  }
  return missing;
}
