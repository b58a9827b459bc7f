import { createHash } from "node:crypto";
import { writeFileSync } from "node:fs";
import { brotliCompressSync } from "node:zlib";
import { type BuildOptions, build } from "esbuild";
import { minifySync } from "rolldown/utils";

export const PAGE_MODULE = "src/console/page.generated.ts";

const ICON =
  "data:image/svg+xml,%3Csvg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 24 24'%3E%3Cpath fill='%233562e0' d='M4 21V4h4v3h2V4h4v3h2V4h4v17h-5v-6a3 3 0 0 0-6 0v6z'/%3E%3C/svg%3E";

/** Names that only the console's own objects have: no answer of the API, and nothing of the browser or of Preact. */
const OWN_PROPERTIES =
  /^(is(Busy|Alert|Main|Dangerous|Closed|Checked)|on(Done|SignedIn|Refused|Pasted|Choose)|(id|target)Of|showDialog|keepOut|shownAt|signedIn|signOut|requestId|canBlock|announce|dismiss|farewell|columns|actions|initial|facts|tone|verb|hint|lead|aside|empty|pasted|bearer|query|noun|effect|layers|request|texts|words|view|Body|only|version|api|done|wait|unit|before|hasMore|options|terms|isFinal|lines|revocation|label|icon|error|send|time|app|secret|change)$/;

const LICENCE = "/*! Includes Preact: MIT License, Copyright (c) 2015-present Jason Miller */";

async function bundled(entry: string, options: BuildOptions = {}): Promise<string> {
  const { outputFiles = [] } = await build({
    entryPoints: [`src/console/browser/${entry}`],
    bundle: true,
    minify: true,
    write: false,
    format: "esm",
    target: "es2023",
    charset: "utf8",
    ...options,
  });
  return outputFiles.map(({ text }) => text.trim()).join("");
}

/** Calls of `h` are shorter than those of the automatic JSX runtime, and a second minifier finds what the first left. */
async function pageScript(): Promise<string> {
  const code = await bundled("main.tsx", {
    tsconfigRaw: { compilerOptions: { jsx: "react", jsxFactory: "h", jsxFragmentFactory: "Fragment" } },
    inject: ["src/console/browser/jsx.ts"],
    mangleProps: OWN_PROPERTIES,
  });
  return LICENCE + minifySync("console.mjs", code, { module: true }).code;
}

function hashSource(inline: string): string {
  return `'sha256-${createHash("sha256").update(inline).digest("base64")}'`;
}

/** The console as one HTML document, in the source of a module that any bundler can load. */
export async function pageModule(): Promise<string> {
  const [script, style] = await Promise.all([pageScript(), bundled("styles/index.css")]);
  const html = [
    '<!doctype html><html lang="en"><meta charset="utf-8">',
    '<meta name="viewport" content="width=device-width,initial-scale=1">',
    `<title>Gatehouse</title><link rel="icon" href="${ICON}">`,
    `<style>${style}</style><script type="module">${script}</script>`,
    "<body><noscript>The console needs JavaScript.</noscript>",
  ].join("");
  // Most of the page is text, which Brotli packs a tenth smaller than the gzip that the Worker is uploaded in.
  const constants = {
    SCRIPT_HASH: hashSource(script),
    STYLE_HASH: hashSource(style),
    PACKED_HTML: brotliCompressSync(html).toString("base64"),
  };
  return [
    '// Made from browser/ by "npm run console". Do not edit.\n',
    ...Object.entries(constants).map(
      ([name, value]) => `export const ${name}: string = ${JSON.stringify(value)};\n`,
    ),
  ].join("");
}

if (import.meta.main) writeFileSync(PAGE_MODULE, await pageModule());
