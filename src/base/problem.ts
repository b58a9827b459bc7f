import { ASYMMETRIC_ALGORITHMS } from "./algorithms.ts";
import type { Call } from "./call.ts";
import { errorCodes, type Refusal } from "./errors.ts";
import { log } from "./log.ts";

const RETRY_AFTER: Record<number, string> = { 429: "60", 503: "1" };

/** RFC 6750, section 3, and RFC 9449, section 7.1. The description is a fixed title, so it needs no escaping. */
function challengeFor({ code, status, facts }: Refusal, call: Call): string | undefined {
  const algorithms = `algs="${ASYMMETRIC_ALGORITHMS.join(" ")}"`;
  const isDpop = /^dpop /i.test(call.headers.get("authorization") ?? "");
  const error = (name: string): string => `error="${name}", error_description="${errorCodes[code][1]}"`;
  const challenge = (parameters: string): string =>
    isDpop ? `DPoP ${parameters}, ${algorithms}` : `Bearer ${parameters}`;
  if (code === "scope_missing")
    return challenge(`${error("insufficient_scope")}, scope="${facts.scopes?.join(" ") ?? ""}"`);
  if (status !== 401) return undefined;
  if (code === "token_missing") return 'Bearer realm="gatehouse"';
  if (code !== "proof_invalid") return challenge(error("invalid_token"));
  return isDpop
    ? challenge(error("invalid_dpop_proof"))
    : `${challenge(error("invalid_token"))}, DPoP ${algorithms}`;
}

/** The one log line of a refusal. It names the route and not the path, which may hold personal data. */
export function logRefusal(
  { code, status, message, facts, isOutage }: Refusal,
  call: Call,
  route: string | undefined,
  event = "refused",
): void {
  const fields = {
    request_id: call.id,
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

/** Logs a refusal, and words it for the caller as RFC 9457 has it. */
export function refuse(refusal: Refusal, call: Call, route: string | undefined): Response {
  logRefusal(refusal, call, route);
  const { code, status, message } = refusal;
  const headers = refusalHeaders(refusal);
  headers.set("content-type", "application/problem+json");
  const challenge = challengeFor(refusal, call);
  if (challenge) headers.set("www-authenticate", challenge);
  const problem = { status, title: errorCodes[code][1], detail: message, code, request_id: call.id };
  return new Response(JSON.stringify(problem), { status, headers });
}
