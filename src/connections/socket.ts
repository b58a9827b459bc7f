import { pause, SECOND } from "../base/clock.ts";
import type { Background } from "../base/env.ts";
import { type Connection, type Ending, SLOW_READER } from "./ending.ts";
import type { Roll } from "./roll.ts";
import type { Watch } from "./watch.ts";

/** A socket with less than this waiting is never the one to be closed for it. */
const SMALL_BACKLOG = 256 * 1024;
/** For all of an isolate's sockets together, out of its 128 MB. Past the first, only those most to blame are closed. */
const LARGE_BACKLOG = 40 * 1024 * 1024;
const LARGEST_BACKLOG = 64 * 1024 * 1024;
/** Aborting also ends the invocation's background work, which other requests may share for this long. */
const LONGEST_STALL = 15 * SECOND;

/** RFC 6455, section 7.4.1: these two report a close with no code or no frame, and cannot be sent. */
const NO_CODE = 1005;
const DROPPED = 1006;
const UNEXPECTED = 1011;

function close(socket: WebSocket, code: number, reason: string): void {
  try {
    if (code === NO_CODE) socket.close();
    else socket.close(code, reason);
  } catch {
    if (code !== UNEXPECTED) close(socket, UNEXPECTED, "connection_lost");
  }
}

function isTooMuch(own: number, all: number[]): boolean {
  const total = all.reduce((sum, each) => sum + each, 0);
  return total > (own >= total / all.length ? LARGE_BACKLOG : LARGEST_BACKLOG);
}

/** Stands between a caller's WebSocket and the origin's, since one that is passed through cannot be closed. */
export class SocketInTheMiddle implements Connection {
  readonly response: Response;
  readonly #sides: [WebSocket, WebSocket];
  readonly #watch: Watch;
  readonly #backlogs: Roll<number>;
  readonly #context: Background;
  #held: { steps: (() => void)[]; bytes: number } | undefined;
  /** The bytes that wait to be sent, or 0 where they are few. */
  #backlog = 0;
  #isOver = false;

  constructor(
    answer: Response,
    origin: WebSocket,
    watch: Watch,
    backlogs: Roll<number>,
    context: Background,
  ) {
    const { 0: handedOut, 1: caller } = new WebSocketPair();
    this.#sides = [caller, origin];
    this.#watch = watch;
    this.#backlogs = backlogs;
    this.#context = context;
    this.#carry(caller, origin);
    this.#carry(origin, caller);
    this.response = new Response(null, { status: 101, headers: answer.headers, webSocket: handedOut });
  }

  hold(): void {
    this.#held ??= { steps: [], bytes: 0 };
  }

  release(): void {
    const steps = this.#held?.steps ?? [];
    this.#held = undefined;
    for (const step of steps) step();
    if (this.#backlog > 0) this.#noteBacklog();
  }

  end({ closeCode, code }: Ending): void {
    this.#held = undefined;
    this.#closeBoth(closeCode, code);
  }

  #carry(from: WebSocket, to: WebSocket): void {
    // A Blob would have to be read before it is sent, and could then be overtaken.
    from.binaryType = "arraybuffer";
    from.addEventListener("message", ({ data }) => this.#pass(data, to));
    from.addEventListener("close", ({ code, reason }) => this.#inTurn(() => this.#closeBoth(code, reason)));
    from.addEventListener("error", () => this.#inTurn(() => this.#closeBoth(DROPPED, "")));
    from.accept({ allowHalfOpen: true });
  }

  #inTurn(step: () => void): void {
    if (this.#held) this.#held.steps.push(step);
    else step();
  }

  #pass(data: string | ArrayBuffer, to: WebSocket): void {
    if (this.#isOver) return;
    const bytes = typeof data === "string" ? data.length : data.byteLength;
    if (this.#held) this.#held.bytes += bytes;
    this.#inTurn(() => this.#send(data, to));
    // The runtime reads each side as fast as it sends, so a reader that falls behind cannot slow the sender.
    if (this.#noteBacklog() && isTooMuch(this.#backlog, this.#backlogs.values()))
      this.#watch.end(SLOW_READER);
    else this.#watch.countMessage(bytes);
  }

  #send(data: string | ArrayBuffer, to: WebSocket): void {
    try {
      if (!this.#isOver) to.send(data);
    } catch {
      this.#closeBoth(DROPPED, "");
    }
  }

  /** Answers whether there is one worth counting. */
  #noteBacklog(): boolean {
    const [caller, origin] = this.#sides;
    const bytes = caller.bufferedAmount + origin.bufferedAmount + (this.#held?.bytes ?? 0);
    if (bytes > SMALL_BACKLOG) this.#backlogs.set(this, bytes);
    else if (this.#backlog > 0) this.#backlogs.delete(this);
    this.#backlog = bytes > SMALL_BACKLOG ? bytes : 0;
    return this.#backlog > 0;
  }

  /** Neither side is waited for, so one that ignores the close keeps nothing open. */
  #closeBoth(code: number, reason: string): void {
    if (this.#isOver) return;
    this.#isOver = true;
    this.#watch.stop();
    for (const side of this.#sides) close(side, code, reason);
    if (this.#noteBacklog()) void this.#dropUnlessDrained();
  }

  /** The close waits behind the backlog, and a side that reads nothing would keep that in memory for ever. */
  async #dropUnlessDrained(): Promise<void> {
    let deadline = Date.now() + LONGEST_STALL;
    while (this.#backlog > 0 && Date.now() < deadline) {
      const before = this.#backlog;
      await pause(SECOND);
      if (this.#noteBacklog() && this.#backlog < before) deadline = Date.now() + LONGEST_STALL;
    }
    this.#backlogs.delete(this);
    if (this.#backlog > 0) (this.#context as Partial<ExecutionContext>).abort?.();
  }
}
