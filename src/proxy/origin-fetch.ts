import { pause, SECOND } from "../base/clock.ts";
import { type Env, namedBinding } from "../base/env.ts";
import { Refusal } from "../base/errors.ts";
import type { OriginConfig } from "../config/origin.ts";

/** An upload up to this size counts toward the timeout. A longer one may rightly take longer than that. */
const SHORT_BODY = 64 * 1024;
/** An origin that stops an upload may still answer, and say why. */
const WAIT_AFTER_BROKEN_UPLOAD = 2 * SECOND;

/** Cloudflare reports an origin that it could not reach as a response with one of these statuses. */
const UNREACHED = [520, 521, 523, 525, 526, 530];
const TIMED_OUT = [522, 524];

function unreachable(reason: string): Refusal {
  return new Refusal("origin_unreachable", "The origin could not be reached.", { reason });
}

function timedOut(reason: string): Refusal {
  return new Refusal("origin_timeout", "The origin did not answer in time.", { reason });
}

function checkReached(status: number): void {
  const reason = `Cloudflare answered ${status} for the origin`;
  if (TIMED_OUT.includes(status)) throw timedOut(reason);
  if (UNREACHED.includes(status)) throw unreachable(reason);
}

export interface Outgoing {
  url: string;
  method: string;
  headers: Headers;
  /** The caller's request, for its body. */
  request: Request | undefined;
  isCacheable: boolean;
  /** Whether the gateway may pipe the answer's body itself, and so needs its bytes as they came. */
  mayBePiped: boolean;
}

interface Upload {
  input: string | Request;
  init: RequestInit;
  /** For a long body: resolves once it has all gone, and rejects if either side broke it off. */
  sent?: Promise<unknown>;
  /** For a long body, which would keep the origin's request open after the caller's has ended. */
  canceller?: AbortController;
}

/** The runtime pipes a body without buffering it. */
function upload({ url, method, headers, request, isCacheable, mayBePiped }: Outgoing): Upload {
  const init: RequestInit = { method, headers, redirect: "manual" };
  // Without "no-store", Cloudflare's cache could serve one user's /report.pdf to another.
  if (isCacheable) init.cf = { cacheEverything: true };
  else init.cache = "no-store";
  if (mayBePiped) init.encodeResponseBody = "manual";
  const body = request?.body;
  if (!body) return { input: url, init };
  const length = Number(headers.get("content-length") ?? Number.NaN);
  if (method === "GET" || method === "HEAD") {
    if (request.headers.has("transfer-encoding")) {
      throw new Refusal("request_invalid", `A ${method} with a body needs a Content-Length.`);
    }
    if (!(length > 0)) return { input: url, init };
    // Search APIs take such bodies. The runtime sends one only from a copied request whose method is not named again.
    delete init.method;
    return { input: new Request(url, request), init };
  }
  init.body = body;
  if (length <= SHORT_BODY) return { input: url, init };
  const { readable, writable } = length > 0 ? new FixedLengthStream(length) : new IdentityTransformStream();
  const canceller = new AbortController();
  init.body = readable;
  init.signal = canceller.signal;
  // An aborted stream would reach the origin as a complete body.
  return { input: url, init, canceller, sent: body.pipeTo(writable, { preventAbort: true }) };
}

/**
 * Sends one request to an origin, and gives what `receive` makes of the answer. `timeout` covers the wait for the
 * response's headers, and not its body. The runtime itself cancels the origin's request when the caller's ends.
 */
export function fetchOrigin(
  origin: OriginConfig,
  env: Env,
  outgoing: Outgoing,
  receive: (answer: Response) => Response | Promise<Response>,
): Promise<Response> {
  const { input, init, sent, canceller } = upload(outgoing);
  const answer = origin.binding
    ? namedBinding<Fetcher>(env, origin.binding).fetch(input, init)
    : fetch(input, init);

  // In this runtime each promise costs about a hundredth of a request, so this one serves for all that follows.
  return new Promise((resolve, reject) => {
    let timer: ReturnType<typeof setTimeout> | undefined;
    let isOver = false;
    const fail = (error: unknown): void => {
      isOver = true;
      if (timer !== undefined) clearTimeout(timer);
      reject(error);
      canceller?.abort();
    };
    const startTimer = (): void => {
      if (isOver) return;
      timer = setTimeout(
        () => fail(timedOut(`no response headers within ${origin.timeout} ms`)),
        origin.timeout,
      );
    };
    if (!sent) startTimer();
    sent?.then(startTimer, async () => {
      await pause(WAIT_AFTER_BROKEN_UPLOAD);
      if (!isOver) fail(unreachable("the caller or the origin broke off the upload"));
    });
    answer.then(
      (response) => {
        if (isOver) return;
        try {
          if (response.status >= 520) checkReached(response.status);
          resolve(receive(response));
          isOver = true;
          if (timer !== undefined) clearTimeout(timer);
        } catch (error) {
          fail(error);
        }
      },
      // The runtime's message can quote the URL, and with it the caller's data.
      () => fail(unreachable("the connection to the origin failed")),
    );
  });
}
