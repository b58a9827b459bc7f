import { Failure } from "../failure.ts";
import { type Encoding, findEncoding, textOf } from "./encoding.ts";
import { Snapshot } from "./snapshot.ts";

/** The text of a user's file, which can be read any number of times. */
export interface Source {
  encoding: Encoding;
  /** Enough of it to tell its format by. */
  start: string;
  text(): AsyncIterable<string>;
  close(): Promise<void>;
}

/** Enough to find a header in, even above a few tokens of the largest size. */
const START_LENGTH = 256 * 1024;

async function startOf(text: AsyncIterable<string>): Promise<string> {
  let start = "";
  for await (const chunk of text) {
    start += chunk;
    if (start.length >= START_LENGTH) break;
  }
  return start;
}

/** Answers what `use` makes of the file, which is then that thing's to close. */
export async function openSource<Opened>(
  path: string,
  givenEncoding: string | undefined,
  use: (source: Source) => Promise<Opened>,
): Promise<Opened> {
  const snapshot = await Snapshot.take(path);
  try {
    const encoding = await findEncoding(snapshot, givenEncoding);
    const text = (): AsyncIterable<string> => textOf(snapshot, encoding);
    const start = await startOf(text());
    if (/^\s*<(\?xml|!doctype|html|table|Objs)\b/i.test(start)) {
      throw new Failure("The list is XML or HTML. Save it as CSV in UTF-8.");
    }
    return await use({ encoding, start, text, close: () => snapshot.close() });
  } catch (error) {
    await snapshot.close();
    throw error;
  }
}
