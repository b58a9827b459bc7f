import type { Literal } from "../config/expression-syntax.ts";

/** A text with which an expression compares the path, and what an origin could take for it. */
interface Spelling {
  text: string;
  lookalikes: RegExp;
}

/** The plain runs of a regular expression, without its classes, escapes and operators. */
function plainRuns(pattern: string): string[] {
  return pattern.split(/\\.|\[(?:\\.|[^\]])*\]|\{[\d,]*\}|\(\?(?:<\w+>|<?[=!]|:)|[.^$*+?()|]/s);
}

function spellingOf(text: string, method: string | undefined): Spelling {
  // Unicode's case folding leaves out the dotless i, whose capital is the ASCII one.
  const body = text.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&").replace(/i/gi, "[i\u0131]");
  const isAnywhere = method === "contains" || method === "matches";
  const start = isAnywhere || method === "endsWith" || text.startsWith("/") ? "" : "(?<=/)";
  const end = isAnywhere || method === "startsWith" || text.endsWith("/") ? "" : "(?=/|$)";
  return { text, lookalikes: new RegExp(start + body + end, "giu") };
}

/**
 * Many origins ignore letter case and a final slash. Routes allow for that by their patterns, and an expression
 * by its strings: to `params.name != "admin"`, the path `/users/ADMIN` is also `/users/admin`.
 */
export class Respellings {
  readonly #spellings: Spelling[];
  readonly #hasEndAnchor: boolean;

  constructor(literals: Literal[]) {
    this.#spellings = literals.flatMap(({ text, method }) =>
      (method === "matches" ? plainRuns(text) : [text])
        .filter((run) => /[\p{L}\d]/u.test(run))
        .map((run) => spellingOf(run, method)),
    );
    this.#hasEndAnchor = literals.some(({ text, method }) => method === "matches" && /[^/]\$/.test(text));
  }

  get isEmpty(): boolean {
    return this.#spellings.length === 0 && !this.#hasEndAnchor;
  }

  /** The path, then each other spelling of it that the expression could tell from it. */
  of(path: string): string[] {
    const paths = new Set(this.#inEachCase(path));
    const hasSlash = path.endsWith("/");
    if (path === "/") return [...paths];
    for (const other of this.#inEachCase(hasSlash ? path.slice(0, -1) : `${path}/`)) {
      const isNamed = this.#spellings.some(({ text }) => other.endsWith(text));
      if (isNamed || (hasSlash && this.#hasEndAnchor)) paths.add(other);
    }
    return [...paths];
  }

  #inEachCase(path: string): string[] {
    const paths = [path];
    let together = path;
    for (const { text, lookalikes } of this.#spellings) {
      const respelt = path.replace(lookalikes, () => text);
      if (respelt === path) continue;
      together = together.replace(lookalikes, () => text);
      paths.push(respelt, together);
    }
    return paths;
  }
}
