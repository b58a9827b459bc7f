import type { Connection, Ending } from "./ending.ts";
import type { Watch } from "./watch.ts";

/** A body of known length keeps that length. */
function conduitFor({ headers }: Response): TransformStream {
  const length = Number(headers.get("content-length") ?? Number.NaN);
  return length >= 0 ? new FixedLengthStream(length) : new IdentityTransformStream();
}

function brokenOff({ code }: Ending): Error {
  return new Error(`The gateway broke off a response: ${code}`);
}

/** Every body from the network is one. A binding that is an object of the user's own may give any stream. */
export function isByteStream(body: ReadableStream): boolean {
  try {
    body.getReader({ mode: "byob" }).releaseLock();
    return true;
  } catch {
    return false;
  }
}

/** A body from the network. The runtime pipes it, with back-pressure, and no script runs for its bytes. */
export class PipedBody implements Connection {
  readonly response: Response;
  readonly #breaker = new AbortController();

  constructor(answer: Response, body: ReadableStream, watch: Watch) {
    const { readable, writable } = conduitFor(answer);
    const stop = (): void => watch.stop();
    // An abort cancels the origin's body and fails the caller's, which therefore never looks complete.
    body.pipeTo(writable, { signal: this.#breaker.signal }).then(stop, stop);
    this.response = new Response(readable, answer);
  }

  end(ending: Ending): void {
    this.#breaker.abort(brokenOff(ending));
  }
}

/** A body that says it is no longer than this is an ordinary response. */
export const LONGEST_SHORT_BODY = 1024 * 1024;

type Reader = ReadableStreamDefaultReader<Uint8Array>;

/** What a body had ready at once. `next` is the reading that follows, unless that was all of it. */
export interface Opening {
  reader: Reader;
  chunks: Uint8Array[];
  next?: ReturnType<Reader["read"]>;
}

/** Most bodies that this Worker makes are whole already. They say no length, yet need no watching. */
export async function openingOf(body: ReadableStream): Promise<Opening> {
  const reader: Reader = body.getReader();
  const chunks: Uint8Array[] = [];
  const late = Promise.withResolvers<undefined>();
  const timer = setTimeout(late.resolve, 1, undefined);
  try {
    for (let length = 0; ; ) {
      const next = reader.read();
      const result = await Promise.race([next, late.promise]).catch(() => undefined);
      if (result?.done) return { reader, chunks };
      length += result?.value.byteLength ?? Infinity;
      if (!result || length > LONGEST_SHORT_BODY) return { reader, chunks, next };
      chunks.push(result.value);
    }
  } finally {
    clearTimeout(timer);
  }
}

/** A body that this Worker makes. Piping one of those heeds no abort while it is idle, and fails for some kinds. */
export class CopiedBody implements Connection {
  readonly response: Response;
  readonly #reader: Reader;
  readonly #writer: WritableStreamDefaultWriter<Uint8Array>;
  #isBroken = false;

  constructor(answer: Response, opening: Opening, watch: Watch) {
    const { readable, writable } = conduitFor(answer);
    this.#reader = opening.reader;
    this.#writer = writable.getWriter();
    this.response = new Response(readable, answer);
    this.#copy(opening, watch)
      .catch((error: unknown) => this.#breakOff(error))
      .finally(() => watch.stop());
  }

  end(ending: Ending): void {
    this.#breakOff(brokenOff(ending));
  }

  async #copy({ chunks, next }: Opening, watch: Watch): Promise<void> {
    for (const chunk of chunks.splice(0)) await this.#writer.write(chunk);
    for (; ; next = undefined) {
      const { done, value } = await (next ?? this.#reader.read());
      // A cancelled body reads as done.
      if (this.#isBroken) return;
      if (done) return this.#writer.close();
      await this.#writer.write(value);
      watch.countMessage(value.byteLength);
    }
  }

  #breakOff(reason: unknown): void {
    this.#isBroken = true;
    void Promise.allSettled([this.#writer.abort(reason), this.#reader.cancel(reason)]);
  }
}
