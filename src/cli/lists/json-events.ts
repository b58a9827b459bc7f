import { Tokenizer, TokenParser, TokenType } from "@streamparser/json";
import { Failure } from "../failure.ts";

export interface JsonEvent {
  kind: "object" | "array" | "end" | "text" | "other";
  line: number;
  /** The keys that lead here, joined by dots. An array's items have the array's path. */
  path: string;
  /** Whether it is an array's item or a whole document, and so stands for a row. */
  isItem: boolean;
  /** A string, or a number or a boolean as written. */
  text?: string | undefined;
}

const DEEPEST_NESTING = 32;

/** A number's digits are an id, and past 15 of them a JavaScript number would change it. */
class ExactTokenizer extends Tokenizer {
  digits = "";

  protected override parseNumber(digits: string): number {
    this.digits = digits;
    return 0;
  }
}

/** Streams JSON, or several documents one after another, as the events of each chunk. */
export async function* jsonEvents(
  text: AsyncIterable<string> | string[],
  firstLine = 1,
): AsyncGenerator<JsonEvent[]> {
  const tokenizer = new ExactTokenizer();
  const grammar = new TokenParser({ paths: [], keepStack: false, separator: "" });
  const open: { path: string; isArray: boolean; key?: string }[] = [];
  let events: JsonEvent[] = [];
  let line = firstLine;

  tokenizer.onToken = (parsed) => {
    grammar.write(parsed);
    const { token, value } = parsed;
    const parent = open.at(-1);
    if (token === TokenType.COMMA || token === TokenType.COLON) return;
    if (token === TokenType.RIGHT_BRACE || token === TokenType.RIGHT_BRACKET) {
      events.push({ kind: "end", line, path: open.pop()?.path ?? "", isItem: false });
      return;
    }
    if (parent && !parent.isArray && parent.key === undefined) {
      parent.key = String(value);
      return;
    }
    const isItem = parent?.isArray ?? true;
    const path = isItem ? (parent?.path ?? "") : `${parent?.path && `${parent.path}.`}${parent?.key}`;
    if (parent) parent.key = undefined;
    if (token === TokenType.LEFT_BRACE || token === TokenType.LEFT_BRACKET) {
      const isArray = token === TokenType.LEFT_BRACKET;
      if (open.push({ path, isArray }) > DEEPEST_NESTING) {
        throw new Failure(`Line ${line}: the JSON is nested more than ${DEEPEST_NESTING} deep.`);
      }
      events.push({ kind: isArray ? "array" : "object", line, path, isItem });
    } else if (token === TokenType.STRING || token === TokenType.NUMBER) {
      const text = token === TokenType.NUMBER ? tokenizer.digits : String(value);
      events.push({ kind: "text", line, path, isItem, text });
    } else
      events.push({ kind: "other", line, path, isItem, text: value === null ? undefined : String(value) });
  };

  const attempt = (step: () => void): JsonEvent[] => {
    events = [];
    try {
      step();
    } catch (error) {
      // The parser's own message would quote the list.
      if (error instanceof Failure) throw error;
      throw new Failure(
        `Line ${line}: this is not valid JSON. Look for a missing or extra comma, a comment, NaN or single quotes.`,
      );
    }
    return events;
  };

  for await (const chunk of text) {
    yield attempt(() => {
      for (const piece of chunk.split(/(?<=\n)/)) {
        tokenizer.write(piece);
        if (piece.endsWith("\n")) line++;
      }
    });
  }
  yield attempt(() => tokenizer.end());
  if (open.length > 0)
    throw new Failure(`Line ${line}: the JSON ends before its last bracket. Was it cut short?`);
}
