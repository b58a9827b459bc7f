import type { Connection, Ending } from "./ending.ts";
import type { Watch } from "./watch.ts";

/** Pipes a body natively, with back-pressure, and keeps the means to break it off. */
export class StreamInTheMiddle implements Connection {
  readonly response: Response;
  readonly #breaker = new AbortController();

  constructor(answer: Response, body: ReadableStream, watch: Watch) {
    const length = Number(answer.headers.get("content-length") ?? Number.NaN);
    const { readable, writable } =
      length >= 0 ? new FixedLengthStream(length) : new IdentityTransformStream();
    const stop = (): void => watch.stop();
    // An abort cancels the origin's body and fails the caller's, which therefore never looks complete.
    body.pipeTo(writable, { signal: this.#breaker.signal }).then(stop, stop);
    this.response = new Response(readable, answer);
  }

  end({ code }: Ending): void {
    this.#breaker.abort(new Error(`The gateway broke off a response: ${code}`));
  }
}
