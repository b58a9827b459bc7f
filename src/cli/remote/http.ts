import { pause, SECOND } from "../../base/clock.ts";
import { causeOf } from "../../base/errors.ts";
import { asTable } from "../../config/load.ts";
import { codeOf, innerError } from "../failure.ts";
import { printable } from "../terminal.ts";
import { CodedFailure, type Output } from "./output.ts";

const PATIENCE = 60 * SECOND;
const LONGEST_PAUSE = 15 * SECOND;
/** These come before a request is sent. */
const NEVER_SENT = /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|UND_ERR_CONNECT_TIMEOUT)$|CERT|TLS|SSL/;

export interface Sending extends RequestInit {
  retries: number;
  /** Milliseconds to wait for each answer. */
  patience?: number | undefined;
}

export interface Answer {
  status: number;
  /** Empty unless the answer is a JSON object. */
  body: Record<string, unknown>;
  headers: Headers;
}

/** A request that did not succeed. */
export class RequestFailure extends CodedFailure {
  /** Whether the gateway may have acted on it all the same. */
  readonly isInDoubt: boolean;

  constructor(code: string, message: string, isInDoubt: boolean, facts: Record<string, unknown> = {}) {
    super(code, message, facts);
    this.isInDoubt = isInDoubt;
  }
}

async function sendOnce(
  url: URL,
  { patience = PATIENCE, ...init }: Sending,
): Promise<Answer | RequestFailure> {
  try {
    // A redirect is not followed, so that the admin token goes only where it was sent.
    const response = await fetch(url, { ...init, redirect: "manual", signal: AbortSignal.timeout(patience) });
    return { status: response.status, body: asTable(await response.text()) ?? {}, headers: response.headers };
  } catch (error) {
    const cause = innerError(error);
    const message = `${url.origin} cannot be reached: ${causeOf(cause) || codeOf(cause)}.`;
    return new RequestFailure("unreachable", message, !NEVER_SENT.test(codeOf(cause)));
  }
}

/** The 503 of `?wait=true`. The change stands, so it is not to be sent again. */
export function isLagging({ status, body }: Answer): boolean {
  return status === 503 && Array.isArray(body.lagging) && typeof body.enforced_by === "string";
}

/** What Cloudflare answers in a Worker's place counts too, and so does its 52x range. */
const isOutage = (answer: Answer): boolean =>
  answer.status >= 502 && answer.status <= 530 && !isLagging(answer);

/** Sends a request, and again after an outage. Any answer is returned, and the lack of one is thrown. */
export async function send(url: URL, sending: Sending, output: Output): Promise<Answer> {
  let isInDoubt = false;
  for (let attempt = 0; ; attempt++) {
    const outcome = await sendOnce(url, sending);
    const isLast = attempt >= sending.retries;
    const isFailure = outcome instanceof RequestFailure;
    // A gateway that was never there is a wrong URL, and waiting would not mend it.
    if (isFailure && (isLast || (!outcome.isInDoubt && !sending.method))) {
      throw new RequestFailure(outcome.code, outcome.message, isInDoubt || outcome.isInDoubt);
    }
    if (!isFailure && (isLast || !isOutage(outcome))) return outcome;
    isInDoubt ||= !isFailure || outcome.isInDoubt;
    const asked = isFailure ? 0 : Number(outcome.headers.get("retry-after")) * SECOND || 0;
    const delay = Math.min(Math.max(asked, 2 ** attempt * 0.5 * SECOND), LONGEST_PAUSE);
    const cause = isFailure ? outcome.message : `The gateway answered ${outcome.status}.`;
    output.say(`${cause} Trying again in ${delay / SECOND} s.`);
    await pause(delay);
  }
}

/** Words an answer that is not a success. */
export function refusalOf(url: URL, { status, body, headers }: Answer): RequestFailure {
  const { code, detail, request_id } = body;
  if (typeof code === "string" && typeof detail === "string") {
    const message = printable(`The gateway answered ${status} ${code}: ${detail}`);
    return new RequestFailure(code, message, status >= 500, { status, request_id });
  }
  const location = headers.get("location")?.split("?")[0];
  const how = location
    ? `with a redirect to ${location}, which is not followed`
    : "and not as a gateway does";
  const message = `${url.origin}${url.pathname} answered ${status}, ${how}.`;
  return new RequestFailure("not_a_gateway", message, status >= 500, { status });
}
