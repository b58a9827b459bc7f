import xss from "xss";
import { checkText } from "../normalize.ts";
import { closedTagsIn, isTag } from "./tags.ts";

// A CommonJS package whose names Node cannot list, so they are reached through the default export.
const { filterXSS, escapeHtml } = xss as unknown as typeof import("xss");

const BARE_TAGS =
  "b blockquote br code del em h1 h2 h3 h4 h5 h6 hr i ins kbd li mark ol p pre s small strong sub sup u ul";
const VOID_TAGS = ["br", "hr", "img"];
const ALLOWED = {
  ...Object.fromEntries(BARE_TAGS.split(" ").map((tag) => [tag, []])),
  a: ["href", "title"],
  abbr: ["title"],
  img: ["src", "alt", "title", "width", "height"],
};

const SCRIPTS = ["script", "style"];

/** Tags that part the words around them. Without something in their place, two cells would read as one number. */
const LINE_TAGS = new Set(
  `address article aside blockquote br caption center dd details dialog div dl dt fieldset figcaption figure
  footer form h1 h2 h3 h4 h5 h6 header hr legend li main nav ol p pre section summary table title tr ul`.split(
    /\s+/,
  ),
);
const GAP_TAGS = new Set("button img input label option select td textarea th".split(" "));

/** Stands in for a removed tag until its neighbours are known. In filtered HTML, no text can look like this. */
function placeholderFor(name: string): string {
  if (LINE_TAGS.has(name)) return "<line>";
  return GAP_TAGS.has(name) ? "<gap>" : "";
}

function fillPlaceholders(filtered: string): string {
  return filtered.replace(/(?:<line>|<gap>)+/g, (run, at: number) => {
    const neighbours = (filtered[at - 1] ?? " ") + (filtered[at + run.length] ?? " ");
    if (/\s/.test(neighbours)) return "";
    return run.includes("<line>") ? "\n" : " ";
  });
}

/** The library drops all that follows a comment which is never closed. */
function escapeOpenComments(markup: string): string {
  const end = markup.lastIndexOf("-->") + 1;
  return markup.slice(0, end) + markup.slice(end).replaceAll("<!--", "&lt;!--");
}

function filter(markup: string, allowList: Record<string, string[]>): string {
  const closed = closedTagsIn(markup);
  const isMarkup = (name: string, source: string): boolean =>
    SCRIPTS.includes(name)
      ? closed.has(name) && isTag(source, true)
      : isTag(source, closed.has(name) || Object.hasOwn(allowList, name));
  const filtered = filterXSS(escapeOpenComments(markup), {
    allowList,
    stripIgnoreTagBody: SCRIPTS,
    onTag: (name, source) => (isMarkup(name, source) ? undefined : escapeHtml(source)),
    onIgnoreTag: placeholderFor,
  });
  return fillPlaceholders(filtered);
}

/**
 * Closes what was left open and drops stray closing tags, so that one person's `<a>` cannot take in the
 * rest of the page. In filtered HTML every `<` opens a whole tag, which is why a pattern is enough.
 */
function balance(filtered: string): string {
  const open: string[] = [];
  const counts = new Map<string, number>();
  const close = (until?: string): string => {
    let closing = "";
    for (let name = open.pop(); name; name = name === until ? undefined : open.pop()) {
      counts.set(name, (counts.get(name) ?? 0) - 1);
      closing += `</${name}>`;
    }
    return closing;
  };
  const body = filtered.replace(/<(\/?)(\w+)[^>]*>/g, (tag, slash: string, name: string) => {
    if (slash) return counts.get(name) ? close(name) : "";
    if (VOID_TAGS.includes(name)) return tag;
    // HTML lets the next paragraph or item end the last one.
    const implied = (name === "p" || name === "li") && open.at(-1) === name ? close(name) : "";
    open.push(name);
    counts.set(name, (counts.get(name) ?? 0) + 1);
    return implied + tag;
  });
  return body + close();
}

/** Formatting, lists, links and images. Safe as the content of an element. */
export function sanitizeHtml(value: unknown): string {
  return balance(filter(checkText(value, "HTML"), ALLOWED));
}

/** No tags at all. Safe as the content of an element, or inside a quoted attribute that holds text. */
export function sanitizePlainText(value: unknown): string {
  const text = filter(checkText(value, "Plain text"), {});
  return text.replaceAll('"', "&quot;").replaceAll("'", "&#39;");
}
