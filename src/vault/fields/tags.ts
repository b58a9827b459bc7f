// Tells a tag from text that only has angle brackets in it, which the filter would otherwise delete.
// Nothing here bears on safety: what is not taken for a tag is escaped.

/** The filter's time on a tag grows with the square of the spaces in it. */
const MAX_WORDS_IN_TAG = 200;

const TAG = /^<(\/?)([a-z][a-z\d:-]*)((?:[\s/].*)?)>$/is;
const ATTRIBUTE = /([^\s/=]+)(\s*=\s*(?:"[^"]*"|'[^']*'|\S*))?/g;

/** Elements that HTML lets stand with no closing tag. */
const UNCLOSED = new Set(
  "area base body br col dd dt embed head hr html img input li link meta option p source tbody td th thead tr wbr".split(
    " ",
  ),
);

/** Attributes that are written with no value: HTML's own, and those that the filter may leave empty. */
const VALUELESS = new Set(
  `allowfullscreen alt async autofocus autoplay checked contenteditable controls crossorigin defer disabled
  download height hidden href inert itemscope loop multiple muted nomodule novalidate nowrap open playsinline
  readonly required reversed selected src title width`.split(/\s+/),
);

/** The names of the elements that have a closing tag somewhere in the text. */
export function closedTagsIn(markup: string): Set<string> {
  return new Set(markup.toLowerCase().match(/(?<=<\/)[a-z][a-z\d:-]*/g));
}

/**
 * `a<b and c>d` has words where attributes would be, and `List<String>` is never closed.
 * `isExpected` says that this element needs no such evidence beyond its form.
 */
export function isTag(source: string, isExpected: boolean): boolean {
  const [, slash, name, rest = ""] = TAG.exec(source) ?? [];
  if (!name || source.split(/\s/).length > MAX_WORDS_IN_TAG) return false;
  const attributes = [...rest.matchAll(ATTRIBUTE)];
  const isAttribute = ([, word = "", value]: RegExpExecArray): boolean =>
    /^[a-z@:][\w:.-]*$/i.test(word) &&
    (value !== undefined || VALUELESS.has(word.toLowerCase()) || /^data-/i.test(word));
  if (!attributes.every(isAttribute)) return false;
  const hasEvidence = slash === "/" || rest.endsWith("/") || attributes.some(([, , value]) => value);
  return isExpected || hasEvidence || UNCLOSED.has(name.toLowerCase());
}
