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

/** A body that this Worker makes. Piping one of those heeds no abort while it is idle, and fails for some kinds. */
export class CopiedBody implements Connection {
  readonly response: Response;
  readonly #reader: ReadableStreamDefaultReader<Uint8Array>;
  readonly #writer: WritableStreamDefaultWriter<Uint8Array>;
  #isBroken = false;

  constructor(answer: Response, body: ReadableStream, watch: Watch) {
    const { readable, writable } = conduitFor(answer);
    this.#reader = body.getReader();
    this.#writer = writable.getWriter();
    this.response = new Response(readable, answer);
    this.#copy(watch)
      .catch((error: unknown) => this.#breakOff(error))
      .finally(() => watch.stop());
  }

  end(ending: Ending): void {
    this.#breakOff(brokenOff(ending));
  }

  async #copy(watch: Watch): Promise<void> {
    for (;;) {
      const { done, value } = await this.#reader.read();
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
