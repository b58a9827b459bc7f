import { ASYMMETRIC_ALGORITHMS } from "./algorithms.ts";
import type { Call } from "./call.ts";
import { type ErrorCode, errorCodes, type Refusal } from "./errors.ts";
import { log } from "./log.ts";

const RETRY_AFTER: Record<number, string> = { 429: "60", 503: "1" };

/** A refusal as RFC 9457 has it. */
export interface Problem {
  status: number;
  title: string;
  detail: string;
  code: ErrorCode;
  request_id: string;
}

/** RFC 6750, section 3, RFC 9449, section 7.1, and RFC 9728, section 5.1. No value here needs escaping. */
function challengeFor({ code, status, facts }: Refusal, call: Call): string | undefined {
  if (status !== 401 && code !== "scope_missing") return undefined;
  const algorithms = `algs="${ASYMMETRIC_ALGORITHMS.join(" ")}"`;
  const isDpop = code !== "token_missing" && /^dpop /i.test(call.headers.get("authorization") ?? "");
  const isProof = code === "proof_invalid";
  const error =
    status === 403 ? "insufficient_scope" : isProof && isDpop ? "invalid_dpop_proof" : "invalid_token";
  return [
    // Some clients read no further than the first challenge, and git answers only this one.
    facts.offersBasic && 'Basic realm="gatehouse"',
    code === "token_missing"
      ? 'Bearer realm="gatehouse"'
      : `${isDpop ? "DPoP" : "Bearer"} error="${error}", error_description="${errorCodes[code][1]}"`,
    (status === 403 || facts.scopes?.length) && `scope="${facts.scopes?.join(" ") ?? ""}"`,
    facts.resourceMetadata && `resource_metadata="${facts.resourceMetadata}"`,
    isDpop ? algorithms : isProof && `DPoP ${algorithms}`,
  ]
    .filter(Boolean)
    .join(", ");
}

/** The one log line of a refusal. It names the route and not the path, which may hold personal data. */
export function logRefusal(
  { code, status, message, facts, isOutage }: Refusal,
  call: Call,
  route: string | undefined,
  event = "refused",
): void {
  const fields = {
    request_id: call.requestId,
    method: call.method,
    route,
    status,
    code,
    reason: facts.reason ?? message,
  };
  log(isOutage ? "error" : "warn", event, fields);
}

/** The headers that a refusal has in any form. */
export function refusalHeaders({ status }: Refusal): Headers {
  const headers = new Headers({ "cache-control": "no-store" });
  const retryAfter = RETRY_AFTER[status];
  if (retryAfter) headers.set("retry-after", retryAfter);
  return headers;
}

export function problemOf({ code, status, message }: Refusal, call: Call): Problem {
  return { status, title: errorCodes[code][1], detail: message, code, request_id: call.requestId };
}

/** Logs a refusal, and words it for the caller. */
export function refuse(refusal: Refusal, call: Call, route: string | undefined): Response {
  logRefusal(refusal, call, route);
  const headers = refusalHeaders(refusal);
  headers.set("content-type", "application/problem+json");
  const challenge = challengeFor(refusal, call);
  if (challenge) headers.set("www-authenticate", challenge);
  return new Response(JSON.stringify(problemOf(refusal, call)), { status: refusal.status, headers });
}
